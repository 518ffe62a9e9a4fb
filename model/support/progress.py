"""A progress bar for long work, shown only on a terminal."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_T = TypeVar("_T")
_QUIET_SECONDS = 1.0
_showing = threading.Lock()


def track(items: Iterable[_T], total: int, label: str) -> Iterator[_T]:
    """Yield `items`, with a bar on standard error once a second has passed. Bars do not nest."""
    if sys.stderr is None or not sys.stderr.isatty() or not _showing.acquire(blocking=False):
        yield from items
        return
    try:
        began, remaining = time.monotonic(), iter(items)
        for done, item in enumerate(remaining, start=1):
            yield item
            if time.monotonic() - began > _QUIET_SECONDS and done < total:
                yield from _with_bar(remaining, done, total, label)
    finally:
        _showing.release()


def _with_bar(items: Iterator[_T], done: int, total: int, label: str) -> Iterator[_T]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total, completed=done)
        for item in items:
            yield item
            bar.advance(task)
