"""The output folder: one writer at a time, files that appear whole, and no mixing of different runs."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import InputError

CORRELATION = "correlation.h5"
RESULTS = (
    "summary.json",
    "fringes.csv",
    "group_delay.csv",
    "phase_delay.csv",
    "tone_phase_delay.csv",
    "closure.csv",
    "delta_dor.csv",
    "delta_dor.tdm",
    "report.html",
    "live_phase_delay.csv",
    "live_group_delay.csv",
    CORRELATION,
)
_UNFINISHED = ".unfinished"
Origin = dict[str, str]  # digests of what results were made from, by the name of the thing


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


def unfinished_origin(folder: Path) -> Origin | None:
    try:
        return dict(json.loads((folder / _UNFINISHED / "origin.json").read_text()))
    except (FileNotFoundError, ValueError):
        return None


def results_in(folder: Path) -> bool:
    return any((folder / name).exists() for name in RESULTS)


def refuse_other_results(folder: Path, found: Origin | None, wanted: Origin, kind: str) -> None:
    if found != wanted:
        changed = [name for name in wanted if found and found.get(name) != wanted[name]]
        cause = f"the {' and the '.join(changed)} changed since" if changed else "they are not from this job"
        raise InputError(f"{folder}: holds {kind}, and {cause}; choose another folder, or give --overwrite")


def begin_work(folder: Path, origin: Origin) -> Path:
    """The folder for unfinished work, marked with what that work is made from."""
    work = folder / _UNFINISHED
    if unfinished_origin(folder) is None:
        end_work(folder)
    work.mkdir(exist_ok=True)
    write_text(work / "origin.json", json.dumps(origin))
    return work


def end_work(folder: Path) -> None:
    # The mark goes first: slices without one are never used.
    (folder / _UNFINISHED / "origin.json").unlink(missing_ok=True)
    shutil.rmtree(folder / _UNFINISHED, ignore_errors=True)


def clear(folder: Path) -> None:
    """Remove our own files, and no others."""
    end_work(folder)
    for name in RESULTS:
        (folder / name).unlink(missing_ok=True)
