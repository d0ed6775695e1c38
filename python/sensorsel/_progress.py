"""A progress bar on standard error, drawn only when asked for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float], None]


@contextmanager
def progress_bar(enabled: bool, description: str) -> Iterator[Report | None]:
    """Gives a function to call with the share that is done."""
    if not enabled:
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), auto_refresh=False) as bar:
        task, drawn = bar.add_task(description, total=1), 0.0

        def report(share: float) -> None:
            nonlocal drawn
            if time.monotonic() - drawn > 0.1:
                bar.update(task, completed=min(max(share, 0), 1), refresh=True)
                drawn = time.monotonic()

        yield report
        bar.update(task, completed=1)
