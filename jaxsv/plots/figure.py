"""The figure that plots are drawn on. This module imports pyplot, so import it late."""

from typing import Any

from matplotlib import pyplot
from matplotlib.figure import Figure


class FigureShownOnce(Figure):
    """A notebook shows a cell's value and then every open figure, so this one closes when shown."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def open_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches, which `pyplot.show` knows of."""
    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=FigureShownOnce)
