"""A progress bar for terminals and notebooks that stays out of pipes and logs."""

import sys

from tqdm import tqdm

LONG_SECONDS, MANY_GRADIENTS = 45.0, 100


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def progress_bar(total: int, description: str, show: bool | None) -> tqdm:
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


class LongRunNotice:
    """Says on standard error that the draws will take long, as soon as warm-up shows it.

    It speaks again only if warm-up goes on to double the work of a draw.
    """

    def __init__(self, draws: int) -> None:
        self._draws, self._announced = draws, 0.0

    def __call__(self, seconds: float, gradients: float) -> None:
        """Hear the seconds and the gradient evaluations that one draw will take."""
        total = seconds * self._draws
        if gradients < 2 * self._announced or total < LONG_SECONDS or sys.stderr is None:
            return
        self._announced = gradients
        span = f"{total:.0f} seconds" if total < 120 else f"{total / 60:.0f} minutes"
        text = f"jaxsv: sampling will take about {span}."
        if gradients >= MANY_GRADIENTS:
            text += (
                f" Each draw needs about {gradients:.0f} gradients. "
                f"So many often mean that the model or a prior does not suit the series."
            )
        tqdm.write(f"{text} Ctrl-C during sampling keeps the draws so far.", file=sys.stderr)
