"""A stored scan's sums, as an edited job would have made them."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ...pipeline._acquisition import MAX_FRINGE_HZ
from ...pipeline._common import Array, turn
from ...pipeline._model import ScanModel
from .._job import Exclusion, Job, changed_keys, same_stations
from .excluded import Excluder
from .reader import Store
from .sums import CELLS, PHASE_CAL, Sums, point_frequencies_hz
from .writer import Writer

_LAG_SHARE = 0.02  # of a transform; a delay of this much has cost as much of the amplitude
_TURN_CYCLES = 0.1  # within a dump or across a cell, which has cost 1.6%
_LINE_DELAY_S = 1e-4  # a hundredth of a dump
_PART_BYTES = 2**26


class EditedScan:
    """Arrays by station are in the edited job's order. A station that is not in the scan is left empty."""

    def __init__(self, store: Store, old_index: int, job: Job, index: int, model: ScanModel) -> None:
        self._store = store
        self._old_index = old_index
        self._job = job
        self._index = index
        self._model = model
        self._group = store.scan(old_index)
        self._channels = store.channels(old_index)
        self._first_s, self._dump_s, self._dumps = (
            self._group.attrs[name].item() for name in ("first_s", "dump_s", "dumps")
        )
        self._stations = [number or 0 for number in same_stations(store.job, job)]
        self._passbands = store.passbands(old_index).of(self._stations)
        self._is_present = np.isin(np.arange(len(job.stations)), list(job.stays[index]))
        self._a, self._b = np.reshape(job.baselines, (-1, 2)).astype(int).T
        numbers = {pair: number for number, pair in enumerate(combinations(range(len(store.job.stations)), 2))}
        pairs = [(self._stations[a], self._stations[b]) for a, b in job.baselines]
        self._baselines = [numbers.get((min(pair), max(pair)), 0) for pair in pairs]
        self._is_reversed = np.array([a > b for a, b in pairs])
        source = job.source_of(job.scans[index])
        lines = store.lines(old_index)
        listed_hz = {0.0, *source.tone_offsets_hz, *source.subcarrier_offsets_hz}
        self._kept = [number for number, line in enumerate(lines) if line.offset_hz in listed_hz]
        self._lines = [lines[number] for number in self._kept]
        self._old_model = store.model(old_index)

    def _change_s(self, time_s: Array) -> Array:
        """What the new model and clocks add to the old, as [station, time]."""
        start_ns = self._job.scans[self._index].start_ns
        old, new = ([station.clock_from(start_ns) for station in job.stations] for job in (self._store.job, self._job))
        change_s = self._model.lateness_s(new, time_s) - self._old_model.lateness_s(old, time_s)[self._stations]
        return np.asarray(change_s * self._is_present[:, None])

    def obstacle(self) -> str | None:
        """The key that calls for the recordings again, if one does."""
        if key := next(changed_keys(self._store.job, self._old_index, self._job, self._index), None):
            return key
        time_s = self._model.time_s
        change_s = self._change_s(time_s)[self._is_present]
        most_s, most_hz = self._limits()
        sky_hz = max((channel.low_hz + channel.width_hz for channel in self._channels), default=0.0)
        apart_s = np.ptp(change_s, axis=0).max()
        fringe_hz = sky_hz * np.ptp(np.diff(change_s) / np.diff(time_s), axis=0).max()
        if apart_s <= most_s and fringe_hz <= most_hz and np.abs(change_s).max() <= _LINE_DELAY_S:
            return None
        station = np.flatnonzero(self._is_present)[np.abs(change_s).max(axis=1).argmax()]
        is_model = not np.array_equal(self._model.delay_s[station], self._old_model.delay_s[self._stations[station]])
        what = "the delay model" if is_model else "the clock (clock_offset_s or clock_rate)"
        sizes = f"a delay by {np.abs(change_s).max():.2g} s and a fringe by {fringe_hz:.2g} Hz"
        return f"{what} of {self._job.stations[station].id}, which moves {sizes},"

    def _limits(self) -> tuple[float, float]:
        """Of the changes in a baseline's delay and fringe rate that cannot have cost coherence."""
        if "cross" in self._group:
            widest_hz = max((channel.width_hz for channel in self._channels), default=1.0)
            return _LAG_SHARE * self._group["cross"].shape[3] / widest_hz, _TURN_CYCLES / self._dump_s
        # The tracker stopped a spacecraft's fringes, whatever the model.
        cell_hz = self._group[CELLS].fields("width_hz")[()].max() if CELLS in self._group else 1.0
        return min(_LINE_DELAY_S, _TURN_CYCLES / cell_hz), MAX_FRINGE_HZ

    def write(self, writer: Writer, exclusions: list[Exclusion]) -> None:
        writer.begin_scan(
            self._index,
            self._model,
            self._channels,
            self._passbands,
            self._first_s,
            self._dump_s,
            self._dumps,
            self._lines,
        )
        absent = Exclusion(np.flatnonzero(~self._is_present).tolist(), None, None, -np.inf, np.inf)
        excluder = Excluder([absent, *exclusions], self._job.baselines, self._lines, self._dump_s)
        for dumps, time_s in self._parts():
            sums = self._quasar(dumps, time_s) if "cross" in self._group else self._spacecraft(dumps, time_s)
            writer.add(self._index, dumps.start, excluder.without(sums if dumps.start else sums | self._once(), time_s))
        if "search_spectrum" in self._group:
            writer.put(self._index, "search_spectrum", self._group["search_spectrum"][()])

    def _parts(self) -> Iterator[tuple[slice, Array]]:
        largest = self._group["cross" if "cross" in self._group else "value"]
        size = max(_PART_BYTES * self._dumps // max(largest.nbytes, 1), 1)
        for first in range(0, self._dumps, size):
            dump = np.arange(first, min(first + size, self._dumps))
            yield slice(first, first + dump.size), self._first_s + (dump + 0.5) * self._dump_s

    def _once(self) -> Sums:
        names = (name for name in ("good_share", "power", "power_segments") if name in self._group)
        sums = {name: (self._group[name][()][self._stations].T * self._is_present).T for name in names}
        if PHASE_CAL in self._group and (tones := self._phase_cal()).size:
            sums[PHASE_CAL] = tones
        return sums | ({CELLS: self._cells()} if CELLS in self._group else {})

    def _phase_cal(self) -> NDArray[np.void]:
        rows = self._group[PHASE_CAL][()]
        numbers = np.full(len(self._store.job.stations), -1)
        for station in self._job.stays[self._index]:
            if self._job.stations[station].phase_cal_hz:
                numbers[self._stations[station]] = station
        rows["station"] = numbers[rows["station"]]
        return np.asarray(rows[rows["station"] >= 0])

    def _quasar(self, dumps: slice, time_s: Array) -> Sums:
        """The phase is `+2 pi frequency residual`, and the residual loses what the model has gained."""
        cross = self._group["cross"][:, dumps][self._baselines]
        segments = self._group["segments"][dumps][:, self._baselines]
        cross[self._is_reversed] = cross[self._is_reversed].conj()
        sky_hz = point_frequencies_hz(self._channels, self._passbands, cross.shape[3])
        change_s = self._change_s(time_s)
        for baseline in np.flatnonzero((change_s[self._a] != change_s[self._b]).any(axis=1)):
            cross[baseline] *= turn(
                np.multiply.outer(change_s[self._a[baseline]] - change_s[self._b[baseline]], sky_hz)
            )
        return {"cross": cross, "segments": segments}

    def _spacecraft(self, dumps: slice, time_s: Array) -> Sums:
        """The sums stay as they are: what the model has gained is taken from the tracker's steering."""
        value, weight = (self._group[name][dumps][:, self._stations][..., self._kept] for name in ("value", "weight"))
        if "held" in self._group:
            steering_s, held = (self._group[name][dumps][:, self._stations] for name in ("steering_s", "held"))
            guide_hz = self._group["guide_hz"][dumps]
            shift_hz = self._group["shift_hz"][dumps][:, self._kept]
        else:  # version 1 followed the carrier, and steered no station
            steering_s = np.zeros(value.shape[:2])
            held = np.ones(value.shape[:2], bool)
            guide_hz = np.zeros(time_s.size)
            shift_hz = np.zeros((time_s.size, len(self._kept)), np.float32)
        return {
            "value": value,
            "weight": weight,
            "carrier_hz": self._group["carrier_hz"][dumps],
            "steering_s": steering_s - self._change_s(time_s).T,
            "held": held & self._is_present,
            "guide_hz": guide_hz,
            "shift_hz": shift_hz,
            "is_tooth": self._group["is_tooth"][dumps] if "is_tooth" in self._group else np.zeros(time_s.size, bool),
        }

    def _cells(self) -> NDArray[np.void]:
        old = self._group[CELLS][()]
        columns = {name: old[name] for name in old.dtype.names} | {"power": old["power"][:, self._stations]}
        cross = old["cross"][:, self._baselines]
        looks = old["looks"][:, self._baselines]
        columns |= {"cross": np.where(self._is_reversed[:, None], cross.conj(), cross), "looks": looks}
        table = np.zeros(old.size, [(name, values.dtype, values.shape[1:]) for name, values in columns.items()])
        for name, column in columns.items():
            table[name] = column
        return table
