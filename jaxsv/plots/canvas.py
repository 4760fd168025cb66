"""Figures, panels, colours and text, styled one by one so that no global setting changes."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ParamSpec, TypeVar, cast

from jaxsv.errors import InputError, unknown_name

if TYPE_CHECKING:
    from matplotlib.artist import Artist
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
    """Return a user's text as one short line, which Matplotlib will not read as mathematics."""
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
    count: int,
    columns: int = 1,
    height: float = 2.2,
    sharey: bool = False,
    height_ratios: list[int] | None = None,
) -> tuple[Figure, list[Axes]]:
    """Open a figure of `count` panels, each `height` inches tall, and return it with them."""
    from jaxsv.plots.figure import open_figure

    rows = math.ceil(count / columns)
    figure = open_figure(WIDTH, rows * height + 0.4)
    grid = {"wspace": 0.06, "hspace": 0.04, "height_ratios": height_ratios}
    shape = rows, math.ceil(count / rows)
    axes = list(figure.subplots(*shape, sharey=sharey, squeeze=False, gridspec_kw=grid).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, [_tidy(ax) for ax in axes[:count]]


def one_panel(ax: Axes | None, height: float = 3.4) -> tuple[Figure, Axes]:
    """Return the figure and the axes to draw on: the user's, or new ones if `ax` is None."""
    from matplotlib.axes import Axes

    if ax is None:
        figure, (ax,) = new_panels(1, height=height)
        return figure, ax
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, as from plt.subplots(), not a {type(ax).__name__}."
        )
    return cast("Figure", ax.figure.figure), ax  # the whole figure, even from a subfigure


def title(target: Axes | Figure, text: str) -> None:
    """Give a panel or a figure its title. Any user's text in it must be `plain` already."""
    from matplotlib.figure import Figure

    if isinstance(target, Figure):
        target.suptitle(text, x=0.01, ha="left", fontsize="large", wrap=True)
    else:
        target.set_title(text, fontsize="medium", x=0, ha="left", wrap=True)


def legend(
    target: Axes | Figure, entries: Mapping[str, Artist | tuple[Artist, ...]], columns: int = 3
) -> None:
    """Add a legend at the top of a panel, or below a whole figure."""
    from matplotlib.figure import Figure

    whole = isinstance(target, Figure)
    if not isinstance(target, Figure):
        low, high = target.get_ylim()
        target.set_ylim(low, high + (high - low) * 0.11 * math.ceil(len(entries) / columns))
    box = target.legend(
        cast("list[Artist]", list(entries.values())),  # its annotation leaves out tuples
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
    """Write in the middle of an empty panel why it is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
    ax.set(xticks=[], yticks=[])
