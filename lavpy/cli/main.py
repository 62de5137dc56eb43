"""Running a command, with messages in place of tracebacks."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

from lavpy.cli.arguments import parse_flags
from lavpy.cli.commands import Flags, Outcome, read_model_file, run_check, run_compare, run_efa, run_fit
from lavpy.cli.hints import with_flags
from lavpy.cli.pictures import Picture
from lavpy.errors import LavpyError, LavpyWarning

_FAULT, _BAD_INPUT, _NO_CONVERGENCE, _INTERRUPTED = 1, 2, 3, 130
_COMMANDS = {"fit": run_fit, "compare": run_compare, "check": run_check}


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        return _run(arguments)
    finally:
        _write_to_standard_error("")  # what argparse could not write would otherwise change the exit code


def _run(arguments: Sequence[str] | None) -> int:
    flags = parse_flags(arguments)
    command, style = flags.pop("command"), flags.pop("format")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows code page cannot hold every name
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    with warnings.catch_warnings(action="always", category=LavpyWarning):
        warnings.showwarning = lambda message, *_, **__: _tell("warning", with_flags(str(message)))
        try:
            outcome = _outcome(command, flags, style)
            _print(outcome.text)
            codes = [_saved(picture) for picture in outcome.pictures]
        except BrokenPipeError:  # while a workbook was being written
            _discard(sys.stdout)
            return 0
        except KeyboardInterrupt:
            return _INTERRUPTED
        except Exception as error:
            return _reported(error)
    return max(codes, default=0) or (0 if outcome.converged else _NO_CONVERGENCE)


def _outcome(command: str, flags: Flags, style: str) -> Outcome:
    if command == "efa":
        return run_efa(flags, style)
    return _COMMANDS[command](read_model_file(flags.pop("model")), flags, style)


def _print(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        _discard(sys.stdout)


def _saved(picture: Picture) -> int:
    """Save the picture, and return the exit code that its success or failure calls for."""
    try:
        picture.save()
    except Exception as error:
        return _reported(error)
    return 0


def _reported(error: Exception) -> int:
    if isinstance(error, LavpyError):
        _tell("error", with_flags(str(error)))
        return _BAD_INPUT
    _tell("unexpected error", f"{type(error).__name__}: {error}")
    return _FAULT


def _tell(kind: str, message: object) -> None:
    _write_to_standard_error(f"lavpy: {kind}: {message}\n")


def _write_to_standard_error(text: str) -> None:
    """Write the text if possible. A closed standard error must not change the result or the exit code."""
    if sys.stderr is None or sys.stderr.closed:
        return
    try:
        print(text, end="", file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Redirect a broken stream to the null device. Python flushes it again at exit, and would report the failure."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
