"""Files that appear whole."""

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
            with draft.open("r+b") as file:  # Windows flushes only what is open for writing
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
