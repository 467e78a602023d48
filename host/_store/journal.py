"""Finished slices, kept until correlation.h5 is whole, so that an interrupted run can go on."""

import zipfile
from pathlib import Path

import numpy as np

from .._base import whole_file
from .sums import Sums


class Journal:
    """Slices are kept by name. Whoever opens it vouches that the job and the recordings are the same."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.npz"

    def save(self, name: str, sums: Sums) -> None:
        # No flush to disk: after a power cut, the archive's checksums reject what was lost.
        with whole_file(self._path(name), durable=False) as path, path.open("wb") as file:
            np.savez(file, allow_pickle=False, **sums)

    def load(self, name: str) -> Sums | None:
        try:
            with self._path(name).open("rb") as file, np.load(file) as archive:
                return dict(archive)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def drop(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)
