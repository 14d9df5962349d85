"""From the bytes of a text file, workbook or Parquet file to rows of text."""

import csv
import gzip
import io
import itertools
import os
import re
import sys
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from sirlib.errors import Finding, InputError
from sirwatch.reading.dates import looks_like_date
from sirwatch.reading.names import fold, listing, quote, suggest
from sirwatch.reading.numbers import StoredNumber, looks_like_number

MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
SAMPLE_ROWS = 200
HEAD_LINES = 2000

_ZIP, _GZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
_OTHER_FORMATS = {b"%PDF": "a PDF", _GZIP: "packed twice"}
_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")
_ESCAPED_TO_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_INVISIBLE = "\0\x1a\u200b\u200e\u200f\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]
    copies: int = 1  # of a line list's rows that were tallied into this one


Tabs = Mapping[str, Callable[[], Iterator[list[str]]]]  # from a sheet's title to its lines


@dataclass
class Sheet:
    """The rows of a file that are not blank, and what was learned in reading them."""

    rows: list[Row]
    separator: str = ""
    encoding_guessed: bool = False
    ends_without_newline: bool = False
    remarks: list[str] = field(default_factory=list)
    long_text: str = ""  # the whole file, if `rows` holds only its head


def is_record(cells: list[str]) -> bool:
    """Whether a row is surely data, as opposed to a title, a header or a note."""
    dates = sum(map(looks_like_date, cells))
    numbers = sum(looks_like_number(cell) and not looks_like_date(cell) for cell in cells)
    return numbers >= (1 if dates else 3)


def load(
    path: str | os.PathLike[str], encoding: str | None, sheet: str | None, head_only: bool = False
) -> Sheet:
    name = repr(os.fspath(path))
    try:
        with Path(path).expanduser().open("rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, "The file")
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        start = "" if Path(path).expanduser().is_absolute() else f", which starts in {Path.cwd()}"
        raise InputError(f"Cannot open {name}: {error.strerror}. Check the path{start}.") from error
    _check_size(len(content), "The file")  # A pipe has no size until it is read.
    try:
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
            _check_size(len(content), "The unpacked file")
        elif content.startswith(_ZIP) and not _is_workbook(content):
            content, sheet = _unzip(content, sheet)
        if _is_workbook(content):
            return _load_workbook(content, sheet)
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{name} is a damaged or password-protected archive or workbook ({error}). Download "
            "it again, or unpack it yourself."
        ) from error
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {kind}. Save the table as CSV or .xlsx.")
    if sheet is not None:
        raise InputError(f"{name} is not a workbook. Leave out `sheet=`.")
    if content.startswith(_PARQUET):
        return _load_parquet(content)
    return _load_text(content, encoding, head_only)


def _load_parquet(content: bytes) -> Sheet:
    import pyarrow  # Slow to import, and most files are text.
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        _check_lines(file.metadata.num_rows)
        table, columns = file.read(use_threads=False), []
        for column in table.columns:
            text_of = lru_cache(maxsize=None)(_value_text)  # Most values recur many times.
            columns.append([text_of(value) for value in column.to_pylist()])
    except (pyarrow.ArrowException, OSError, TypeError) as error:
        raise InputError(
            f"The Parquet file is damaged, or is not a plain table ({error}). Download it again, "
            "or save the table as CSV."
        ) from error
    lines = [table.column_names, *map(list, zip(*columns, strict=True))]
    return Sheet([Row(line, cells) for line, cells in enumerate(lines, 1) if any(cells)])


def _is_workbook(content: bytes) -> bool:
    if not content.startswith(_ZIP):
        return content.startswith(_XLS)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):
            return False
        _check_size(sum(item.file_size for item in archive.infolist()), "The unpacked file")
    return True


def _unzip(content: bytes, wanted: str | None) -> tuple[bytes, str | None]:
    """The table in an archive, and `wanted` unless that was needed to choose it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)]
        asked = [name for name in names if wanted in (name, Path(name).name, Path(name).stem)]
        names = asked or [name for name in names if name.lower().endswith(_TABLE_ENDINGS)] or names
        if len(names) != 1:
            raise InputError(f"The archive holds {listing(names)}. Choose one with `sheet=`.")
        _check_size(archive.getinfo(names[0]).file_size, "The unpacked file")
        with archive.open(names[0]) as member:
            return member.read(MAX_BYTES), None if asked else wanted


def _check_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} is larger than the limit of {MAX_BYTES / 1e6:g} MB. "
            "Keep only the rows and columns you need."
        )


def _check_lines(lines: int) -> None:
    if lines > MAX_LINES:
        raise InputError(f"The file has more than {MAX_LINES:,} lines. Keep only those you need.")


def _decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    # UTF-32 comes first: its little-endian byte-order mark begins with UTF-16's.
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if not encoding and content.startswith("\ufeff".encode(name)):
            encoding = name
    for offset, name in enumerate(["utf-16-be", "utf-16-le"]):
        high_bytes = content[offset:2000:2]
        if not encoding and high_bytes.count(0) > 0.7 * len(high_bytes):
            encoding = name
    try:
        return content.decode(encoding or "utf-8"), False
    except LookupError:
        raise InputError(f"`encoding={encoding!r}` is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"The file is not {encoding} ({error}). Set `encoding=`.") from None
    # Byte by byte, so that a file edited in two encodings still has one spelling of each name.
    return content.decode("utf-8", "surrogateescape").translate(_ESCAPED_TO_CP1252), True


def _load_text(content: bytes, encoding: str | None, head_only: bool) -> Sheet:
    text, guessed = _decode(content, encoding)
    text = _visible(text)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*(<[!?a-zA-Z]|\{|\[\s*[\[{])", text):
        raise InputError("The file holds HTML, XML or JSON. Download the table as CSV or .xlsx.")
    _check_lines(lines := text.count("\n"))
    separator = _find_separator(text)
    head_only = head_only and lines > 2 * HEAD_LINES
    filled = (row for row in _split(text, separator) if any(row.cells))
    rows = list(itertools.islice(filled, HEAD_LINES if head_only else None))
    sheet = Sheet(rows, separator, guessed, ends_without_newline=not text.endswith("\n"))
    sheet.long_text = text if head_only else ""
    if guessed:
        sheet.remarks.append(
            Finding(
                "The file is not UTF-8 and was read as cp1252 (see `encoding=`).",
                "encoding_guessed",
            )
        )
    return sheet


def _visible(text: str) -> str:
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return text


def _find_separator(text: str) -> str:
    """The separator that sets free the most dates and numbers; csv.Sniffer trips on 12,5."""
    lines = text[:100_000].split("\n")[:SAMPLE_ROWS]

    def cells_set_free(separator: str) -> int:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        return sum(3 * looks_like_date(cell) + looks_like_number(cell) for cell in cells)

    best = max(",;\t|", key=cells_set_free)
    only_dates = all(map(looks_like_date, lines[1:-1])) and len(lines) > 2
    return " " if not cells_set_free(best) and cells_set_free(" ") and not only_dates else best


def _split(text: str, separator: str) -> Iterator[Row]:
    end = "\0"  # Comes back as a row of its own unless a quote was left open.
    lines = itertools.chain((line[0] for line in re.finditer(".*\n|.+", text)), ["\n", "end" + end])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == ["end" + end]:
                return
            if reader.line_num > line and any(_swallows_rows(c, separator) for c in cells):
                break
            if not cells or not cells[-1].endswith(end):
                yield Row(line, [sys.intern(cell.strip()) for cell in cells])
                line = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(
        f"Line {line} opens a quote that it does not close, or is not part of a table. "
        "Mend the line; if the file was cut off, download it again."
    )


def _swallows_rows(cell: str, separator: str) -> bool:
    rows = [line.split(separator) for line in cell.split("\n")[1:]]
    dated = [row for row in rows if len(row) > 1 and any(map(looks_like_date, row))]
    return any(map(is_record, rows)) or len(dated) > 1  # A line list may have no numbers.


def _load_workbook(content: bytes, wanted: str | None) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            tabs = _xlsx_tabs(content) if b"xl/workbook.xml" in content else _other_tabs(content)
            title = _choose_sheet(tabs, wanted)
            rows = [Row(line, cells) for line, cells in enumerate(tabs[title](), 1) if any(cells)]
    except InputError:
        raise
    except Exception as error:  # The libraries pass on whatever their zip and XML layers raise.
        raise InputError(
            f"The file is not a readable .xlsx, .xls or .ods workbook ({error}). Save it as CSV, "
            "or without a password."
        ) from error
    width = max((len(row.cells) for row in rows), default=0)
    _check_size(width * len(rows), "The sheet")
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return Sheet(
        rows, remarks=[Finding(f"Read the sheet {quote(title)}.", "sheet")] if len(tabs) > 1 else []
    )


def _xlsx_tabs(content: bytes) -> Tabs:
    # Unlike calamine, openpyxl tells percentages and uncomputed formulas from other cells.
    import openpyxl  # Slow to import, and most files are text.

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored)
        for stored in (True, False)
    )
    return {tab.title: partial(_xlsx_rows, tab, formulas[tab.title]) for tab in values.worksheets}


def _other_tabs(content: bytes) -> Tabs:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(title: str) -> Iterator[list[str]]:
        for values in book.get_sheet_by_name(title).to_python(skip_empty_area=False):
            yield list(map(_value_text, values))

    return {title: partial(rows, title) for title in book.sheet_names}


def _choose_sheet(tabs: Tabs, wanted: str | None) -> str:
    if wanted is not None:
        if alike := [title for title in tabs if fold(title) == fold(str(wanted))]:
            return wanted if wanted in alike else alike[0]
        raise InputError(f"There is no sheet {wanted!r}. {suggest(str(wanted), tabs)}")
    with_data = [
        title
        for title, tab in tabs.items()
        if any(map(is_record, itertools.islice(filter(any, tab()), SAMPLE_ROWS)))
    ]
    titles = with_data or list(tabs)
    if len(titles) > 1:
        raise InputError(f"The workbook has the sheets {listing(titles)}. Choose with `sheet=`.")
    return titles[0]


def _xlsx_rows(values: Any, formulas: Any) -> Iterator[list[str]]:
    # Some exporters declare too small a range, which would cut rows off.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for pair in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        cells = list(map(_cell_text, *pair))
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _cell_text(stored: Any, formula: Any) -> str:
    value = stored.value
    if value is None:
        never_computed = formula.data_type == "f" and stored.data_type == "n"
        return "=" + str(formula.value).lstrip("=") if never_computed else ""
    if type(value) in (int, float) and "%" in (stored.number_format or ""):
        return f"{100 * value:g}%"
    return _value_text(value)


def _value_text(value: Any) -> str:
    if type(value) in (int, float):
        return StoredNumber(repr(value).removesuffix(".0"))
    return "" if value is None else _visible(str(value)).strip()
