"""Parquet and Stata files, whose columns come with names and types."""

import io
import re
import warnings

import pandas as pd

from jaxsv.errors import InputError
from jaxsv.files.cells import Row, as_cell
from jaxsv.files.containers import check_size, opening
from jaxsv.files.layout import Table, named_table

PARQUET = re.compile(rb"PAR1[\0-\x08\x15]")
STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0.{0,120}?\0\0", re.S)
CELL_BYTES = 8


def _parquet(content: bytes) -> pd.DataFrame:
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(
            "Reading Parquet needs pyarrow. Run: pip install 'jaxsv[parquet]'"
        ) from None
    with opening("Parquet file"):
        file = ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_size(CELL_BYTES * about.num_rows * about.num_columns)
        check_size(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
        batches, total = [], 0
        for batch in file.iter_batches(1024):  # repeated text is far larger than it is declared
            check_size(total := total + batch.nbytes)
            batches.append(batch)
        return pa.Table.from_batches(batches, file.schema_arrow).to_pandas()


def _stata(content: bytes) -> pd.DataFrame:
    with opening("Stata file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)  # can garble a name but not a number
        return pd.read_stata(io.BytesIO(content))


def read_frame(content: bytes) -> Table | None:
    """The table, if the content is of either kind. Its rows are numbered from 1."""
    if not (PARQUET.match(content) or STATA.match(content)):
        return None
    frame = _parquet(content) if PARQUET.match(content) else _stata(content)
    if frame.empty:
        raise InputError("The file is empty. Check that the export worked.")
    labels = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    columns = [frame.iloc[:, j] for j in range(frame.shape[1])]
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        labels[:0] = [(name or "",) for name in frame.index.names]
        columns[:0] = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    cells = [
        ["" if gap else as_cell(value) for value, gap in zip(c.array, c.isna(), strict=True)]
        for c in columns
    ]
    return named_table(
        [str(label[0]) for label in labels],
        [" ".join(map(str, label[1:])) for label in labels],
        [Row(line, row) for line, row in enumerate(zip(*cells, strict=True), 1)],
    )
