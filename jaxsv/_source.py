"""A digest of the package's source files, taken before any other module of it is imported.

It stands for the code in memory, so it is withdrawn once a file changes: a reload or a late
import could then mix old code with new.
"""

import hashlib
from pathlib import Path

_ROOT = Path(__file__).resolve().parent
_FILES = sorted(path for path in _ROOT.rglob("*.py") if path.stem.isidentifier())


def _stamps() -> list[tuple[int, int]]:
    return [(status.st_mtime_ns, status.st_size) for status in map(Path.stat, _FILES)]


def _hash_files() -> str:
    digest = hashlib.sha256()
    for path in _FILES:
        digest.update(f"\0{path.relative_to(_ROOT).as_posix()}\0".encode() + path.read_bytes())
    return digest.hexdigest()


_STAMPS, _DIGEST = _stamps(), _hash_files()


def source_digest() -> str | None:
    """Return the digest, or None if a file has changed or there are none, as in a zip archive."""
    try:
        return _DIGEST if _FILES and _stamps() == _STAMPS else None
    except OSError:  # a file was deleted
        return None
