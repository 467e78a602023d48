"""The long fuzz run: each parser in a process of its own, with a memory cap and a limit on each input.

Usage: python fuzz.py [SECONDS_EACH [AT_ONCE]]
"""

import faulthandler
import itertools
import logging
import os
import resource
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from fuzz_targets import TARGETS, survives

MEMORY_BYTES = 2**30
HANG_S = 60


def fuzz(name, duration_s):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    logging.disable()
    crashes, loaded, end_s = {}, 0, time.monotonic() + duration_s
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.takewhile(lambda _: time.monotonic() < end_s, itertools.count()):
            faulthandler.dump_traceback_later(HANG_S, exit=True)
            try:
                loaded += survives(name, seed, Path(folder))
            except Exception as error:
                own = [
                    frame
                    for frame in traceback.extract_tb(error.__traceback__)
                    if "site-packages" not in frame.filename
                ][-1]
                crashes.setdefault(
                    (own.filename, own.lineno, type(error)),
                    f"  seed {seed}: {own.filename}:{own.lineno}: {error!r:.200}",
                )
    faulthandler.cancel_dump_traceback_later()
    print(
        f"{name}: {seed + 1} inputs, {loaded} loaded, {len(crashes)} kinds of crash",
        *crashes.values(),
        sep="\n",
        flush=True,
    )
    return len(crashes)


if __name__ == "__main__":
    duration_s, at_once = [*map(int, sys.argv[1:]), *(600, os.cpu_count())[len(sys.argv) - 1 :]]
    with ProcessPoolExecutor(at_once) as pool:
        sys.exit(any(list(pool.map(fuzz, TARGETS, itertools.repeat(duration_s)))))
