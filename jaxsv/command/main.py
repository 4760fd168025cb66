"""Running one command: its streams, its warnings and its exit status."""

import contextlib
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from jaxsv.command import actions
from jaxsv.command.arguments import make_parser, reword
from jaxsv.command.outputs import as_json, check_targets, note
from jaxsv.command.risk import risk
from jaxsv.errors import ConvergenceWarning, DataWarning, InputError, printable
from jaxsv.runner.workers import abandon

ACTIONS = {
    name: getattr(actions, name) for name in ("fit", "compare", "backtest", "forecast", "update")
} | {"risk": risk}
BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 2, 130, 141


def _answer(args: Namespace, writers: actions.Writers, warned: list[str]) -> None:
    if args.command in ("update", "risk"):
        args.out = args.out or (args.fit if args.command == "update" else args.saved)
    check_targets(args)
    result = ACTIONS[args.command](args, writers)
    text = as_json(result.data | {"warnings": warned}) if args.json else printable(result.text)
    print(text, flush=True)


def _write(writer: Callable[[str], None], name: str) -> None:
    try:
        writer(name)
    except OSError as error:
        hint = " Close any program that has it open." * isinstance(error, PermissionError)
        raise InputError(f"Cannot write {name}: {error.strerror or error}.{hint}") from None


def _attempt(command: str, step: Callable[..., None], *args: Any) -> int:
    """Take one step, report its failure, and give its exit status."""
    try:
        step(*args)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return CLOSED_PIPE
    except (InputError, OSError) as error:
        note(f"jaxsv: error: {reword(str(error), command)}")
        return BAD_INPUT
    return 0


def _run(args: Namespace) -> int:
    """Print the result, and then write each file, whatever became of the steps before."""
    seen: list[str] = []
    writers: actions.Writers = {}

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := reword(str(message), args.command)) not in seen:
            seen.append(text)
            note(f"Warning: {text}")

    with warnings.catch_warnings():
        for category in (ConvergenceWarning, DataWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        status = _attempt(args.command, _answer, args, writers, seen)
        for flag, writer in writers.items():
            if name := getattr(args, flag):
                status = _attempt(args.command, _write, writer, name) or status
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with contextlib.redirect_stderr(io.StringIO()) as complaint:  # it may quote a file's name
            args = make_parser().parse_args(argv)
    except SystemExit as stop:
        sys.stderr.write(printable(complaint.getvalue()))
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(args)
    except KeyboardInterrupt:
        note("Interrupted.")
        abandon(INTERRUPTED)
        return INTERRUPTED
