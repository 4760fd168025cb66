"""Running one command: its streams, its warnings and its exit status."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from jaxsv.caching import enable_cache
from jaxsv.command import actions
from jaxsv.command.arguments import make_parser, reword
from jaxsv.command.outputs import as_json, check_targets, note
from jaxsv.errors import ConvergenceWarning, DataWarning, InputError

ACTIONS = {"fit": actions.fit, "compare": actions.compare, "forecast": actions.forecast}
BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 2, 130, 141


def _run(args: Namespace) -> str:
    check_targets(args)
    try:
        enable_cache()
    except InputError as error:
        note(f"Going on without a compilation cache. {error}")
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := reword(str(message))) not in seen:
            seen.append(text)
            note(f"Warning: {text}")

    with warnings.catch_warnings():
        for category in (ConvergenceWarning, DataWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        result = ACTIONS[args.command](args)
    return as_json(result.data | {"warnings": seen}) if args.json else result.text


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        args = make_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(_run(args), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return CLOSED_PIPE
    except (InputError, OSError) as error:
        note(f"jaxsv: error: {reword(str(error))}")
        return BAD_INPUT
    except KeyboardInterrupt:
        note("Interrupted.")
        return INTERRUPTED
    return 0
