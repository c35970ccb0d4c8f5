"""A progress bar on standard error that shows only once the work has proved long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

DELAY = 1.0  # seconds of work before the bar shows


@contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. `show=None` shows it on a terminal only."""
    if not (sys.stderr.isatty() if show is None else show):
        yield lambda done: None
        return
    bar = Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)
    )
    task, start = bar.add_task(label, total=total), time.monotonic()

    def advance(done: int) -> None:
        bar.advance(task, done)
        if not bar.finished and time.monotonic() - start > DELAY:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
