"""The entry point of both `timepoint` and `lightning`."""

import gc
import os
import sys
import warnings
from importlib import import_module
from typing import Any

from timepoint.checks import readable
from timepoint.cli.arguments import TRAINING_COMMANDS, build_parser

_USER_ERRORS = (ValueError, OSError, FloatingPointError, MemoryError)
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and give its exit status. A user's mistake gets one line on stderr."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(arguments)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except _USER_ERRORS as error:
        if os.environ.get("TIMEPOINT_DEBUG"):
            raise
        print(f"timepoint: error: {_one_line(error)}", file=sys.stderr)
        return 1


def program() -> int:
    """`main`, as a process. Most of a short command is imports, whose objects are never garbage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        return main()
    finally:
        gc.freeze()  # or else exiting walks through them all


def _dispatch(arguments: list[str]) -> int:
    # A command's module loads only once it is chosen, so that --help does not wait for torch.
    parser = build_parser()
    if arguments and arguments[0] in TRAINING_COMMANDS and arguments[1:] not in (["-h"], ["--help"]):
        _limit_spinning()
        return import_module("timepoint.cli.training").run(
            ["--help" if a == "--help-all" else a for a in arguments]
        )
    options = parser.parse_args(arguments)
    module, function = options.handler
    with import_module("timepoint.compute.progress").always_show_progress():
        return getattr(import_module(f"timepoint.cli.{module}"), function)(options) or 0


def _limit_spinning() -> None:
    """Let torch's idle threads sleep soon. On a busy machine they spin on the core that the other needs.

    OpenMP reads these once, as torch loads: the first is GNU's, and the second LLVM's and Intel's.
    """
    if "torch" not in sys.modules and "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")
        os.environ.setdefault("KMP_BLOCKTIME", "0")


def _one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return readable(f"{error.filename}: {error.strerror}")
    return " ".join(readable(str(error)).split()) or type(error).__name__


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"timepoint: warning: {' '.join(readable(str(message)).split())}", file=sys.stderr)
