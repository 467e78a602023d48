"""Writing correlation.h5, slice by slice. docs/outputs.md describes the format."""

import errno
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ...pipeline._common import Channels, Line, Passbands
from ...pipeline._model import ScanModel
from .._base import PassWarning, program_version, whole_file
from .._job import Job
from .sums import CHANNEL_AXIS, DUMP_AXIS, TABLES, Sums

FORMAT = "dorfringe correlation"
FORMAT_VERSION = 3
Origin = dict[str, str]  # digests of what results were made from, by the name of the thing
_SPARE_BYTES = 2**16  # for HDF5's own records
_CHUNK_BYTES = 2**18


class Notes(NamedTuple):
    """What is kept beside the sums, each as JSON."""

    warnings: Sequence[PassWarning] = ()  # of what the recordings showed to be doubtful
    job_warnings: Sequence[PassWarning] = ()  # and of what the job and its files did
    scan_digests: Sequence[dict[str, str]] = ()  # of each scan's recordings, by station
    phase_epoch_s: int | None = None


class Writer:
    def __init__(self, file: Any, job: Job) -> None:
        self._file = file
        self._job = job
        self._dumps = 0
        self._totals: Sums = {}
        self._open: dict[str, Any] = {}

    def reserve(self, size_bytes: int) -> None:
        """HDF5 crashes the process after a write has failed, so a full disk has to be met before it writes."""
        if hasattr(os, "posix_fallocate"):
            descriptor = self._file.id.get_vfd_handle()
            # Only what is new: where the file system cannot allocate, the C library touches every block of the range.
            begin = os.fstat(descriptor).st_size
            end = self._file.id.get_filesize() + size_bytes + _SPARE_BYTES
            try:
                if end > begin:
                    os.posix_fallocate(descriptor, begin, end - begin)
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise

    def keep_notes(self, notes: Notes) -> None:
        for name, note in notes._asdict().items():
            self.reserve(len(text := json.dumps(note)))
            self._file[name] = text

    def keep_model(self, index: int, model: ScanModel) -> None:
        self.reserve(len(model.tobytes()))
        for name, array in model.arrays().items():
            self._file[f"scans/{index}/model/{name}"] = array

    def begin_scan(
        self,
        index: int,
        model: ScanModel,
        channels: Channels,
        passbands: Passbands,
        first_s: float,
        dump_s: float,
        dumps: int,
        lines: Sequence[Line],
    ) -> None:
        self.keep_model(index, model)
        self.reserve(100 * (len(lines) + len(channels)))
        group = self._file[f"scans/{index}"]
        group.attrs.update(source=self._job.scans[index].source, first_s=first_s, dump_s=dump_s, dumps=dumps)
        group["channel_low_hz"] = [channel.low_hz for channel in channels]
        group["channel_width_hz"] = [channel.width_hz for channel in channels]
        group["channel_polarisation"] = [channel.polarisation for channel in channels]
        for name, array in passbands._asdict().items():
            self.put(index, f"passbands/{name}", array)
        if lines:
            group["line_kind"] = [line.kind for line in lines]
            group["line_offset_hz"] = [line.offset_hz for line in lines]
            group["line_channel"] = [line.channel for line in lines]

    def put(self, index: int, name: str, array: NDArray[Any]) -> None:
        self.reserve(array.nbytes)
        self._file[f"scans/{index}/{name}"] = array

    def add(self, index: int, first_dump: int, sums: Sums, first_channel: int = 0) -> None:
        """Slices come in order of time. Those of a quasar may come for one run of channels after another."""
        group = self._file[f"scans/{index}"]
        if first_dump == 0:
            self._totals = {}
        if first_dump == first_channel == 0:
            self._create(group, sums)
        for name, array in sums.items():
            if name in DUMP_AXIS:
                end = first_dump + array.shape[DUMP_AXIS[name]]
                self._write(name, array, first_dump, first_channel)
            elif name in TABLES:
                self._append(group, name, array)
            else:
                self._totals[name] = self._totals.get(name, 0) + array
        if end == self._dumps:
            for name, total in self._totals.items():
                is_shared = first_channel and name not in CHANNEL_AXIS
                self._write(name, total + self._open[name][()] if is_shared else total, 0, first_channel)

    def _create(self, group: Any, sums: Sums) -> None:
        self._open = {}
        self._dumps = int(group.attrs["dumps"])
        for name in sorted(sums.keys() - {*TABLES}):
            shape = list(sums[name].shape)
            for axes, size in ((DUMP_AXIS, self._dumps), (CHANNEL_AXIS, len(group["channel_low_hz"]))):
                if name in axes:
                    shape[axes[name]] = size
            self._open[name] = group.create_dataset(name, shape, sums[name].dtype)
        self.reserve(sum(dataset.nbytes for dataset in self._open.values()))

    def _write(self, name: str, array: NDArray[Any], first_dump: int, first_channel: int) -> None:
        """Assigning to a slice of the dataset takes ten times as long."""
        firsts = {DUMP_AXIS.get(name): first_dump, CHANNEL_AXIS.get(name): first_channel}
        dataset = self._open[name].id
        space = dataset.get_space()
        space.select_hyperslab(tuple(firsts.get(axis, 0) for axis in range(array.ndim)), array.shape)
        dataset.write(h5py.h5s.create_simple(array.shape), space, np.ascontiguousarray(array))

    def _append(self, group: Any, name: str, rows: NDArray[np.void]) -> None:
        self.reserve(rows.nbytes + 2 * max(_CHUNK_BYTES, rows.itemsize))
        if name not in group:
            chunk = max(_CHUNK_BYTES // rows.itemsize, 1)
            group.create_dataset(name, (0,), rows.dtype, maxshape=(None,), chunks=(chunk,))
        table = group[name]
        table.resize((len(table) + len(rows),))
        table[-len(rows) :] = rows


@contextmanager
def create_store(path: Path, job: Job, job_text: str, backend: str, origin: Origin) -> Iterator[Writer]:
    with whole_file(path) as draft:
        draft.write_bytes(bytes(_SPARE_BYTES))  # fails, if even the first blocks will not fit
        with h5py.File(draft, "w", locking=False) as file:
            writer = Writer(file, job)
            settings = job.model_dump_json(by_alias=True, exclude_none=True)
            writer.reserve(4 * (len(settings) + len(job_text)))
            file.attrs.update(format=FORMAT, version=FORMAT_VERSION, program_version=program_version())
            file.attrs.update(backend=backend, origin=json.dumps(origin))
            file["job"] = settings
            file["job_text"] = job_text
            yield writer
