"""Folders with one writer at a time, with the system's locks or without them."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from .errors import InputError

_BEAT_S = 0.25
_SILENCE_S = 5.0  # a mark that stays the same for this long was left by a process that has ended


@contextmanager
def locked(folder: Path, *, wait: bool = False) -> Iterator[bool]:
    """Hold the folder, and tell whether its file system has locks. A process lets go however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("ab")
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"{folder}: cannot be the output folder: {error.strerror}") from None
    with lock, ExitStack() as stack:
        try:
            if not (has_locks := _flock(lock, wait)):
                stack.enter_context(_marked(folder / ".held", wait))
        except (BlockingIOError, FileExistsError):
            raise InputError(f"{folder}: another run is writing to this folder") from None
        yield has_locks


def _flock(file: IO[bytes], wait: bool) -> bool:
    """False where there are no such locks: on Windows, and on NFS or Lustre as they are often mounted."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise
    except (ImportError, AttributeError, OSError):
        return False
    return True


@contextmanager
def _marked(mark: Path, wait: bool) -> Iterator[None]:
    """A file that its holder keeps changing. Unlike a process number or a time, that can be judged from any node."""
    while _is_beating(mark):
        if not wait:
            raise FileExistsError(mark)
    mark.touch(exist_ok=False)
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_BEAT_S):
            with suppress(OSError), mark.open("r+b") as file:
                file.write(os.urandom(8))

    (heart := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        heart.join()
        with suppress(OSError):
            mark.unlink()


def _is_beating(mark: Path) -> bool:
    """A mark that is not is removed."""
    with suppress(FileNotFoundError):
        first = mark.read_bytes()
        end_s = time.monotonic() + _SILENCE_S
        while mark.read_bytes() == first:
            if time.monotonic() > end_s:
                mark.unlink()
                return False
            time.sleep(_BEAT_S)
        return True
    return False
