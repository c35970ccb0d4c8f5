"""A progress bar on standard error that shows only once the work has proved long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Timer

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
    task = bar.add_task(label, total=total)
    timer = Timer(DELAY, bar.start)
    timer.start()
    try:
        yield lambda done: bar.advance(task, done)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
