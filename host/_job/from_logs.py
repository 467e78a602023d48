"""What the stations' Field System logs add to a job. The job's own keys prevail."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ...pipeline._common import DAY_S, NS, Integers, Mask
from ...pipeline._model import Site, fit_clock, fit_zenith_m
from .._base import PassWarning
from .._formats import StationLog, show_utc
from .schema import Job

Table = dict[str, Any]
_WEATHER_REACH_S = 2 * 3600
_CLOCK_KEYS = {"clock_offset_s", "clock_rate", "clock_quadratic_per_s", "clock_cubic_per_s2"}


class Logged(NamedTuple):
    settings: Table  # of the whole job
    zenith_m: dict[int, Polynomial]  # by station, against seconds from the job's epoch
    warnings: list[PassWarning]


def merge_logs(job: Job, logs: Mapping[int, StationLog]) -> Logged:
    """Clocks and times off source go into the job, so that a stored correlation needs no log."""
    logged = Logged(job.model_dump(by_alias=True, exclude_none=True), {}, [])
    for number, log in logs.items():
        if job.scans_at(number):
            merger = _Merger(job, number, log, logged)
            taken = [*merger.clock(), *merger.weather(), *merger.off_source()]
            logged.settings["station"][number]["taken_from_log"] = taken or ["nothing"]
    return logged


class _Merger:
    """Each method yields, in words, what it has taken from one station's log."""

    def __init__(self, job: Job, number: int, log: StationLog, logged: Logged) -> None:
        self._job = job
        self._number = number
        self._station = job.stations[number]
        self._log = log
        self._logged = logged
        scans = [job.scans[index] for index in job.scans_at(number)]
        self._scans_ns = np.array(sorted((scan.start_ns, scan.end_ns) for scan in scans))

    def _near(self, time_ns: Integers, reach_s: float) -> Mask:
        return np.asarray(abs(time_ns - time_ns.clip(self._scans_ns.min(), self._scans_ns.max())) < reach_s * NS)

    def _instant_ns(self, time_s: float) -> int:
        return self._job.epoch_s * NS + round(time_s * 1e3) * 10**6

    def _warn(self, text: str) -> None:
        self._logged.warnings.append(PassWarning(f"{self._log.name}: {text}", (self._station.id,)))

    def _exclude(self, begin_ns: int, end_ns: int) -> float:
        """Return how many seconds of the station's scans that takes."""
        lost_s = float(np.diff(self._scans_ns.clip(begin_ns, end_ns)).sum()) / NS
        if lost_s:
            span = {"start": show_utc(begin_ns), "end": show_utc(end_ns)}
            self._logged.settings["exclude"].append({"station": self._station.id, **span})
        return lost_s

    def clock(self) -> Iterator[str]:
        if self._station.model_fields_set & _CLOCK_KEYS:
            return
        log = self._log
        if not (near := self._near(log.clock_ns, DAY_S)).any():
            self._warn(
                f"no fmout-gps or gps-fmout reading within a day of the pass, so {self._station.id} has no clock"
            )
            return
        fit = fit_clock((log.clock_ns[near] - self._job.epoch_s * NS) / NS, log.early_s[near])
        first_s, last_s = (np.array([self._scans_ns.min(), self._scans_ns.max()]) - self._job.epoch_s * NS) / NS
        runs = fit.runs[max(sum(run.first_s <= first_s for run in fit.runs) - 1, 0) :]
        if 2 * fit.readings <= near.sum():
            self._warn(f"only {fit.readings} of its {near.sum()} readings of {log.counter} agree; check the clock")
        table = self._logged.settings["station"][self._number]
        table |= {
            "clock_offset_s": runs[0].offset_s,
            "clock_rate": fit.rate,
            "clock_epoch": show_utc(self._instant_ns(0)),
        }
        yield (
            f"clock_offset_s = {runs[0].offset_s:.9g} and clock_rate = {fit.rate:.3g}, "
            f"from {fit.readings} of {near.sum()} readings of {log.counter}"
        )
        for before, after in pairwise(runs):
            begin_ns = self._instant_ns(before.last_s)
            end_ns = self._instant_ns(after.first_s)
            if before.last_s < last_s and not any(begin_ns <= one.time_ns <= end_ns for one in self._station.breaks):
                step_s = after.offset_s - before.offset_s
                table["break"].append({"time": show_utc(self._between_scans(begin_ns, end_ns)), "clock_step_s": step_s})
                # No one knows on which side of the jump the data between the two readings lie.
                lost_s = self._exclude(begin_ns, end_ns)
                yield f"a clock break of {step_s:.4g} s between {show_utc(begin_ns)} and {show_utc(end_ns)}" + (
                    f", which excludes {lost_s:.0f} s of data unless the job has a break there" * bool(lost_s)
                )

    def _between_scans(self, begin_ns: int, end_ns: int) -> int:
        """Return an instant in this span that no scan holds, if there is one: a break spoils the whole of its scan."""
        edges_ns = [edge for edge in self._scans_ns.ravel().tolist() if begin_ns <= edge <= end_ns]
        free = (t for t in edges_ns if not ((self._scans_ns[:, 0] < t) & (t < self._scans_ns[:, 1])).any())
        return next(free, (begin_ns + end_ns) // 2)

    def weather(self) -> Iterator[str]:
        model = self._job.model
        log = self._log
        near = self._near(log.weather_ns, _WEATHER_REACH_S)
        if near.any() and self._station.position_m and model.troposphere and not (model.table or model.im):
            site = Site(np.array(self._station.position_m))
            curve = fit_zenith_m(site, (log.weather_ns[near] - self._job.epoch_s * NS) / NS, log.weather[near])
            if curve is None:
                self._warn(
                    f"its weather is not plausible at {site.height_m:.0f} m above the ellipsoid, and is not used"
                )
            else:
                self._logged.zenith_m[self._number] = curve
                unless = ", unless zenith_delays has one" * bool(model.zenith_delays)
                yield f"a zenith delay of {curve(curve.domain.mean()):.3f} m, from {near.sum()} readings{unless}"

    def off_source(self) -> Iterator[str]:
        if lost_s := sum(self._exclude(*span_ns) for span_ns in self._log.off_source_ns if span_ns[0] < span_ns[1]):
            yield f"{lost_s:.0f} s of its scans off source, which are excluded"
