"""Files that appear whole, and folders with one writer at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


@contextmanager
def whole_file(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """A place to write that takes `path`'s name only if the writing ends well."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        if durable:
            with draft.open("rb") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_new(path: Path, text: str, *, overwrite: bool) -> None:
    """For a file that the user named: something else of that name is not replaced unasked."""
    if path.is_dir() or (path.exists() and not overwrite and path.read_bytes() != text.encode()):
        raise InputError(f"{path}: already exists; choose another name, or give --overwrite")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The system lets go when the process ends, however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("a")
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"{folder}: cannot be the output folder: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing to this folder") from None
        yield
