"""A progress bar for terminals and notebooks that stays out of pipes and logs."""

import sys
from typing import Any

from tqdm import tqdm


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def progress_bar(total: int, description: str, show: bool | None) -> Any:
    """A bar to use in a `with` block. With `show=None` it appears only where a person watches."""
    notebook = _in_notebook()
    stream = sys.stdout if notebook else sys.stderr  # notebooks paint standard error red
    if show is None:
        show = notebook or (stream is not None and stream.isatty())
    return tqdm(
        total=total,
        desc=description,
        file=stream,
        disable=not show,
        leave=False,
        bar_format="{desc} {percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}",
        smoothing=0.3,
    )
