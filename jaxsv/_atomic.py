"""Writing a file so that it is either whole or as it was."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from jaxsv.errors import InputError


def as_path(name: str, path: Any) -> Path:
    """The argument `name` as a path, with `~` expanded."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{name} must be the name of a file, not {path!r}.")
    return Path(os.path.expanduser(text))


def _unwritable(path: Path, reason: object) -> InputError:
    return InputError(f"Cannot write {path}: {reason}. Choose another path.")


def open_temporary(folder: Path) -> tuple[Path, BinaryIO]:
    """A new file in a folder, at one attempt.

    The tempfile module ignores the user's umask, and on Windows it can try names for hours in a
    folder that denies writes.
    """
    path = folder / f".jaxsv-{secrets.token_hex(6)}.tmp"
    return path, path.open("xb")


def _open_beside(path: Path) -> tuple[Path, Path, BinaryIO]:
    """The file that a path or link names, and a new one in its folder."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise _unwritable(path, "it is a folder" if target.is_dir() else "it is not a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise _unwritable(path, "it is read-only")
        return target, *open_temporary(target.parent)
    except FileNotFoundError:
        raise _unwritable(path, f"the folder {path.parent} does not exist") from None
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def check_writable(path: Path) -> None:
    """Refuse a path that `replacing` would refuse, and leave it as it is."""
    _, temporary, stream = _open_beside(path)
    stream.close()
    temporary.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes take the place of `path` once the block ends without an error."""
    target, temporary, stream = _open_beside(path)
    try:
        with stream:
            with contextlib.suppress(OSError):  # there may be no old file, or no modes on its disk
                shutil.copymode(target, temporary)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
