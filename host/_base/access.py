"""The gate that every input file passes through, and the fence that the service puts round it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from .errors import InputError

_roots: ContextVar[Sequence[Path] | None] = ContextVar("roots", default=None)


class OutsideRoots(InputError):
    """A path that the service may not read."""


@contextmanager
def confined(roots: Sequence[Path]) -> Iterator[None]:
    """In this thread, only files under `roots` can be read, wherever links lead."""
    previous = _roots.set([root.resolve() for root in roots])
    try:
        yield
    finally:
        _roots.reset(previous)


def permit(path: Path, shown: object = None) -> None:
    """The refusal says nothing of what is there, or whether anything is."""
    roots = _roots.get()
    if roots is not None and ("\0" in str(path) or not any(map(Path(os.path.realpath(path)).is_relative_to, roots))):
        raise OutsideRoots(f"{shown or path}: outside the service's data roots")


def readable(path: Path) -> Path:
    """`path`, if it is an ordinary file that may and can be read."""
    permit(path)
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not an ordinary file' if path.exists() else 'no such file'}")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: no permission to read it")
    return path
