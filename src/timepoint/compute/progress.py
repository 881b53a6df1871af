"""Progress bars on stderr, for work that turns out to be long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_QUIET_SECONDS = 2.0
_always: ContextVar[bool] = ContextVar("always_show_progress", default=False)


class _Bar(tqdm):
    monitor_interval = 0  # no helper thread, which would outlive the work and make a later fork unsafe


def progress_bar(title: str, total: int) -> tqdm:
    """A bar that appears after two seconds, on a terminal or inside `always_show_progress`."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return _Bar(
        desc=title,
        total=total,
        delay=_QUIET_SECONDS,
        mininterval=0.1 if on_terminal else 5.0,
        leave=False,
        disable=not (on_terminal or _always.get()),
        bar_format="{desc}: {percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}",
    )


@contextmanager
def always_show_progress() -> Iterator[None]:
    """Show bars even when stderr is a file or a pipe."""
    token = _always.set(True)
    try:
        yield
    finally:
        _always.reset(token)
