"""From a path to rows of cells, or straight to columns, by one library for each format."""

import csv
import gzip
import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from jaxsv.errors import InputError, spell
from jaxsv.files.cells.column import Column, Row, as_text, find_label, listed, mostly, several
from jaxsv.files.cells.values import as_cell, is_date, is_number
from jaxsv.files.options import Options

LARGEST_FILE = 256 * 10**6
SAMPLE_LINES = 300
BOOK = "xl/workbook.xml"
ZIP, GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
NO_TABLE = re.compile(r"/$|(^|/)(__MACOSX/|\.|readme|licen[cs]e)|\.(pdf|html?|md)$", re.I)
INVISIBLE = re.compile("[\0\x1a\ufeff\u200b-\u200f\u202a-\u202e\u2060]")
NOT_TEXT = re.compile(r"\A\s*(%PDF|<(?i:[!?]|html|table)|\{\s*\"|\[\s*[\[{])|[\1-\6\b]|\0\w")
WORKBOOK = (b"\xd0\xcf\x11\xe0", *ZIP)
CELL_BYTES = 8
MOST_CELLS = LARGEST_FILE // CELL_BYTES
FROM_1904 = re.compile(rb"date1904=.(1|true)|\x22\0\x02\0\x01\0")  # in xlsx, and in xls
CELL = re.compile(r'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^<>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.S)
FORMULA_RESULT = re.compile(r"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*(?:<(?:\w+:)?v>([^<]*))?")
PARQUET = re.compile(rb"PAR1[\0-\x08\x15]")
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0.{0,120}?\0\0", re.S)
UNCONVERTED_DATES = re.compile(rb"%(tb\w+|-t[a-zC]\w*)\0")  # pandas leaves Stata's numbers


def check_size(size: int, what: str = "Unpacked, the file") -> None:
    """Refuse a size in bytes that is over the limit."""
    if size > LARGEST_FILE:
        raise InputError(f"{what} is over the limit of {LARGEST_FILE // 10**6} MB. Save a part.")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Turn any error of the library that opens a file, or a panic in Rust, into a refusal."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except ImportError:
        raise InputError("Parquet needs pyarrow. Run: pip install 'jaxsv[parquet]'") from None
    except BaseException as error:
        cause = f"damaged, cut short or locked by a password ({str(error)[:100]!r})"
        raise InputError(f"The file is {cause}. Download or save it again.") from None


def _unzip(content: bytes) -> bytes:
    archive = zipfile.ZipFile(BytesIO(content))
    check_size(sum(member.file_size for member in archive.infolist()))
    if BOOK in archive.namelist():
        return content
    if len(names := [name for name in archive.namelist() if not NO_TABLE.search(name)]) != 1:
        held = f"several files: {listed(names)}" if names else "no table"
        raise InputError(f"The archive holds {held}. Unpack one table, or save it as .xlsx or CSV.")
    return archive.open(names[0]).read(LARGEST_FILE + 1)


def read_bytes(path: Path) -> bytes:
    """Return the content of a file or a pipe, or of the one table that is packed in it."""
    try:
        with path.open("rb") as file:
            check_size(len(content := file.read(LARGEST_FILE + 1)), "The file")
    except OSError as error:
        remedy = "Check the path, or download the file first if it is on the web"
        raise InputError(f"The file cannot be opened: {error.strerror}. {remedy}.") from None
    with _refusing_damage():
        if content.startswith(GZIP):
            content = gzip.GzipFile(fileobj=BytesIO(content)).read(LARGEST_FILE + 1)
        elif content.startswith(ZIP):
            content = _unzip(content)
    check_size(len(content))
    return content


def _separator(lines: list[str]) -> str:
    """Return the first separator that stands outside quotes in most lines that have a digit."""
    if declared := re.match(r'"?sep=([^"\w])', lines[0], re.I):
        return declared[1]
    sample = [re.sub(r'"[^"]*"', "0q", line.strip()) for line in lines[:SAMPLE_LINES]]
    data = [line for line in sample if re.search(r"\d", line)]
    names = "".join(line for line in sample if not is_number(line))
    if names and "," not in names and mostly(is_number, data) and not is_date(data[-1][:8]):
        return "\0"  # none: under one name, 1,5 is one number
    return next((s for s in "\t;|, " if 2 * sum(s in line for line in data) > len(data)), ",")


def _text_rows(content: bytes, options: Options) -> list[Row]:
    """Return the rows of a text file. A byte that the encoding lacks becomes U+FFFD."""
    text = content.decode(options.encoding or json.detect_encoding(content), "replace")
    if NOT_TEXT.search(text[:100_000]):
        raise InputError(
            "The file is not text with a table. It may be HTML, JSON or PDF, an archive within an "
            "archive or of another kind, or netCDF. Unpack it, or export the table as CSV."
        )
    text = re.sub(r"\r(\r*\n)?", "\n", INVISIBLE.sub("", text))
    lines = [f"{line.strip(' ')}\n" for line in text.split("\n")]
    options.separator = separator = _separator(lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    closed = re.compile(f'^([^"]*)"{re.escape(separator)}.*')  # a text ends, and other cells follow
    rows, line = [], 1
    try:
        for cells in reader:
            later = lines[line : reader.line_num]
            later[-1:] = [closed.sub(r"\1", s) for s in later[-1:]]
            quoted = (c for s in later for c in s.split(separator)[:2])
            if any(is_date(cell.strip()) or is_number(cell) for cell in quoted):
                raise csv.Error
            rows.append(Row(line, tuple(map(str.strip, cells))))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"Line {line} has a quote that is not closed. Correct it.") from None
    return rows


def _check_sheets(archive: zipfile.ZipFile) -> None:
    """Refuse what calamine would read as a blank or a zero, or would exhaust the memory on."""
    no_result = (None, "", "0") if re.search(rb"CalcOnLoad=.[1t]", archive.read(BOOK)) else (None,)
    for name in [name for name in archive.namelist() if re.search(r"sheets/[^/]*xml$", name)]:
        cells = CELL.findall(archive.read(name).decode(errors="replace"))
        for letters, line, attributes, content in cells:
            formula = FORMULA_RESULT.search(content)
            if formula and formula[1] in no_result and (formula[1] or '"str"' not in attributes):
                raise InputError(
                    f"Cell {letters}{line} has a formula with no stored value. Open the workbook "
                    f"in a spreadsheet program and save it, which calculates it."
                )
        columns = {cell[0] for cell in cells} | {"A"}
        width = max(sum((ord(c) - 64) * 26**n for n, c in enumerate(s[::-1])) for s in columns)
        if (height := max((int(cell[1]) for cell in cells), default=0)) * width > MOST_CELLS:
            span = f"{height:,} rows and {width:,} columns"
            raise InputError(f"A sheet spans {span}. Delete stray cells, or save it as CSV.")


def _table_score(grid: list[list]) -> int:
    """Return 2 for a sheet of dates and numbers, 1 for one of numbers, and 0 for any other."""
    rows = [list(map(as_cell, values)) for values in grid[:SAMPLE_LINES]]
    numeric = [cells for cells in rows if any(map(is_number, cells))]
    return bool(numeric) + (sum(any(map(is_date, cells)) for cells in numeric) >= 2)


@_refusing_damage()
def _workbook_rows(content: bytes, options: Options) -> list[Row]:
    """Return the rows of the sheet that was asked for, or of the only visible one with a table."""
    if archive := zipfile.ZipFile(BytesIO(content)) if content.startswith(ZIP) else None:
        _check_sheets(archive)
    options.from_1904 = bool(FROM_1904.search(archive.read(BOOK) if archive else content))
    book = CalamineWorkbook.from_filelike(BytesIO(content))
    titles = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if options.sheet is not None:
        titles = [book.sheet_names[find_label("sheet", options.sheet, book.sheet_names)]]
    grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in titles}
    scores = {title: (_table_score(grid), bool(grid)) for title, grid in grids.items()}
    best = [title for title in titles if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]][0]:
        raise several("sheets hold a table", best, "sheet")
    options.notes.append(f"sheet {best[0]!r}")
    return [Row(line, tuple(map(as_cell, values))) for line, values in enumerate(grids[best[0]], 1)]


def read_rows(content: bytes, options: Options) -> list[Row]:
    """Return the rows of a workbook or a text file that are not blank."""
    rows = (_workbook_rows if content.startswith(WORKBOOK) else _text_rows)(content, options)
    return [row for row in rows if any(row.cells)]


def _stata(content: bytes, options: Options) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered %tC")  # converted below
        frame = pd.read_stata(BytesIO(content), convert_categoricals=False)
    for name in frame:
        if frame[name].dtype == object and pd.api.types.is_number(frame[name].iloc[0]):
            frame[name] = pd.to_datetime(frame[name].astype(float), unit="ms", origin="1960")
            options.notes.append(f"times in {name!r} are up to 27 leap seconds late")
    undated = options.date_column is not False and frame.select_dtypes("datetime").empty
    if undated and (form := UNCONVERTED_DATES.search(content)):
        raise InputError(
            f"The dates are in the business calendar or display format %{form[1].decode()}. "
            "Convert them to %td in Stata, or pass "
            f"{spell('date_column', False)} if the rows run oldest first."
        )
    return frame


def _parquet(content: bytes) -> pd.DataFrame:
    """Read a Parquet file, unless its metadata show that it would unpack to too much."""
    from pyarrow import parquet

    metadata, size = parquet.read_metadata(BytesIO(content)), 0
    for group, column in np.ndindex(metadata.num_row_groups, metadata.num_columns):
        chunk = metadata.row_group(group).column(column)
        # Repeated values take almost no room in the file, even before compression.
        width = max(CELL_BYTES, metadata.schema.column(column).length)
        size += max(chunk.total_uncompressed_size, width * chunk.num_values)
    check_size(size)
    return pd.read_parquet(BytesIO(content))


@_refusing_damage()
def read_frame(content: bytes, options: Options) -> list[Column]:
    """Return the unnamed columns of a Parquet or Stata file. Its rows are numbered from 1."""
    frame = _stata(content, options) if STATA.match(content) else _parquet(content)
    if frame.empty:
        raise InputError("The file is empty. Check that the export worked.")
    index, items = frame.index, list(frame.items())
    numbered = index.dtype.kind in "iu" and not any(index.names)
    # Such an index numbers the rows, unless it can be years, or dates from 167801 up.
    if not numbered or index.min() >= (1678 if index.max() < 2262 else 167_801):
        items[:0] = [(name or "", index.get_level_values(n)) for n, name in enumerate(index.names)]
    lines, columns = np.arange(1, len(frame) + 1), []
    for label, column in items:
        heading, *groups = map(str, label if isinstance(label, tuple) else [label])
        if isinstance(values := pd.Index(column), pd.PeriodIndex):
            values = values.to_timestamp()
        cells = np.asarray(values) if values.dtype.kind in "iuf" else as_text(values)
        if cells.dtype == np.float32:  # by way of text, so that 1.234 stays 1.234
            cells = cells.astype(str).astype(float)
        columns.append(Column(cells, lines, heading, " ".join(groups)))
    return columns
