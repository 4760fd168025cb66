"""Finished programs on disk, by a key. Whatever goes wrong here costs only time.

JAX's own cache needs a program traced and lowered before it can look it up, is a global setting,
and never replaces a damaged entry.
"""

import contextlib
import hashlib
import os
from pathlib import Path

from jaxsv._atomic import replacing
from jaxsv.errors import InputError

VARIABLE, OFF = "JAXSV_CACHE", ("off", "0", "false", "no")
MOST_BYTES, SUFFIX = 512 * 2**20, ".jaxsv-program"

chosen: Path | None = None
"""The folder that `enable_cache` was given, which the environment overrules."""


def _private(status: os.stat_result) -> bool:
    """Return whether only this user can write to a file. Windows guards it by other means."""
    return os.name == "nt" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def folder() -> Path | None:
    """Return the folder of programs, or None if it is turned off, cannot be made, or is unsafe."""
    import platformdirs

    if (named := os.environ.get(VARIABLE, "")).lower() in OFF:
        return None
    try:
        usual = chosen or platformdirs.user_cache_path("jaxsv", appauthor=False)
        place = Path(named or usual).expanduser()
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        (programs := place / "programs").mkdir(mode=0o700, exist_ok=True)
        return programs if _private(programs.stat()) else None
    except (OSError, RuntimeError):  # the latter where there is no home
        return None


def _seal(key: str, contents: bytes) -> bytes:
    return hashlib.sha256(key.encode() + contents).digest()


def read(key: str) -> bytes | None:
    """Return an entry, or None if it is missing, is damaged, or could be another user's."""
    if (place := folder()) is None:
        return None
    try:
        with (path := place / f"{key}{SUFFIX}").open("rb") as file:
            if not _private(os.fstat(file.fileno())):
                return None
            seal, contents = file.read(32), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        path.touch()  # so that it counts as recently used
    return contents if seal == _seal(key, contents) else None


def write(key: str, contents: bytes) -> None:
    """Add or replace an entry, and drop the least recently used beyond the limit."""
    if (place := folder()) is None:
        return
    with contextlib.suppress(OSError, InputError):
        remove(key)
        with replacing(place / f"{key}{SUFFIX}") as stream:
            os.chmod(stream.name, 0o600)
            stream.write(_seal(key, contents) + contents)
        _prune(place)


def remove(key: str) -> None:
    """Delete an entry, if it is there."""
    if (place := folder()) is not None:
        with contextlib.suppress(OSError):
            (place / f"{key}{SUFFIX}").unlink()


def _prune(place: Path) -> None:
    entries = []
    for path in [*place.glob(f"*{SUFFIX}"), *place.glob(".jaxsv-*.tmp")]:
        with contextlib.suppress(OSError):  # another process may be pruning too
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
