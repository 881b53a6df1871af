"""Checks of options, with messages that name the option; and other things that messages need."""

import inspect
import logging
import math
import numbers
import pkgutil
import re
import sys
import traceback
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any


class CannotRun(ValueError):
    """A user's network raised an error. It may need another device."""


def check_number(name: str, value: Any, low: float, high: float = math.inf, *, above: bool = False) -> None:
    """Require a finite real number from `low` (excluded if `above`) to `high`."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_real or value > high or value < low or (above and value == low):
        upper = "" if high == math.inf else f" and at most {high:g}"
        raise ValueError(
            f"{name} must be a number {'above' if above else 'of at least'} {low:g}{upper}, not {value!r}"
        )


def check_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> None:
    """Require a whole number from `low` to `high`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not low <= int(value) <= high:
        bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {bounds}, not {value!r}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Require one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called this package, however deep in it the cause was found."""
    frames = traceback.walk_stack(inspect.currentframe())
    modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    inside = takewhile(lambda module: module.startswith(("timepoint.", "aeon.")), modules)
    warnings.warn(message, category, stacklevel=1 + len(list(inside)))


@contextmanager
def silenced(library: str) -> Iterator[None]:
    """Without one library's log. Everyone else's goes on."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def import_from_working_folder() -> None:
    """Let a command find the classes that a user names, as under `python -m`."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def imported(path: str) -> Any:
    """What a user's own words name, such as `mine.MyNetwork`. Never call it on the words of a stored file."""
    import_from_working_folder()
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"cannot import {path} ({error}): write it as module.Class") from None


def readable(text: str) -> str:
    """A file name's bytes that are not UTF-8 become surrogates, which cannot be written. Take Latin-1."""
    if text.isascii():  # whole outputs pass through here
        return text
    return re.sub("[\udc80-\udcff]", lambda found: chr(ord(found[0]) - 0xDC00), text)
