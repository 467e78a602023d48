"""Finished slices, kept until correlation.h5 is whole, so that an interrupted run can go on."""

import ast
import zlib
from pathlib import Path

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from .._base import whole_file
from .sums import Sums


class Journal:
    """Slices are kept by name. Whoever opens it vouches that the job and the recordings are the same.

    A file has one line with each array's name, type, shape and checksum, and then their bytes. NumPy's own archives
    are copied under the interpreter lock, which held up a GPU.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.sums"

    def save(self, name: str, sums: Sums) -> None:
        data = {key: np.ascontiguousarray(array).reshape(-1).view(np.uint8) for key, array in sums.items()}
        listed = [(key, dtype_to_descr(sums[key].dtype), sums[key].shape, zlib.crc32(data[key].data)) for key in sums]
        # No flush to disk: after a power cut, the checksums reject what was lost.
        with whole_file(self._path(name), durable=False) as path, path.open("wb") as file:
            file.write(repr(listed).encode() + b"\n")
            for part in data.values():
                file.write(part.data)

    def load(self, name: str) -> Sums | None:
        sums = {}
        try:
            with self._path(name).open("rb") as file:
                for key, description, shape, checksum in ast.literal_eval(file.readline(2**16).decode()):
                    sums[key] = np.empty(shape, descr_to_dtype(description))
                    data = sums[key].reshape(-1).view(np.uint8).data
                    if file.readinto(data) < data.nbytes or zlib.crc32(data) != checksum:
                        return None
        except (OSError, ValueError, SyntaxError, TypeError):
            return None
        return sums

    def drop(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)
