"""Running a command, with messages in place of tracebacks."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from lavpy.cli.arguments import parse_flags
from lavpy.cli.commands import read_model_file, run_check, run_compare, run_fit
from lavpy.errors import LavpyError, LavpyWarning

_FAULT, _BAD_INPUT, _NO_CONVERGENCE, _INTERRUPTED = 1, 2, 3, 130
_COMMANDS = {"fit": run_fit, "compare": run_compare, "check": run_check}


def main(arguments: Sequence[str] | None = None) -> int:
    flags = parse_flags(arguments)
    command, style = _COMMANDS[flags.pop("command")], flags.pop("format")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows code page cannot hold every name
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    try:
        with warnings.catch_warnings(action="always", category=LavpyWarning):
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            text, converged = command(read_model_file(flags.pop("model")), flags, style)
        print(text, end="", flush=True)
    except LavpyError as error:
        _tell("error", error)
        return _BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception as error:
        _tell("unexpected error", f"{type(error).__name__}: {error}")
        return _FAULT
    return 0 if converged else _NO_CONVERGENCE


def _tell(kind: str, message: object) -> None:
    print(f"lavpy: {kind}: {message}", file=sys.stderr)
