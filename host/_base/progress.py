"""Progress: a bar on a terminal, plain log lines elsewhere, and a callback for programs."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float, float], None]  # seconds of data done, and in all
log = logging.getLogger("dorfringe")


def counter(progress: Progress | None, total_s: float) -> Callable[[float], None]:
    """A function that takes each further stretch of data that is done."""
    done_s = 0.0

    def advance(step_s: float) -> None:
        nonlocal done_s
        done_s += step_s
        if progress:
            progress(total_s if done_s > total_s - 1e-6 else done_s, total_s)

    return advance


@contextmanager
def display() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _log_lines()
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} s of data [{elapsed}<{remaining}]"
    bars: list[tqdm] = []

    def draw(done_s: float, total_s: float) -> None:
        if not bars:
            bars.append(tqdm(desc="correlating", total=total_s, bar_format=layout))
        bars[0].update(done_s - bars[0].n)
        if done_s == total_s:
            bars.pop().close()

    with logging_redirect_tqdm([log]):
        try:
            yield draw
        finally:
            for bar in bars:
                bar.close()


def _log_lines() -> Progress:
    due = time.monotonic() + 5

    def write(done_s: float, total_s: float) -> None:
        nonlocal due
        if time.monotonic() >= due or done_s == total_s:
            log.info("correlated %.4g of %.4g s", done_s, total_s)
            due = time.monotonic() + 10

    return write
