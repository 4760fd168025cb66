"""The container of saved fits of any kind: groups of arrays, and a header of JSON values."""

import contextlib
import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.io.atomic import replacing
from jaxsv.runner.storage import MOST_BYTES

FORMAT = 1
HDF5, CLASSIC = b"\x89HDF\r\n\x1a\n", b"CDF"
HEADER = "jaxsv"
"""The group that holds the header, and lists the arrays that belong to the fit."""
REMEDY = "Restore it from a copy, or fit and save again."


class Group(NamedTuple):
    """Each variable is (dimensions, numbers). Coordinates and attributes are not read back."""

    variables: Mapping[str, tuple[tuple[str, ...], HostArray]]
    coords: Mapping[str, Any] = {}
    attrs: Mapping[str, str] = {}


class Contents(NamedTuple):
    """What a file holds, with its arrays by group and name."""

    kind: str
    header: dict[str, Any]
    arrays: dict[str, dict[str, HostArray]]


def _digest(array: HostArray) -> str:
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return hashlib.sha256(little.data).hexdigest()


def write(path: Path, kind: str, header: dict[str, Any], groups: Mapping[str, Group]) -> None:
    """Write the file atomically."""
    import xarray

    from jaxsv import __version__

    digests = {
        name: {key: _digest(array) for key, (_, array) in group.variables.items()}
        for name, group in groups.items()
    }
    text = json.dumps(header | {"arrays": digests}, allow_nan=False)
    encoded = np.frombuffer(text.encode(), np.uint8)
    attrs = {"jaxsv_format": FORMAT, "jaxsv_kind": kind, "jaxsv_version": __version__}
    datasets = {name: xarray.Dataset(dict(g.variables), *g[1:]) for name, g in groups.items()}
    datasets[HEADER] = xarray.Dataset(
        {"header": ("byte", encoded)}, {}, {"sha256": _digest(encoded)}
    )
    # HDF5 does not recover from a full disk, so it writes to memory.
    image = io.BytesIO()
    xarray.Dataset(attrs=attrs).to_netcdf(image, engine="h5netcdf")
    for name, dataset in datasets.items():
        encoding = {"header": {"zlib": True}} if name == HEADER else {}
        if dataset.data_vars:
            image.seek(0)
            dataset.to_netcdf(image, "a", group=name, engine="h5netcdf", encoding=encoding)
    with replacing(path) as stream:
        stream.write(image.getbuffer())


@contextlib.contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Blame the file for an error in the block. HDF5 reports damage by errors of many types."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged or cut short. {REMEDY}") from error


def _foreign(path: Path, what: str) -> InputError:
    return InputError(f"{path} is {what}, not a saved fit. Pass a file that fit.save wrote.")


def _open(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            raise _foreign(path, "a folder" if path.is_dir() else "a device or a pipe")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _check_start(path: Path, start: bytes) -> None:
    if start.startswith(CLASSIC):
        raise _foreign(path, "another program's netCDF file")
    if not start or not HDF5.startswith(start):
        raise _foreign(path, "in a format other than netCDF" if start else "empty")


def _check_format(path: Path, attrs: Mapping[str, Any]) -> None:
    if "jaxsv_format" not in attrs:
        raise _foreign(path, "another program's netCDF file")
    if (found := int(attrs["jaxsv_format"])) > FORMAT:
        raise InputError(
            f"{path} has format {found}, which is newer than the format {FORMAT} that this "
            f"release reads. Upgrade jaxsv."
        )


def read(path: Path) -> Contents:
    """Read all of a file into memory, and check it against its digests."""
    import h5netcdf

    room = MOST_BYTES

    def checked(group: Any, name: str, digest: str) -> HostArray:
        nonlocal room
        variable = group.variables[name]
        room -= np.prod(variable.shape, dtype=float) * variable.dtype.itemsize
        if room < 0:
            raise InputError(f"{path} claims more memory than any fit may use. {REMEDY}")
        array = np.asarray(variable[...])
        if _digest(array) != digest:
            raise InputError(f"{path} is damaged: {name!r} is not as it was saved. {REMEDY}")
        return array.astype(bool) if variable.attrs.get("dtype") == "bool" else array

    with _open(path) as stream, decoding(path):
        _check_start(path, stream.read(len(HDF5)))
        with h5netcdf.File(stream, "r") as file:
            _check_format(path, file.attrs)
            text = checked(file[HEADER], "header", file[HEADER].attrs["sha256"])
            header = json.loads(text.tobytes())
            arrays = {
                group: {name: checked(file[group], name, digest) for name, digest in listed.items()}
                for group, listed in header.pop("arrays").items()
            }
            return Contents(str(file.attrs["jaxsv_kind"]), header, arrays)
