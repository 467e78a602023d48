"""correlation.h5, written and read. docs/outputs.md describes the format."""

import errno
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..pipeline._common import Cells, Channels, Line, SkyChannel, Steering, Tones, Visibilities, ratio
from ..pipeline._model import ScanModel
from ._access import readable
from ._errors import InputError
from ._folder import Origin, whole_file
from ._job import validate
from ._schema import Job

FORMAT = "dorfringe correlation"
FORMAT_VERSION = 2
_SPARE_BYTES = 2**16  # for HDF5's own records
Sums = dict[str, NDArray[Any]]
# What runs along the dumps, and on which axis. All else in a slice, but its cells, is added up over the scan.
_TONE_SUMS = ("value", "weight", "carrier_hz", "steering_s", "held", "guide_hz", "shift_hz")
_DUMP_AXIS = {"cross": 1, "segments": 0} | dict.fromkeys(_TONE_SUMS, 0)
_CELLS = "cells"  # a table, to which a slice may add any number of rows
_CHUNK_BYTES = 2**18


def program_version() -> str:
    return version("dorfringe")


class Writer:
    def __init__(self, file: Any, job: Job) -> None:
        self._file, self._job = file, job
        self._dumps = 0
        self._totals: Sums = {}
        self._open: dict[str, Any] = {}

    def reserve(self, size_bytes: int) -> None:
        """HDF5 crashes the process after a write has failed, so a full disk has to be met before it writes."""
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(
                    self._file.id.get_vfd_handle(), 0, self._file.id.get_filesize() + size_bytes + _SPARE_BYTES
                )
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise

    def begin_scan(
        self,
        index: int,
        model: ScanModel,
        channels: Channels,
        first_s: float,
        dump_s: float,
        dumps: int,
        lines: Sequence[Line],
    ) -> None:
        self.reserve(len(model.tobytes()) + 100 * (len(lines) + len(channels)))
        group = self._file.create_group(f"scans/{index}")
        group.attrs.update(source=self._job.scans[index].source, first_s=first_s, dump_s=dump_s, dumps=dumps)
        for name, array in model.arrays().items():
            group[f"model/{name}"] = array
        group["channel_low_hz"] = [channel.low_hz for channel in channels]
        group["channel_width_hz"] = [channel.width_hz for channel in channels]
        group["channel_polarisation"] = [channel.polarisation for channel in channels]
        if lines:
            group["line_kind"] = [line.kind for line in lines]
            group["line_offset_hz"] = [line.offset_hz for line in lines]
            group["line_channel"] = [line.channel for line in lines]

    def put(self, index: int, name: str, array: NDArray[Any]) -> None:
        self.reserve(array.nbytes)
        self._file[f"scans/{index}/{name}"] = array

    def add(self, index: int, first_dump: int, sums: Sums) -> None:
        """Slices come in order."""
        if first_dump == 0:
            group = self._file[f"scans/{index}"]
            self._totals, self._open, self._dumps = {}, {}, int(group.attrs["dumps"])
            for name in sorted(sums.keys() & _DUMP_AXIS.keys()):
                shape = list(sums[name].shape)
                shape[_DUMP_AXIS[name]] = self._dumps
                self._open[name] = group.create_dataset(name, shape, sums[name].dtype)
            self.reserve(sum(dataset.nbytes for dataset in self._open.values()))
        for name, array in sums.items():
            if name in _DUMP_AXIS:
                end = first_dump + array.shape[_DUMP_AXIS[name]]
                self._open[name][(slice(None),) * _DUMP_AXIS[name] + (slice(first_dump, end),)] = array
            elif name == _CELLS:
                self._append(self._file[f"scans/{index}"], array)
            else:
                self._totals[name] = self._totals.get(name, 0) + array
        if end == self._dumps:
            for name, total in self._totals.items():
                self.put(index, name, total)

    def _append(self, group: Any, rows: NDArray[np.void]) -> None:
        self.reserve(rows.nbytes + 2 * max(_CHUNK_BYTES, rows.itemsize))
        if _CELLS not in group:
            chunk = max(_CHUNK_BYTES // rows.itemsize, 1)
            group.create_dataset(_CELLS, (0,), rows.dtype, maxshape=(None,), chunks=(chunk,))
        table = group[_CELLS]
        table.resize((len(table) + len(rows),))
        table[-len(rows) :] = rows


@contextmanager
def create_store(path: Path, job: Job, job_text: str, backend: str, origin: Origin) -> Iterator[Writer]:
    with whole_file(path) as draft:
        draft.write_bytes(bytes(_SPARE_BYTES))  # fails, if even the first blocks will not fit
        with h5py.File(draft, "w", locking=False) as file:
            writer, settings = Writer(file, job), job.model_dump_json(by_alias=True, exclude_none=True)
            writer.reserve(4 * (len(settings) + len(job_text)))
            file.attrs.update(format=FORMAT, version=FORMAT_VERSION, program_version=program_version())
            file.attrs.update(backend=backend, origin=json.dumps(origin))
            file["job"], file["job_text"] = settings, job_text
            yield writer


class Store:
    def __init__(self, path: Path, file: Any) -> None:
        self._file = file
        if file.attrs.get("format") != FORMAT:
            raise InputError(f"{path}: not a dorfringe correlation file")
        if (found := file.attrs["version"]) > FORMAT_VERSION:
            raise InputError(f"{path}: format version {found} needs a newer dorfringe")
        self.job = validate(path, json.loads(file["job"][()]))
        self.backend: str = file.attrs["backend"]
        self.origin: Origin = json.loads(file.attrs["origin"])

    def channels(self, index: int) -> Channels:
        # Version 1 has one list for all scans, without polarisations.
        place = self._file if self._file.attrs["version"] == 1 else self._file[f"scans/{index}"]
        low_hz, width_hz = (place[name][()].tolist() for name in ("channel_low_hz", "channel_width_hz"))
        hands = place["channel_polarisation"].asstr()[()] if "channel_polarisation" in place else [""] * len(low_hz)
        return tuple(map(SkyChannel, low_hz, width_hz, hands))

    def get(self, index: int, name: str) -> NDArray[Any] | None:
        group = self._file[f"scans/{index}"]
        return np.asarray(group[name]) if name in group else None

    def model(self, index: int) -> ScanModel:
        return ScanModel(**{name: data[()] for name, data in self._file[f"scans/{index}/model"].items()})

    def visibilities(self, index: int, baseline: int) -> Visibilities:
        group = self._file[f"scans/{index}"]
        times_s = group.attrs["first_s"], group.attrs["dump_s"]
        return visibilities_of(group, baseline, self.job.baselines[baseline], *times_s, self.channels(index))

    def tones(self, index: int, dumps: slice = slice(None)) -> Tones:
        group = self._file[f"scans/{index}"]
        columns = (
            group["line_kind"].asstr()[()],
            group["line_offset_hz"][()].tolist(),
            group["line_channel"][()].tolist(),
        )
        nominal_hz = self.job.source_of(self.job.scans[index]).nominal_hz
        assert nominal_hz is not None
        sums = {name: group[name][dumps] for name in _TONE_SUMS if name in group}
        if _CELLS in group:
            sums[_CELLS] = group[_CELLS][()]
        return tones_of(sums, float(group.attrs["dump_s"]), nominal_hz, [Line(*line) for line in zip(*columns)])


def merge(slices: Sequence[Sums]) -> Sums:
    """Consecutive slices as one."""
    parts = {name: [sums[name] for sums in slices if name in sums] for name in set().union(*slices)}
    axes = _DUMP_AXIS | {_CELLS: 0}
    return {
        name: np.concatenate(own, axes[name]) if name in axes else np.sum(own, axis=0) for name, own in parts.items()
    }


def visibilities_of(
    sums: Sums, baseline: int, pair: tuple[int, int], first_s: float, dump_s: float, channels: Channels
) -> Visibilities:
    dumps, _, points = sums["cross"].shape[1:]
    time_s = first_s + (np.arange(dumps) + 0.5) * dump_s
    frequency_hz = np.array([own.low_hz + own.width_hz * (np.arange(points) / points) for own in channels])
    power_a, power_b = (ratio(sums["power"][station], sums["power_segments"][station][:, None]) for station in pair)
    return Visibilities(
        time_s, frequency_hz, sums["cross"][baseline], sums["segments"][()][:, baseline].astype(float), power_a, power_b
    )


def _by_line(array: NDArray[Any], lines: list[int]) -> NDArray[Any]:
    """From [dump, station, line] to [station, line, dump], in blocks that stay in the cache."""
    result = np.empty((array.shape[1], len(lines), len(array)), array.dtype)
    for first in range(0, len(array), 1024):
        result[..., first : first + 1024] = array[first : first + 1024].transpose(1, 2, 0)[:, lines]
    return result


def tones_of(sums: Sums, dump_s: float, nominal_hz: float, lines: list[Line], first_s: float = 0.0) -> Tones:
    """From sums that begin `first_s` into the scan. A line is left out of the channels that it never entered."""
    entered = np.asarray(sums["weight"].any(axis=(0, 1)))
    offsets_hz = [line.offset_hz for line in lines]
    recorded_hz = {hz for hz, there in zip(offsets_hz, entered) if there}
    kept = [n for n, hz in enumerate(offsets_hz) if entered[n] or (hz not in recorded_hz and n == offsets_hz.index(hz))]
    value, weight = (_by_line(sums[name], kept) for name in ("value", "weight"))
    stations, _, dumps = value.shape
    if "held" in sums:
        steering = Steering(sums["steering_s"].T, sums["held"].T, sums["guide_hz"], sums["shift_hz"].T[kept])
    else:  # version 1 followed the carrier, and steered no station
        still, zero = np.zeros((stations, dumps)), np.zeros(dumps)
        steering = Steering(still, still == 0, zero, np.broadcast_to(zero, (len(kept), dumps)))
    cells = _cells_of(sums[_CELLS], first_s) if _CELLS in sums else None
    return Tones(dump_s, nominal_hz, [lines[n] for n in kept], sums["carrier_hz"], value, weight, steering, cells)


def _cells_of(table: NDArray[np.void], first_s: float) -> Cells:
    return Cells(float(table["dump_s"][0]), table["start_s"] - first_s, *(table[name] for name in Cells._fields[2:]))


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
