"""Reading correlation.h5, of any version. docs/outputs.md describes the format."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...pipeline._common import Channels, Line, SkyChannel, Tones, Visibilities
from ...pipeline._model import ScanModel
from .._base import InputError, readable
from .._job import validate
from .sums import CELLS, TONE_SUMS, tones_of, visibilities_of
from .writer import FORMAT, FORMAT_VERSION, Notes, Origin


class Store:
    """It is the `Correlation` of a batch run."""

    def __init__(self, path: Path, file: Any) -> None:
        self._file = file
        if file.attrs.get("format") != FORMAT:
            raise InputError(f"{path}: not a dorfringe correlation file")
        if (found := file.attrs["version"]) > FORMAT_VERSION:
            raise InputError(f"{path}: format version {found} needs a newer dorfringe")
        self.job = validate(path, json.loads(file["job"][()]))
        self.backend: str = file.attrs["backend"]
        self.origin: Origin = json.loads(file.attrs["origin"])
        self.notes = Notes(**{name: json.loads(file[name][()]) for name in Notes._fields if name in file})
        self.job_text: str = file["job_text"][()].decode()

    @property
    def is_open(self) -> bool:
        return bool(self._file)

    def holds(self, index: int) -> bool:
        return True

    def channels(self, index: int) -> Channels:
        # Version 1 has one list for all scans, without polarisations.
        place = self._file if self._file.attrs["version"] == 1 else self._file[f"scans/{index}"]
        low_hz, width_hz = (place[name][()].tolist() for name in ("channel_low_hz", "channel_width_hz"))
        hands = place["channel_polarisation"].asstr()[()] if "channel_polarisation" in place else [""] * len(low_hz)
        return tuple(map(SkyChannel, low_hz, width_hz, hands))

    def scan(self, index: int) -> Any:
        """Its group, whose arrays are read as they are sliced."""
        return self._file[f"scans/{index}"]

    def lines(self, index: int) -> list[Line]:
        group = self.scan(index)
        if "line_kind" not in group:
            return []
        columns = (
            group["line_kind"].asstr()[()],
            group["line_offset_hz"][()].tolist(),
            group["line_channel"][()].tolist(),
        )
        return [Line(*line) for line in zip(*columns)]

    def get(self, index: int, name: str) -> NDArray[Any] | None:
        group = self._file[f"scans/{index}"]
        return np.asarray(group[name]) if name in group else None

    def model(self, index: int) -> ScanModel:
        return ScanModel(**{name: data[()] for name, data in self._file[f"scans/{index}/model"].items()})

    def visibilities(self, index: int, baseline: int) -> Visibilities:
        group = self._file[f"scans/{index}"]
        times_s = group.attrs["first_s"], group.attrs["dump_s"]
        return visibilities_of(group, baseline, self.job.baselines[baseline], *times_s, self.channels(index))

    def tones(self, index: int, dumps: slice = slice(None), *, with_cells: bool = True) -> Tones:
        group = self._file[f"scans/{index}"]
        nominal_hz = self.job.source_of(self.job.scans[index]).nominal_hz
        assert nominal_hz is not None
        sums = {name: group[name][dumps] for name in TONE_SUMS if name in group}
        if with_cells and CELLS in group:
            sums[CELLS] = group[CELLS][()]
        return tones_of(sums, float(group.attrs["dump_s"]), nominal_hz, self.lines(index))


@contextmanager
def open_store(path: Path) -> Iterator[Store]:
    try:
        file = h5py.File(readable(path), "r", locking=False)
    except OSError as error:
        raise InputError(f"{path}: not a readable HDF5 file ({error})") from None
    with file:
        try:
            store = Store(path, file)
        except KeyError as error:
            raise InputError(f"{path}: a part of the file is missing ({error})") from None
        yield store
