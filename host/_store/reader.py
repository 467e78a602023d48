"""Reading correlation.h5, of any version. docs/outputs.md describes the format."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...pipeline._common import Channels, Comb, Line, Mask, Passbands, SkyChannel, Tones, Visibilities
from ...pipeline._model import ScanModel
from .._base import InputError, PassWarning, readable
from .._job import validate
from .sums import CELLS, PHASE_CAL, TONE_SUMS, combs_of, tones_of, visibilities_of
from .writer import FORMAT, FORMAT_VERSION, Notes, Origin

_PIECE_VALUES = 2**23  # of a spacecraft scan's sums; solving takes some 60 bytes for each
_EDGE_DUMPS = 200  # pieces begin where the rows of cells do


class Store:
    """It is the `Correlation` of a batch run."""

    def __init__(self, path: Path, file: Any) -> None:
        self._file = file
        self._channels: dict[int, Channels] = {}
        self._passbands: dict[int, Passbands] = {}
        if file.attrs.get("format") != FORMAT:
            raise InputError(f"{path}: not a dorfringe correlation file")
        if (found := file.attrs["version"]) > FORMAT_VERSION:
            raise InputError(f"{path}: format version {found} needs a newer dorfringe")
        self.job = validate(path, json.loads(file["job"][()]))
        self.backend: str = file.attrs["backend"]
        self.origin: Origin = json.loads(file.attrs["origin"])
        notes = {name: json.loads(file[name][()]) for name in Notes._fields if name in file}
        for name in ("warnings", "job_warnings"):
            notes[name] = [PassWarning.from_json(stored) for stored in notes.get(name, ())]
        self.notes = Notes(**notes)
        self.job_text: str = file["job_text"][()].decode()

    @property
    def is_open(self) -> bool:
        return bool(self._file)

    def channels(self, index: int) -> Channels:
        if index not in self._channels:
            self._channels[index] = self._read_channels(index)
        return self._channels[index]

    def _read_channels(self, index: int) -> Channels:
        # Version 1 has one list for all scans, without polarisations.
        place = self._file if self._file.attrs["version"] == 1 else self._file[f"scans/{index}"]
        low_hz, width_hz = (place[name][()].tolist() for name in ("channel_low_hz", "channel_width_hz"))
        hands = place["channel_polarisation"].asstr()[()] if "channel_polarisation" in place else [""] * len(low_hz)
        return tuple(map(SkyChannel, low_hz, width_hz, hands))

    def passbands(self, index: int) -> Passbands:
        if index not in self._passbands:
            stored = self.scan(index).get("passbands")
            found = Passbands(*(stored[name][()] for name in Passbands._fields)) if stored else self._implied(index)
            self._passbands[index] = found
        return self._passbands[index]

    def _implied(self, index: int) -> Passbands:
        """Before version 3, a station's filter is taken to end where its power spectrum or the channel does."""
        job = self.job
        scan = job.scans[index]
        low_hz, width_hz = np.reshape([channel[:2] for channel in self.channels(index)], (-1, 2)).T
        shares = np.tile([0.0, 1.0], (len(job.stations), low_hz.size, 1))
        if (power := self.get(index, "power")) is not None:
            shares += np.stack([(power > 0).argmax(axis=2), -(power > 0)[..., ::-1].argmax(axis=2)], 2) / power.shape[2]
        listed = (job.channels_of(job.in_mode(station, scan.mode)) for station in job.stations)
        is_real = np.array([np.isin(2 * width_hz, [one.sample_rate_hz for one in channels]) for channels in listed])
        return Passbands(
            edges_hz=low_hz[:, None] + width_hz[:, None] * shares,
            is_complex=~is_real,
            is_linear=np.zeros(is_real.shape, bool),
            delay_rate=self.model(index).rates_at_ends([station.clock_from(scan.start_ns) for station in job.stations]),
            shift_hz=np.zeros(low_hz.size),
        )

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
        pair = self.job.baselines[baseline]
        return visibilities_of(group, baseline, pair, *times_s, self.channels(index), self.passbands(index))

    def combs(self, index: int) -> dict[int, Comb]:
        rows = self.get(index, PHASE_CAL)
        return {} if rows is None else combs_of(rows)

    def tones(
        self, index: int, dumps: slice = slice(None), entered: Mask | None = None, *, with_cells: bool = True
    ) -> Tones:
        group = self._file[f"scans/{index}"]
        nominal_hz = self.job.source_of(self.job.scans[index]).nominal_hz
        dump_s = float(group.attrs["dump_s"])
        assert nominal_hz is not None
        first, end, _ = dumps.indices(len(group["value"]))
        sums = {name: group[name][dumps] for name in TONE_SUMS if name in group}
        if with_cells and CELLS in group:
            dump = np.rint(group[CELLS].fields("start_s")[()] / dump_s)
            if (rows := np.flatnonzero((dump >= first) & (dump < end))).size:
                sums[CELLS] = group[CELLS][rows[0] : rows[-1] + 1][rows - rows[0]]
        tones = tones_of(sums, dump_s, nominal_hz, self.lines(index), first * dump_s, entered)
        return tones._replace(passbands=self.passbands(index)) if tones.cells else tones

    def pieces(self, index: int, overlap_s: float) -> Iterator[Tones]:
        weight = self.scan(index)["weight"]
        dump_s = float(self.scan(index).attrs["dump_s"])
        dumps = len(weight)
        overlap = math.ceil(overlap_s / dump_s / _EDGE_DUMPS) * _EDGE_DUMPS
        most = max(_PIECE_VALUES * dumps // max(weight.size, 1), 3 * overlap)
        if dumps <= most:
            yield self.tones(index)
            return
        step = math.ceil(dumps / math.ceil(dumps / (most - overlap)) / _EDGE_DUMPS) * _EDGE_DUMPS
        entered = np.any([weight[first : first + step].any(axis=(0, 1)) for first in range(0, dumps, step)], axis=0)
        for first in range(0, dumps - overlap, step):
            yield self.tones(index, slice(first, first + step + overlap), entered)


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
