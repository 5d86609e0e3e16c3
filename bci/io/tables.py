"""Text tables as people save them: the one place that decodes, splits and trims them.

    table = read_table(path, option="data", expect=("onset", "label"))
    onsets_s = table.numbers(table.require("onset", "start"))

What a file marks is honoured. What it leaves open is an error that names the line and the fix.
"""

import csv
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats
from bci.core.errors import UserError
from bci.io.text import (
    MISSING,
    NumberStyle,
    find_encoding,
    fold,
    is_number,
    quoted,
    read_lines,
    tidy,
)

# In order of trust: a comma may be a decimal mark, and a space part of a label.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENTS = ("#", "%", "//", "```")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SAMPLE_ROWS, _TITLE_ROWS = 400, 40
_UNIT = r"(?:[pnuµμmk]?(?:v|s|hz)|m?secs?|seconds?|samples?|[cm]?m|n|a\.?u\.?|.*/.*hz.*)"


class Row(NamedTuple):
    """The trimmed cells of one row, and the line on which it ends."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell; one past the row's end is empty."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """A table's layout. Rows are read from the file when asked for, so it may be large."""

    path: Path
    header: tuple[str, ...] | None
    n_columns: int
    title: tuple[str, ...]
    notes: tuple[str, ...]
    encoding: str
    delimiter: str
    first_line: int
    style: NumberStyle

    def rows(self) -> Iterator[Row]:
        """Yield the rows below the header, without empty rows and comments."""
        for row in _split(self.path, self.encoding, self.delimiter):
            if row.line < self.first_line or _is_comment(row):
                continue
            if any(row.cells[self.n_columns :]):
                raise UserError(
                    f"{self.where(row.line)} has {_width(row)} cells where the table has "
                    f"{self.n_columns} columns; {quoted(row.cells[_width(row) - 1])} is left over. "
                    "Put quotes around a value that holds the separator, or name every column."
                )
            yield row

    def find(self, *names: str) -> int | None:
        """Return the column with the first of these names that the header has, or None.

        Letter case, spaces, underscores and a unit in brackets do not count.
        """
        titles = self.header or ()
        folded = [(fold(title), fold(split_unit(title)[0])) for title in titles]
        for name in map(fold, names):
            found = [i for i, (whole, _) in enumerate(folded) if whole == name] or [
                i for i, (_, stem) in enumerate(folded) if stem == name
            ]
            if len(found) > 1:
                raise UserError(
                    f"{self.path.name} has {len(found)} columns named '{titles[found[0]]}'. "
                    "Rename or remove all but one."
                )
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> int:
        """Return what `find` does, or refuse the table."""
        if (column := self.find(*names)) is None:
            has = f"Its header is: {', '.join(self.header[:24])}" if self.header else "It has none"
            raise UserError(
                f"{self.path.name} needs a header with a column named {' or '.join(names[:4])}. "
                f"{has}. Add or rename that column."
            )
        return column

    def texts(self, column: int) -> list[str]:
        """Return a column as text."""
        return [row.cell(column) for row in self.rows()]

    def numbers(self, column: int, *, allow_missing: bool = False) -> Floats:
        """Return a column as float64. Empty cells and `n/a` are NaN, if they are allowed."""
        values = [self.number(row, column, allow_missing=allow_missing) for row in self.rows()]
        return np.array(values, np.float64)

    def number(self, row: Row, column: int, *, allow_missing: bool = False) -> float:
        """Return one cell as a finite number, or as NaN if it is missing and may be."""
        text = row.cell(column)
        if allow_missing and text.lower() in MISSING:
            return math.nan
        try:
            return self.style.parse(text)
        except ValueError as error:
            what = quoted(text) if text else "an empty cell"
            raise UserError(f"{self.where(row.line, column)}: {what} {error}") from None

    def where(self, line: int, column: int | None = None) -> str:
        """Name a place in the file, for a message."""
        if column is None:
            return f"{self.path.name}, line {line}"
        title = self.header[column] if self.header and self.header[column] else column + 1
        return f"{self.path.name}, line {line}, column {title}"


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    option: str | None = None,
    expect: Sequence[str] = (),
) -> Table:
    """Find the encoding, separator, header and decimal mark of a text table.

    Args:
        path: The file.
        encoding: The code page, where the file leaves it open.
        decimal: `point` or `comma`, where the file leaves it open.
        option: The config group whose keys `encoding` and `decimal` set those two, for messages.
            Without it, messages say how to save the file instead.
        expect: Column names; the first row that has one of them is the header.
    """
    file = Path(path).expanduser()
    codec, notes = find_encoding(file, encoding, option)
    delimiter, sample = _find_delimiter(file, codec)
    style = NumberStyle.given(decimal, option)
    if delimiter == "," and _may_be_one_column(sample):
        if style.mark is None:
            raise UserError(
                f"{file.name}, line {sample[-1].line}: {quoted(','.join(sample[-1].cells))} is "
                f"either two columns or one number with a decimal comma. {style.remedy}"
            )
        if style.mark == ",":
            delimiter, sample = "\t", list(islice(_split(file, codec, "\t"), _SAMPLE_ROWS))
    n_title, header, n_above = _find_header(sample, expect)
    body = [row for row in sample[n_above:] if not _is_comment(row)]
    if not body:
        raise UserError(f"{file.name} has no rows below its header. Check that it is whole.")
    widths = Counter(len(row.cells) for row in body)
    n_columns = len(header) if header else min(widths.most_common(1)[0][0], max(map(_width, body)))
    title = tuple(" ".join(filter(None, row.cells)) for row in sample[:n_title])
    style = style.learn((cell for row in body for cell in row.cells[:64]), delimiter)
    return Table(file, header, n_columns, title, notes, codec, delimiter, body[0].line, style)


def split_unit(title: str) -> tuple[str, str | None]:
    """Split `onset (s)` or `C3 [µV]` into the name and what stands in brackets."""
    found = re.fullmatch(r"(.+?)\s*[(\[（](.*)[)\]）]", title)
    return (found[1], found[2].strip()) if found else (title, None)


def _split(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    lines: Iterable[str] = read_lines(path, encoding)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    ended = 0
    try:
        for cells in reader:
            # A quote that is left open swallows the rows below it.
            if reader.line_num - ended > 1 and any(
                delimiter in cell.partition("\n")[2] for cell in cells
            ):
                raise csv.Error("a quote is not closed")
            ended = reader.line_num
            plain = "".join(cells).isascii()
            cells = [cell.strip() for cell in cells] if plain else [tidy(cell) for cell in cells]
            if any(cells):
                yield Row(ended, cells)
    except csv.Error as error:
        raise UserError(f"{path.name}, line {ended + 1}: {error}. Repair that line.") from None


def _width(row: Row) -> int:
    return max(i for i, cell in enumerate(row.cells) if cell) + 1


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not first.startswith(_COMMENTS) or first.lower() in MISSING:
        return False
    return first.startswith(("# ", "% ", "// ")) or not any(map(is_number, row.cells))


def _find_delimiter(path: Path, encoding: str) -> tuple[str, list[Row]]:
    lines = list(islice((line for line in read_lines(path, encoding) if line.strip()), 60))
    declared = re.match(r'"?sep=(.)"?\s*$', lines[0], re.IGNORECASE) if lines else None
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines if not line.startswith(_COMMENTS)][-20:]
    chosen = declared[1] if declared else "\t"
    for delimiter in () if declared else _DELIMITERS:
        # A tab or space at the edge of a line is a stray one.
        if 2 * sum(delimiter in line.strip() for line in bare) > len(bare):
            chosen = delimiter
            break
    sample = list(islice(_split(path, encoding, chosen), bool(declared), _SAMPLE_ROWS))
    if not sample:
        raise UserError(f"{path.name} is empty. Check that it was saved or copied whole.")
    return chosen, sample


def _may_be_one_column(sample: Sequence[Row]) -> bool:
    texts = [",".join(row.cells) for row in sample]
    others = [text for text in texts if not re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", text)]
    return len(others) < len(texts) and not any("," in text for text in others)


def _find_header(
    sample: Sequence[Row], expect: Sequence[str]
) -> tuple[int, tuple[str, ...] | None, int]:
    """Return the number of title rows, the header, and the number of rows above the data."""
    tail = [row for row in sample[len(sample) // 2 :][-20:] if not _is_comment(row)] or sample[-1:]
    width = Counter(map(_width, tail)).most_common(1)[0][0]
    numeric = [
        i for i in range(width) if 2 * sum(is_number(row.cell(i)) for row in tail) > len(tail)
    ]

    def is_data(row: Row) -> bool:
        cells = [row.cell(i) for i in numeric if row.cell(i).lower() not in MISSING]
        return bool(cells) and all(map(is_number, cells)) and not _is_numbering(row)

    def is_header(row: Row) -> bool:
        named = sum(bool(row.cell(i)) and not is_number(row.cell(i)) for i in range(width))
        has_number = any(is_number(row.cell(i)) for i in numeric)
        full = named >= max(min(2, width), width - 1) and not has_number
        return full or _is_numbering(row)

    def n_expected(row: Row) -> int:
        return len(wanted & {fold(split_unit(cell)[0]) for cell in row.cells})

    wanted = set(map(fold, expect))
    data = [i for i, row in enumerate(sample[:_TITLE_ROWS]) if is_data(row)]
    # Details such as `Subject,3` look like data, until a header follows them.
    late_headers = (
        i
        for i, row in enumerate(sample[: min(_TITLE_ROWS, len(sample) - 1)])
        if _width(row) >= width
        and not any(map(is_number, row.cells))
        and is_header(row)
        and is_data(sample[i + 1])
        and all(_width(sample[k]) != width for k in data if k < i)
    )
    top = next(late_headers, 0)
    start = next((i for i in range(top, len(sample)) if is_data(sample[i])), len(sample))
    full = [i for i, row in enumerate(sample[:start]) if is_header(row)]
    if full[1:] and _is_numbering(sample[full[-1]]) and _width(sample[full[-2]]) == width:
        full.pop()  # Below a header, 1,2,3 is data.
    expected = [
        i
        for i, row in enumerate(sample[: start + 1])
        if n_expected(row) and not any(map(is_number, row.cells)) and (i in full or not full)
    ]
    if not expected and not full:
        # Rows that hold a number stay, so that a damaged first row is refused and not skipped.
        kept = (i for i, row in enumerate(sample) if any(is_number(row.cell(c)) for c in numeric))
        first = next(kept, 0)
        return first, None, first
    expected.sort(key=lambda i: (_width(sample[i]) < width, -n_expected(sample[i])))
    index = expected[0] if expected else full[-1] if numeric else full[0]
    if index - 1 in full and not expected and _is_units(sample[index]):
        index -= 1
    # A spreadsheet keeps the line break of a title that was wrapped.
    cells = sample[index].cells[: _width(sample[index])]
    names = [_CONTROL.sub("?", " ".join(cell.split())) for cell in cells]
    names[0] = re.sub(r"^[#%]\s+", "", names[0])
    if names[0] in "#%" and len(names) == width + 1:
        names = names[1:]
    if index + 1 < len(sample) and _is_units(sample[index + 1]):
        units = [sample[index + 1].cell(i).strip("()[]") for i in range(len(names))]
        pairs = zip(names, units, strict=True)
        names = [
            f"{name} ({unit})" if unit not in ("", "-", split_unit(name)[1]) else name
            for name, unit in pairs
        ]
        return index, tuple(names), index + 2
    return index, tuple(names), index + 1


def _is_units(row: Row) -> bool:
    cells = [cell.strip("()[]") for cell in row.cells if cell.strip("-")]
    return all(re.fullmatch(_UNIT, cell, re.IGNORECASE) for cell in cells)


def _is_numbering(row: Row) -> bool:
    """Whether a row counts its columns, as `time,1,2,3` and pandas' `0,1,2,3` do."""
    counted = [cell for cell in row.cells if is_number(cell)]
    runs = ([str(first + i) for i in range(len(counted))] for first in (0, 1))
    return len(counted) >= 3 and counted in runs
