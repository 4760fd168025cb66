"""Parquet and Stata files, whose columns come with names and types."""

import io
import re
import warnings

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column, as_text, with_names
from jaxsv.files.formats.archives import CELL_BYTES, check_size, refusing_damage
from jaxsv.files.options import Options

PARQUET = re.compile(rb"PAR1[\0-\x08\x15]")
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0.{0,120}?\0\0", re.S)
LEAP_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
LEAP_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
LEAP_SECONDS = sorted([f"{y}-07" for y in LEAP_JULYS] + [f"{y}-01" for y in LEAP_JANUARIES])
"""The months that began with a leap second just gone."""


def _parquet(content: bytes) -> pd.DataFrame:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(
            "Reading Parquet needs pyarrow. Run: pip install 'jaxsv[parquet]'"
        ) from None
    with refusing_damage("Parquet file"):
        file = ParquetFile(pa.BufferReader(content))
        about, total = file.metadata, 0
        check_size(CELL_BYTES * about.num_rows * about.num_columns)
        check_size(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
        # Repeated text is far larger than it is declared.
        texts = [field.name for field in file.schema_arrow if not pa.types.is_primitive(field.type)]
        for batch in file.iter_batches(1024, columns=texts):
            check_size(total := total + batch.nbytes)
        return pd.read_parquet(pa.BufferReader(content), engine="pyarrow")


def _stata(content: bytes, options: Options) -> pd.DataFrame:
    with refusing_damage("Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)  # can garble a name but not a number
        with pd.read_stata(io.BytesIO(content), iterator=True) as file:
            file.variable_labels()  # reads the header, whose formats pandas does not publish
            formats = [form.replace("%-t", "%t") for form in file._fmtlist]
            file._fmtlist = [form.replace("%tC", "%tc") for form in formats]
            frame = file.read(convert_categoricals=False)
            labels = [file.value_labels().get(name) for name in file._lbllist]
    for name, form, label in zip(frame, formats, labels, strict=True):
        if form.startswith("%tC"):  # a clock that counts leap seconds
            leaps = np.array(LEAP_SECONDS, "datetime64[s]") + np.arange(
                1, len(LEAP_SECONDS) + 1
            ).astype("m8[s]")
            frame[name] -= np.searchsorted(leaps, frame[name], "right").astype("timedelta64[s]")
        elif form.startswith("%tb"):
            if options.date_column is None and frame.select_dtypes("datetime").empty:
                raise InputError(
                    f"Column {name!r} counts the days of the business calendar {form[3:]!r}, which "
                    f"the file does not hold. Convert it with Stata's dofb(), or pass "
                    f"date_column=False if the rows run oldest first."
                )
            frame[name] = [f"day {day} of the calendar {form[3:]}" for day in frame[name]]
        elif label:
            frame[name] = [label.get(code, code) for code in frame[name]]
    return frame


def _shortest_decimals(single: HostArray) -> HostArray:
    """The shortest decimals that round to these floats, so that 1.234 stays 1.234."""
    shortest = exact = single.astype(float)
    with np.errstate(all="ignore"):
        scale = 10 ** np.maximum(8 - np.floor(np.log10(np.abs(exact))), 3)
        for _ in range(4):
            rounded = np.round(exact * scale) / scale
            shortest = np.where(rounded.astype(single.dtype) == single, rounded, shortest)
            scale /= 10
    return shortest


def _values(column: pd.Series | pd.Index) -> HostArray:
    """Numbers as they are, and anything else as text."""
    array = column.array
    if array.dtype.kind in "iuf":
        numbers = np.asarray(array)
        return _shortest_decimals(numbers) if numbers.dtype == np.float32 else numbers
    if isinstance(array, pd.arrays.NumpyExtensionArray):  # which pandas 2 warns of in factorize
        return as_text(np.asarray(array))
    # The name of a fiscal quarter is not its date.
    return as_text(array.to_timestamp() if isinstance(array.dtype, pd.PeriodDtype) else array)


def read_frame(content: bytes, options: Options) -> list[Column]:
    """The table of a file of either kind. Its rows are numbered from 1."""
    frame = _parquet(content) if PARQUET.match(content) else _stata(content, options)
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
        with refusing_damage("file"):
            columns.append(Column(_values(column), lines, heading, " ".join(groups)))
    return with_names(columns)
