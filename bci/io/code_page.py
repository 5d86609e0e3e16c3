"""Text that a recorder wrote in the code page of its computer, which the file does not name."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from bci.core.errors import UserError
from bci.core.text import printable

_TITLES = {"cp932": "Shift-JIS", "gbk": "GBK", "cp1252": "Windows-1252"}
# Most Japanese characters start so. Western text has \x92 to \x97 too, as quotes and dashes.
_JAPANESE = re.compile(rb"[\x81-\x91\x95\x98]|[\x92-\x97][\x80-\xc8\xca-\xdf]")
# Two Chinese characters are four such bytes in a row, and accents come singly or in pairs.
_CHINESE = re.compile(rb"[\xa1-\xfe]{4}")


def decode_texts(
    path: Path, fields: Sequence[bytes], encoding: str | None
) -> tuple[list[str], list[str]]:
    """Return a file's texts, and a note if their code page was inferred."""
    if encoding is not None:
        try:
            b" ".decode(str(encoding), "replace")
        except (LookupError, UnicodeError):
            raise UserError(f"No encoding is named '{encoding}'. Try cp1252 or cp932.") from None
        return _decoded(fields, str(encoding), "replace"), []
    found = _infer(fields)
    texts = _decoded(fields, found, "replace")
    example = next((text for text in texts if not text.isascii()), None)
    if found == "utf-8" or example is None:
        return texts, []
    return texts, [
        f"{path.name} was read as {_TITLES[found]}, so that it has '{printable(example[:40])}'. If "
        "that is wrong, name its code page with data.encoding."
    ]


def _infer(fields: Sequence[bytes]) -> str:
    joined = b"\n".join(fields)
    # A lone accented letter at a text's end would pass for a UTF-8 character that was cut.
    if joined.isascii() or (
        _fits(fields, "utf-8") and not joined.decode(errors="ignore").isascii()
    ):
        return "utf-8"
    if _JAPANESE.search(joined) and _fits(fields, "cp932"):
        return "cp932"
    return "gbk" if _CHINESE.search(joined) and _fits(fields, "gbk") else "cp1252"


def _fits(fields: Sequence[bytes], encoding: str) -> bool:
    try:
        _decoded(fields, encoding, "strict")
    except UnicodeDecodeError:
        return False
    return True


def _decoded(fields: Sequence[bytes], encoding: str, errors: str) -> list[str]:
    """Decode each field. One of fixed width may end within a character, which is dropped."""
    decoder = codecs.getincrementaldecoder(encoding)
    return [decoder(errors).decode(field).strip() for field in fields]
