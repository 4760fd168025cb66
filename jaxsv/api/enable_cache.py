"""`enable_cache`: compiled programs that outlast the process."""

import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxsv._atomic import open_temporary
from jaxsv.errors import InputError
from jaxsv.runner.compiling import disk_cache

SHORTEST_COMPILATION = 0.1
"""The seconds of compiling from which JAX keeps a program. Its default, 1, misses some."""


def enable_cache(folder: str | os.PathLike | None = None) -> str:
    """Turn on JAX's own cache of compiled programs for the whole process.

    jaxsv keeps its programs on disk without this call. If you name a folder, they move to it.

    Args:
        folder: Where to keep the programs. The default is the folder that JAX has already, as from
            `JAX_COMPILATION_CACHE_DIR`, and otherwise `jaxsv` in the user's cache folder. Whoever
            can write to it can run code as you.

    Returns:
        The path of the folder.

    Raises:
        InputError: If the folder cannot be written to. Nothing has changed by then.

    Example:
        >>> sv.enable_cache("programs").endswith("programs")
        True
    """
    import platformdirs

    named = folder is not None
    if folder is None:
        folder = (
            jax.config.jax_compilation_cache_dir
            or os.environ.get("JAX_COMPILATION_CACHE_DIR")
            or platformdirs.user_cache_dir("jaxsv", appauthor=False)
        )
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a path, not {folder!r}.")
    place = os.fspath(folder)
    if "://" not in place:  # JAX also takes buckets
        place = os.path.abspath(os.path.expanduser(place))
        try:
            Path(place).mkdir(mode=0o700, parents=True, exist_ok=True)
            probe, stream = open_temporary(Path(place))
            stream.close()
            probe.unlink()
        except OSError as error:
            raise InputError(
                f"The cache folder {place} cannot be written to: {error.strerror}. Name another, "
                f"as JAX_COMPILATION_CACHE_DIR does."
            ) from None
        if named:
            disk_cache.chosen = Path(place)
    jax.config.update("jax_compilation_cache_dir", place)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", SHORTEST_COMPILATION)
    compilation_cache.reset_cache()  # JAX settles on a cache, or none, at its first compilation
    return place
