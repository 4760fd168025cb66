"""Figures, panels, colours and text, styled one by one so that no global setting changes."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, cast

from jaxsv.errors import InputError, unknown_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, RED, ORANGE, GREY, PALE = "#1f62a8", "#c8372d", "#e08a1e", "#9aa0a6", "#b8bdc2"
PALETTE = (BLUE, ORANGE, "#2a9d78", "#9a5fb4", RED, "#57b4e0")
WIDTH = 9.0
LONGEST_TEXT = 70

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def checks_options(plot: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a plot refuse an unknown option with an `InputError`, before any figure opens."""
    arguments = inspect.signature(plot).parameters

    @functools.wraps(plot)
    def checked(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        known = [name for name, given in arguments.items() if given.default is not given.empty]
        for name in options.keys() - arguments.keys():
            if name == "ax":
                raise InputError("This plot has several panels, so it takes no ax. Leave it out.")
            if not known:
                raise InputError(f"Unknown option {name!r}. This plot takes none.")
            raise unknown_name("option", name, known)
        return plot(*args, **options)

    return checked


def plain(text: object, longest: int = LONGEST_TEXT) -> str:
    """Users' text on one line, which Matplotlib will not read as mathematics."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > longest:  # the ends of a name tell the most
        line = f"{line[: longest // 2]}…{line[-(longest // 2) + 1 :]}"
    return line.replace("$", r"\$")


def _tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize="small")
    ax.grid(axis="y", color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def new_panels(
    count: int, columns: int = 1, height: float = 2.2, **grid: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `height` inches tall. `grid` goes to `Figure.subplots`."""
    from jaxsv.plots.figure import open_figure

    rows = math.ceil(count / columns)
    figure = open_figure(WIDTH, rows * height + 0.4)
    grid["gridspec_kw"] = {"wspace": 0.06, "hspace": 0.04}
    axes = list(figure.subplots(rows, math.ceil(count / rows), squeeze=False, **grid).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, [_tidy(ax) for ax in axes[:count]]


def one_panel(ax: Axes | None, height: float = 3.4) -> tuple[Figure, Axes]:
    """The user's axes and their figure, or else new ones."""
    from matplotlib.axes import Axes

    if ax is None:
        figure, (ax,) = new_panels(1, height=height)
        return figure, ax
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, as from plt.subplots(), not a {type(ax).__name__}."
        )
    return cast("Figure", ax.figure.figure), ax  # the whole figure, even from a subfigure


def title(target: Any, text: str) -> None:
    """Head a panel or a whole figure. Users' parts of the text must be `plain` already."""
    if hasattr(target, "suptitle"):
        target.suptitle(text, x=0.01, ha="left", fontsize="large", wrap=True)
    else:
        target.set_title(text, fontsize="medium", x=0, ha="left", wrap=True)


def legend(target: Any, entries: dict[str, Any], columns: int = 3) -> None:
    """Name the artists of a panel, at its top, or those of a figure, below it."""
    whole = hasattr(target, "suptitle")
    if not whole:
        low, high = target.get_ylim()
        target.set_ylim(low, high + (high - low) * 0.11 * math.ceil(len(entries) / columns))
    box = target.legend(
        list(entries.values()),
        [" "] * len(entries),  # Matplotlib may drop a label that starts with an underscore
        loc="outside lower center" if whole else "upper left",
        ncols=min(len(entries), 6 if whole else columns),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set_text(plain(name))


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
    ax.set(xticks=[], yticks=[])
