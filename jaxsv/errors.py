"""The package's error and warnings, their wording, and the checks that many arguments share."""

import contextlib
import difflib
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

MOST_NAMED = 3
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""What a terminal obeys, what breaks or reverses a line, and what cannot be encoded."""


def one_line(label: object) -> str:
    """A label's text, with its control characters spelled out as Python does."""
    return CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(label))


def printable(text: str) -> str:
    """Spell out the control characters of a text, but for its line breaks."""
    return "\n".join(map(one_line, text.split("\n")))


class InputError(ValueError):
    """An argument cannot be used. The message names the cause and the remedy.

    Example:
        >>> sv.fit(y, "garch")
        Traceback (most recent call last):
        jaxsv.errors.InputError: ...
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class ConvergenceWarning(UserWarning):
    """A result cannot be trusted yet. The message says what to change.

    Example:
        To stop a script at a doubtful fit, turn the warning into an error.

        >>> import warnings
        >>> warnings.simplefilter("error", sv.ConvergenceWarning)
    """


class DataWarning(UserWarning):
    """The data can be fitted, but may not be what was meant.

    Example:
        Once you have checked the data, you can silence it.

        >>> import warnings
        >>> warnings.simplefilter("ignore", sv.DataWarning)
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the user's own line, however deep in the package the cause was found."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), category, stacklevel=level)


class Command(NamedTuple):
    """A running command, such as `jaxsv fit`, for whose user messages are worded."""

    name: str
    flag: Callable[[str, object], str]
    """Return the flag that gives an option a value, or the bare flag if the value is `...`."""


_commands: list[Command] = []
"""The innermost is last. All threads share the list, as they share the filters of warnings."""


@contextlib.contextmanager
def worded_for(command: Command) -> Iterator[None]:
    """Within this context, `spell` and `advise` address the user of a command."""
    _commands.append(command)
    try:
        yield
    finally:
        _commands.pop()


def spell(option: str, value: object = ...) -> str:
    """Spell an option for a message: `check=False` in Python, and `--no-check` in a command."""
    if _commands:
        return _commands[-1].flag(option, value)
    return f"{option}=" if value is ... else f"{option}={value!r}"


def advise(python: str, command: str, **by_command: str) -> str:
    """Choose the remedy that the user can follow: that for Python, or that for a command.

    A keyword, such as `risk=`, gives the remedy for one command that needs its own.
    """
    return by_command.get(_commands[-1].name, command) if _commands else python


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    choices = list(known)
    spelling = str(name).lower()
    swapped = [choice for choice in choices if sorted(choice) == sorted(spelling)]
    nearest = swapped or difflib.get_close_matches(spelling, choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(map(repr, choices))
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from {listed}.")


def check_choice(kind: str, name: object, known: Iterable[str]) -> str:
    """The known name that `name` spells, in any letter case."""
    choices = list(known)
    if not isinstance(name, str) or name.lower() not in choices:
        raise unknown_name(kind, name, choices)
    return name.lower()


def check_count(name: str, value: Any, least: int) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    """`value` as a bool. Strings are refused, since "False" is true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_number(name: str, value: Any, *, infinite: bool = False) -> float:
    """`value` as a float, if it is one real number."""
    single = np.isscalar(value) or getattr(value, "shape", None) == ()
    if not single or np.asarray(value).dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise InputError(f"{name} must be a finite number, not {number}.")
    return number


def first_few(messages: Mapping[Any, str]) -> str:
    """List the messages of the first few series, a line each, and count the rest."""
    lines = [f"  {one_line(name)}: {text}" for name, text in list(messages.items())[:MOST_NAMED]]
    more = len(messages) - MOST_NAMED
    return "\n".join([*lines, f"  and {more:,} more."] if more > 0 else lines)
