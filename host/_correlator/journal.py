"""Finished slices, kept until correlation.h5 is whole, so that an interrupted run can go on."""

import hashlib
import zipfile
from pathlib import Path

import numpy as np

from .._folder import whole_file
from .._store import Sums
from .plan import Slice


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, work: Slice) -> Path:
        track = hashlib.sha256(work.track.tobytes() if work.track else b"").hexdigest()[:12]
        return self._folder / f"{work.scan.index}-{work.first_dump}-{track}.npz"

    def save(self, work: Slice, sums: Sums) -> Path:
        # No flush to disk: after a power cut, the archive's checksums reject what was lost.
        with whole_file(self._path(work), durable=False) as path, path.open("wb") as file:
            np.savez(file, allow_pickle=False, **sums)
        return self._path(work)

    def load(self, work: Slice) -> Sums | None:
        try:
            with self._path(work).open("rb") as file, np.load(file) as archive:
                return dict(archive)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
