"""The figure that plots are drawn on. This module imports pyplot, so import it late."""

from matplotlib import pyplot
from matplotlib.figure import Figure


class FigureShownOnce(Figure):
    """A figure that closes when a notebook shows it, since it would otherwise be shown twice."""

    def _repr_mimebundle_(self, **_: object) -> None:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def open_figure(width: float, height: float) -> Figure:
    """Open an empty figure of this size in inches, which `pyplot.show` knows of."""
    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=FigureShownOnce)
