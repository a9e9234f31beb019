"""CSV, TSV and xlsx tables as people really save them."""

import codecs
import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from aad_torch.errors import InputError, warn
from aad_torch.io.limits import reading

MAX_BYTES = 32 * 2**20
MAX_CELLS = 2_000_000
_HEADER_WITHIN = 100
_END = "\ue000"  # a last line of our own, which only an unclosed quote can swallow
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(\1[0-9]{3})*([.,][0-9]+)?")
_SPANS = re.compile(rb"(?:mergeCell|hyperlink)\s[^<>]{0,200}?\bref=.([A-Z]+\d+:[A-Z]+\d+)")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\0\u200b\u200e\u200f\u202a-\u202e\ufeff]")
_WESTERN_EUROPEAN = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

_Lines = list[tuple[int, list[str]]]


class Row(dict[str, str]):
    """Trimmed cells by column name, which is in lower case with `_` for spaces.

    `line` is the row's number in an editor, and `decimal_mark` the one that the table is seen to
    use, if any.
    """

    def __init__(self, cells: dict[str, str], line: int, decimal_mark: str | None) -> None:
        super().__init__(cells)
        self.line = line
        self.decimal_mark = decimal_mark

    def number(self, column: str) -> float | None:
        """The cell as a finite number; None if it is none."""
        return parse_number(self.get(column, ""), self.decimal_mark)


def read_table(path: Path, required: Sequence[str], one_of: Sequence[str] = ()) -> list[Row]:
    """The rows below the header, which is the first row that names every `required` column.

    If `one_of` lists names, the header must also have one of those.
    """
    names = [*required, *one_of]
    with reading(path, "a table"):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the table itself: a CSV, TSV or xlsx file.")
        _check_size(path, path.stat().st_size)
        data = path.read_bytes()
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
        is_workbook = data.startswith(b"PK\x03\x04")
        if is_workbook:
            separator, lines = "", _workbook_lines(path, data, names)
        else:
            separator, lines = _text_lines(path, decode(path, data), names)
    header, body = _split_header(path, lines, required, one_of)
    if not is_workbook:
        _check_widths(path, header, body, separator)
    if len(header) * len(body) > MAX_CELLS:
        raise _too_many_cells(path)
    mark = _decimal_mark(body, separator)
    empty = dict.fromkeys(filter(None, header), "")
    return [
        Row(empty | {k: v for k, v in zip(header, cells, strict=False) if k}, line, mark)
        for line, cells in body
    ]


def parse_number(text: str, decimal_mark: str | None) -> float | None:
    """A finite number, written with either decimal mark; None if `text` is none."""
    text = text.replace("−", "-").replace("’", "'")
    if len(text) > 40:
        return None
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        if mark in "' " or grouped[2] or grouped[3]:
            text = text.replace(mark, "")
        elif mark != (decimal_mark or "."):
            raise InputError(
                f"{text!r} could mean {text.replace(mark, '')} or {text.replace(mark, '.')}0. "
                "Write the one you mean."
            )
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def decode(path: Path, data: bytes) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32 or, with a warning, Western European."""
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.rstrip(b"\0").count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    if encoding is not None:
        return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        # Byte by byte, so that one pasted character does not garble the UTF-8 around it.
        text = data.decode(errors="surrogateescape").translate(_WESTERN_EUROPEAN)
        at = len(data[: error.start].decode())
        line = len(data[: error.start + 1].splitlines())
        warn(
            f"{path} is not UTF-8 and is read as Western European, which gives "
            f"{text[max(at - 8, 0) : at + 8]!r} in row {line}. "
            "If that is wrong, save it as UTF-8."
        )
        return text


def _text_lines(path: Path, text: str, required: Sequence[str]) -> tuple[str, _Lines]:
    text = text.rstrip("\x1a\0") + "\n" + _END

    def parse(separator: str) -> Iterator[tuple[int, list[str]]]:
        file = io.StringIO(text.replace("\ufeff", ""), newline=None)
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True)
        line = 1
        for cells in reader:
            yield line, [_clean(cell) for cell in cells]
            line = reader.line_num + 1

    separator = max(",;\t|", key=lambda s: _fit(list(islice(parse(s), _HEADER_WITHIN)), required))
    if text.count(separator) + text.count("\n") > MAX_CELLS:
        raise _too_many_cells(path)
    *lines, (line, last) = parse(separator)
    if last != [_END]:
        raise InputError(f'{path}, row {line}: a quote (") is never closed. Close or remove it.')
    return separator, lines


def _workbook_lines(path: Path, data: bytes, required: Sequence[str]) -> _Lines:
    from openpyxl import load_workbook
    from openpyxl.worksheet.cell_range import CellRange

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        # openpyxl makes an object for every cell that is merged or linked, however many.
        spanned = (ref for name in archive.namelist() for ref in _SPANS.findall(archive.read(name)))
        if sum(math.prod(CellRange(ref.decode()).size.values()) for ref in spanned) > MAX_CELLS:
            raise _too_many_cells(path)
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        values = load_workbook(io.BytesIO(data), data_only=True)
        formulas = load_workbook(io.BytesIO(data))
    sheets = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    if sum(sheet.max_row * sheet.max_column for sheet in sheets) > MAX_CELLS:
        raise _too_many_cells(path)
    tables = {sheet.title: _sheet_lines(sheet) for sheet in sheets}
    title = max(tables, key=lambda title: _fit(tables[title], required)[0])
    for row in formulas[title].iter_rows():
        for cell in (cell for cell in row if cell.data_type == "f"):
            result = values[title][cell.coordinate]
            if result.value is None and result.data_type == "n":
                raise InputError(
                    f"{path}: the formula in {cell.coordinate} has never been calculated. "
                    "Open the file in a spreadsheet program and save it."
                )
    return tables[title]


def _sheet_lines(sheet: Any) -> _Lines:
    rows = [
        ["" if value is None else _clean(str(value)) for value in row]
        for row in sheet.iter_rows(values_only=True)
    ]
    for merged in sheet.merged_cells.ranges:  # a listener's name, merged down over their rows
        column = merged.min_col - 1
        for row in rows[merged.min_row : merged.max_row]:
            row[column] = rows[merged.min_row - 1][column]
    return list(enumerate(rows, start=1))


def _clean(cell: str) -> str:
    return re.sub("[\xa0\u202f]", " ", _INVISIBLE.sub("", cell)).strip()


def _column_name(cell: str) -> str:
    return "_".join(re.findall(r"[^\s_()\[\]-]+", unicodedata.normalize("NFC", cell).lower()))


def _matches(cells: Sequence[str], required: Sequence[str]) -> int:
    return len(set(map(_column_name, required)) & set(map(_column_name, cells)))


def _fit(lines: _Lines, required: Sequence[str]) -> tuple[int, int]:
    """How much like the header the best of the first rows looks."""
    fits = ((_matches(cells, required), len(cells)) for _, cells in lines[:_HEADER_WITHIN])
    return max(fits, default=(0, 0))


def _split_header(
    path: Path, lines: _Lines, required: Sequence[str], one_of: Sequence[str]
) -> tuple[list[str], _Lines]:
    lines = [(line, cells) for line, cells in lines if any(cells)]
    if not lines:
        needed = ", ".join([*required, *one_of[:1]])
        raise InputError(f"{path} holds no table. It needs the columns {needed}.")
    top = range(min(len(lines), _HEADER_WITHIN))
    start = max(top, key=lambda i: _matches(lines[i][1], [*required, *one_of]))
    header = [_column_name(cell) for cell in lines[start][1]]
    missing = [name for name in required if _column_name(name) not in header]
    if missing := missing + ([] if _matches(header, one_of) else list(one_of[:1])):
        raise InputError(
            f"{path} has no column {', '.join(missing)}: row {lines[start][0]} holds "
            f"{', '.join(lines[start][1])[:200]!r}. Rename the columns that you mean, or add "
            "a header row."
        )
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InputError(f"{path} has several columns named {repeated[0]}. Keep one of them.")

    def is_data(cells: list[str]) -> bool:
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        return not is_comment and list(map(_column_name, cells)) != header

    return header, [(line, cells) for line, cells in lines[start + 1 :] if is_data(cells)]


def _check_widths(path: Path, header: list[str], body: _Lines, separator: str) -> None:
    width = max(i for i, name in enumerate(header) if name) + 1
    if wide := [str(line) for line, cells in body if any(cells[width:])]:
        raise InputError(
            f"{path}, row {', '.join(wide[:20])}: more cells than the header's {width}. "
            f"Name every column, and put quotes around a cell that holds {separator!r}."
        )


def _decimal_mark(body: _Lines, separator: str) -> str | None:
    """The mark of those numbers that leave no doubt, else the one that goes with the separator."""
    cells = {cell for _, cells in body for cell in cells if len(cell) <= 40}
    clear = [cell for cell in cells if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell)]
    marks = {mark for mark in ".," if any(mark in cell for cell in clear)}
    if len(marks) == 1 and separator:  # a workbook's numbers always arrive with a point
        return marks.pop()
    uses_points = any("." in cell and _NUMBER.fullmatch(cell) for cell in cells)
    return "," if separator == ";" and not uses_points else None


def _check_size(path: Path, n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"{path} takes {n_bytes / 2**20:.0f} MiB; the limit for a table is "
            f"{MAX_BYTES / 2**20:.0f} MiB. Check that it is the right file."
        )


def _too_many_cells(path: Path) -> InputError:
    return InputError(
        f"{path} has more than the limit of {MAX_CELLS:,} cells. Delete unused rows and columns."
    )
