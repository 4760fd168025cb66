"""From a path to the bytes of one table, out of whatever they are packed in."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from jaxsv.errors import InputError
from jaxsv.files.cells.column import listed

LARGEST_FILE = 256 * 10**6
CELL_BYTES = 8
MOST_NESTED = 3
BOOK = "xl/workbook.xml"
ZIP, GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
TABLES = {".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".parquet", ".dta", ".gz", ".zip"}
UNSUPPORTED = {
    rb"\x89HDF": "a netCDF or HDF5 file, not a table. Pass a table, such as a CSV file",
    rb"%PDF": "a PDF file. Export the table as CSV",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\0 ]": (
        "an archive other than .gz or .zip. Unpack it first"
    ),
}


def check_size(size: int, what: str = "Unpacked, the file") -> None:
    """Refuse more than the limit."""
    if size > LARGEST_FILE:
        raise InputError(
            f"{what} is over the limit of {LARGEST_FILE // 10**6} MB. Save only the columns and "
            f"dates that you need."
        )


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Damage surfaces as any error of zip, zlib, Arrow or pandas, or as a panic in Rust."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"The {kind} is damaged, cut short or locked by a password ({str(error)[:100]!r}). "
            f"Download or save it again."
        ) from None


def read_members(archive: zipfile.ZipFile, names: list[str]) -> dict[str, bytes]:
    """Files of an archive, which together stay within the limit."""
    infos = list(map(archive.getinfo, names))
    check_size(sum(info.file_size for info in infos))
    # A declared size may be false, and Python unpacks the other methods with no bound on a read.
    if {info.compress_type for info in infos} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError("The archive uses an unusual compression. Unpack it first.")
    return {info.filename: archive.open(info).read(info.file_size + 1) for info in infos}


def _only_table(names: list[str]) -> str:
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise InputError("The file is a document of another kind. Save it as .xlsx or CSV.")
    files = [name for name in names if not re.search(r"/$|(^|/)(__MACOSX/|\.[^./])", name)]
    files = [name for name in files if not re.search(r"(?i)(^|/)(readme|licen[cs]e)", name)]
    tables = [name for name in files if PurePosixPath(name).suffix.lower() in TABLES] or files
    if not tables:
        raise InputError("The archive holds no table. Check that the download worked.")
    if len(tables) > 1:
        raise InputError(f"The archive holds several files: {listed(tables)}. Unpack one.")
    return tables[0]


def _unpack(content: bytes, notes: list[str]) -> bytes:
    for _ in range(MOST_NESTED + 1):
        with refusing_damage("file"):
            if content.startswith(GZIP):
                content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LARGEST_FILE + 1)
                check_size(len(content))
                continue
            archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(ZIP) else None
            if archive is None or BOOK in archive.namelist():
                return content
            ((name, content),) = read_members(archive, [_only_table(archive.namelist())]).items()
            notes.append(f"unpacked {name!r}")
    raise InputError("The file is an archive within archives. Unpack it first.")


def read_bytes(path: Path, notes: list[str]) -> bytes:
    """The content of a file or a pipe, or of the one table that is packed in it."""
    try:
        size = path.stat().st_size
        check_size(size, f"The file, at {size / 1e6:,.0f} MB,")
        with path.open("rb") as file:
            content = file.read(-1 if size else LARGEST_FILE + 1)  # a pipe has no size
    except OSError as error:
        web = re.match(r"(https?|ftp):", str(path))
        remedy = "Download it first" if web else "Check the path, and that no program locks it"
        raise InputError(f"The file cannot be opened: {error.strerror}. {remedy}.") from None
    check_size(len(content), "The file")
    content = _unpack(content, notes)
    for start, kind in UNSUPPORTED.items():
        if re.match(start, content):
            raise InputError(f"The file is {kind}.")
    return content
