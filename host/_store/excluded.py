"""Taking what a job excludes out of a scan's sums."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...pipeline._common import Array, Line, Mask
from .._job import Exclusion
from .sums import CELLS, PHASE_CAL, Sums


class Excluder(NamedTuple):
    exclusions: Sequence[Exclusion]
    baselines: Sequence[tuple[int, int]]
    lines: Sequence[Line]  # none for a quasar
    dump_s: float

    def without(self, sums: Sums, time_s: Array) -> Sums:
        """From the sums of dumps with these middles."""
        if not self.exclusions:
            return sums
        sums = sums | (self._quasar(sums, time_s) if "cross" in sums else self._spacecraft(sums, time_s))
        sums |= {PHASE_CAL: self._phase_cal(sums[PHASE_CAL])} if PHASE_CAL in sums else {}
        return sums | ({CELLS: self._cells(sums[CELLS])} if CELLS in sums else {})

    def _baselines_to(self, exclusion: Exclusion) -> Mask:
        return np.asarray(np.isin(self.baselines, exclusion.stations).any(axis=1))

    def _quasar(self, sums: Sums, time_s: Array) -> Sums:
        segments = sums["segments"].copy()
        for exclusion in self.exclusions:
            channels = np.array([exclusion.takes(channel) for channel in range(segments.shape[2])], bool)
            segments[np.ix_(exclusion.touches(time_s, self.dump_s), self._baselines_to(exclusion), channels)] = 0
        return {"cross": sums["cross"] * (segments > 0).transpose(1, 0, 2)[..., None], "segments": segments}

    def _spacecraft(self, sums: Sums, time_s: Array) -> Sums:
        weight = sums["weight"].copy()
        for exclusion in self.exclusions:
            lines = np.array([exclusion.takes(line.channel, line.offset_hz) for line in self.lines], bool)
            weight[np.ix_(exclusion.touches(time_s, self.dump_s), np.array(exclusion.stations, int), lines)] = 0
        return {"value": np.where(weight > 0, sums["value"], 0), "weight": weight}

    def _phase_cal(self, rows: NDArray[np.void]) -> NDArray[np.void]:
        rows = rows.copy()
        for exclusion in self.exclusions:
            channels = [channel for channel in np.unique(rows["channel"]).tolist() if exclusion.takes(channel)]
            is_meant = np.isin(rows["station"], exclusion.stations) & np.isin(rows["channel"], channels)
            rows["good_s"][is_meant & exclusion.touches(rows["time_s"], 2 * rows["good_s"].max())] = 0
        return rows

    def _cells(self, cells: NDArray[np.void]) -> NDArray[np.void]:
        cells, dump_s = cells.copy(), cells["dump_s"][0]
        time_s = cells["start_s"][:, None] + (np.arange(cells["looks"].shape[2]) + 0.5) * dump_s
        # A cell belongs to the listed line that it lies nearest to.
        listed_hz = np.unique([line.offset_hz for line in self.lines])
        tone_hz = listed_hz[np.abs((cells["line_hz"] + cells["offset_hz"])[:, None] - listed_hz).argmin(axis=1)]
        for exclusion in self.exclusions:
            rows = np.array([exclusion.takes(*cell) for cell in zip(cells["channel"].tolist(), tone_hz.tolist())])
            dumps = rows[:, None] & exclusion.touches(time_s, dump_s)
            cells["looks"] *= ~(self._baselines_to(exclusion)[:, None] & dumps[:, None])
        cells["cross"] *= cells["looks"] > 0
        return cells
