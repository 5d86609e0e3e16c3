"""Bytes to text and text to numbers."""

import codecs
import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from bci.core.errors import UserError, require_choice
from bci.core.text import printable

MISSING = frozenset({"", "n/a", "na", "nan", "-nan", "#n/a", "null", "none", "-"})

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONGEST_LINE = 1 << 22
_LARGEST_SETTINGS = 1 << 24
# What Western European text holds. Other code pages, read as Windows-1252, soon stray from it.
_WESTERN = "àáâäåæçèéêëíîïñóôöøùúûüßÄÅÉÖØÜµ°±²·\xa0\u2013\u2014\u2019\u201c\u201d€"
_NOT_WESTERN = re.compile(rf"[^\x00-\x7f{_WESTERN}]|[^\x00-\x7f]{{3}}")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_SPACERS = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", re.ASCII)


def tidy(text: str) -> str:
    """Return text without invisible marks or spaces at its ends, with accents composed."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def quoted(text: str) -> str:
    """Return the start of a file's text for a message, on one line."""
    return f"'{printable(text[:40])}'"


def fold(name: str) -> str:
    """Return a name in the form in which names are compared."""
    return re.sub(r"[\s_\-.]+", "", unicodedata.normalize("NFKC", name).casefold())


def label_key(label: str) -> str:
    """Return a label without the differences that typing makes: case, spaces and a full stop."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def find_encoding(path: Path, given: str | None, option: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the file's codec, and a note if it had to be inferred."""
    remedy = "Save it as UTF-8" + (f", or name its code page with {option}.encoding" * bool(option))
    head = _read_bytes(path, 4096)
    if marked := _marked_encoding(head):
        return marked, ()
    if given is not None:
        try:
            "".encode(str(given))
        except LookupError:
            raise UserError(f"No encoding is named '{given}'. Try cp1252 or shift_jis.") from None
        return str(given), ()
    if wide := _unmarked_utf16(path, head):
        return wide, ()
    if _is_utf8(path):
        return "utf-8", ()
    example = ""
    with path.open(encoding="cp1252", errors="replace") as text:
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
            if line.isascii():
                continue
            cells = [cell.strip() for cell in re.split(r"[,;\t]", line) if not cell.isascii()]
            example = example or f"line {number} has {quoted(cells[0])}"
            if strange := next(filter(_NOT_WESTERN.search, cells), None):
                raise UserError(
                    f"{path.name}, line {number}: the file is not UTF-8, and its code page is "
                    f"unknown; as Windows-1252 this reads {quoted(strange)}. {remedy}."
                )
    return "cp1252", (
        f"{path.name} is not UTF-8 and was read as Windows-1252, so that {example}. If that is "
        f"wrong: {remedy[0].lower()}{remedy[1:]}.",
    )


def is_western(text: str) -> bool:
    """Whether text that was read as Windows-1252 looks right in that code page."""
    return not _NOT_WESTERN.search(text)


def read_mixed_lines(path: Path) -> tuple[list[str], set[int]]:
    """Return a small file's lines, and the numbers of those that were read as Windows-1252.

    A line that is UTF-8 is read so, since editors leave files in a mix of the two.
    """
    content = _read_bytes(path, _LARGEST_SETTINGS + 1)
    if len(content) > _LARGEST_SETTINGS:
        raise UserError(f"{path.name} is too large to hold settings. Check the path.")
    codec = _marked_encoding(content) or _unmarked_utf16(path, content[:4096])
    if codec not in (None, "utf-8-sig"):
        return [line.rstrip("\n") for line in read_lines(path, str(codec))], set()
    lines, legacy = [], set()
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    for number, line in enumerate(content.splitlines(), 1):
        try:
            lines.append(line.decode())
        except UnicodeDecodeError:
            lines.append(line.decode("cp1252", "replace"))
            legacy.add(number)
    return lines, legacy


def decode_header(content: bytes) -> str:
    """Decode a file's header as UTF-8, or else as Windows-1252, which older recorders write."""
    for encoding in ("utf-8", "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            return content.decode(encoding)
    return content.decode("latin-1")


def decode_field(content: bytes) -> str:
    """Decode a field of fixed width. What follows a NUL is left over from the writer's memory."""
    return decode_header(content.partition(b"\0")[0]).strip()


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    """Yield the file's lines, whatever ends them."""
    number = 0
    try:
        with path.open(encoding=encoding) as file:
            while line := file.readline(_LONGEST_LINE):
                number += 1
                if len(line) == _LONGEST_LINE:
                    raise UserError(
                        f"{path.name}, line {number} is over {_LONGEST_LINE} characters long. "
                        "Save the table with time running down the rows."
                    )
                yield line.rstrip("\x1a")  # DOS ends a file with Ctrl-Z.
    except UnicodeError:
        raise UserError(
            f"{path.name} is not valid {encoding} after line {number}. Check that it is whole, "
            "or save it as UTF-8."
        ) from None


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    text = _bare(text)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


@dataclass(frozen=True)
class NumberStyle:
    """How a table writes numbers. Only a value such as 1,234 depends on it."""

    mark: str | None
    groups: bool
    remedy: str

    @classmethod
    def given(cls, decimal: str | None, option: str | None) -> Self:
        """Return the style that the user named, or an open one."""
        remedy = (
            f"Say which with {option}.decimal=comma or {option}.decimal=point."
            if option
            else "Save the file with decimal points, commas between columns and no thousands marks."
        )
        if decimal is None:
            return cls(None, False, remedy)
        require_choice(f"{option}.decimal" if option else "decimal", decimal, ("point", "comma"))
        return cls("." if decimal == "point" else ",", True, remedy)

    def learn(self, cells: Iterable[str], delimiter: str) -> Self:
        """Return the style that these cells prove, unless one was named."""
        if self.mark is not None:
            return self
        marks, groups = set(), False
        for text in map(_bare, cells):
            if _EITHER.fullmatch(text):
                continue
            if grouped := _GROUPED.fullmatch(text):
                marks.add("." if grouped[1] == "," else ",")
                groups = True
            elif _PLAIN.fullmatch(text):
                marks.update(mark for mark in ".," if mark in text)
        if not marks and delimiter != ";":
            marks = {"."}
        return replace(self, mark=marks.pop(), groups=groups) if len(marks) == 1 else self

    def parse(self, text: str) -> float:
        """Return the number, or raise a `ValueError` whose text follows the quoted value."""
        text = _bare(text)
        if (either := _EITHER.fullmatch(text)) and either[1] != self.mark:
            whole = text.replace(either[1], "")
            if not self.groups:
                raise ValueError(f"may mean {int(whole) / 1000:g} or {whole}. {self.remedy}")
            text = whole
        elif not either and (grouped := _GROUPED.fullmatch(text)):
            text = text.replace(grouped[1], "")
        if _PLAIN.fullmatch(text) and math.isfinite(value := float(text.replace(",", "."))):
            return value
        raise ValueError("is not a number. Correct it, or remove that row.")


def _bare(text: str) -> str:
    return _SPACERS.sub("", text.replace("\u2212", "-"))


def _read_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise UserError(f"There is no file at {path}. Check the path.") from None
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Give a readable file.") from None


def _marked_encoding(head: bytes) -> str | None:
    return next((codec for mark, codec in _MARKS if head.startswith(mark)), None)


def _unmarked_utf16(path: Path, head: bytes) -> str | None:
    """Tell UTF-16 by its zero bytes, and refuse a file that has them for another reason."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd or head.startswith(b"PK\x03\x04"):
        raise UserError(
            f"{path.name} is not text. Save a spreadsheet as CSV, and a document as plain text."
        )
    return None


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while piece := file.read(1 << 20):
                decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
