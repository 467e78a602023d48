"""What may suddenly go wrong at a station, as alternatives to the model that the data can be tested against."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common import Array
from .error_sources import UNKNOWN_PHASE_CYCLES, ErrorSource, SeenBy
from .geometry import Geometry
from .observations import Coordinates

_SHARE_SIGMA = 0.2


class Kind(NamedTuple):
    """One way for a station's phases to change."""

    name: str
    sizes: Array  # [unknown]: the prior sigma of each of `Alternatives.partial`'s columns
    leading: int = -1  # the column whose estimate is the event's size
    unit: str = ""
    channel: int = -1  # if it is in one alone
    seen_by: SeenBy = "sky"


class Moment(NamedTuple):
    """When something happens: between two times; or in one point or epoch alone; or throughout."""

    shape: str  # "step", "point", "epoch", "ramp"; or "bend", where a ramp begins
    after_s: float
    before_s: float
    point: int = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Step(ErrorSource):
    """An alternative that has become a parameter of the model."""

    station: int
    kind: Kind
    moment: Moment
    estimate: tuple[float, float] = (np.nan, np.nan)  # of the leading column, and its sigma


class Alternatives:
    """Every kind of step at every moment of a pass."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self.moments, processes = zip(*self._moments())
        self.processes = np.transpose(processes)  # [epoch, moment]
        modes = max(len(geometry.receivers.modes), 1)
        counts = {"clock": 1, "delay": modes, "video": modes, "phase": modes}
        counts |= {"channel": geometry.channels, "slope": geometry.channels}
        self._first = dict(zip(counts, np.cumsum([0, *counts.values()]).tolist()))
        self._counts = counts
        self._viewers: tuple[SeenBy, ...] = ("sky", "both", "comb") if geometry.observations.has_combs else ("sky",)
        self._used = np.flatnonzero(geometry.in_channel(geometry.observations.coordinates).any(axis=0)).tolist()

    def _moments(self) -> Iterator[tuple[Moment, Array]]:
        """Yield each time at which a fault is tested for, with its shape as a function of the epochs.

        The shapes are a ramp over the pass, a change of rate, a step, one outlying point, and one outlying epoch. A
        spacecraft's points were cut wherever it showed a step, but a quasar's may hold one.
        """
        geometry = self._geometry
        observations = geometry.observations
        time_s = geometry.time_s
        yield Moment("ramp", time_s.min(), time_s.max()), time_s - time_s.mean()
        epochs_s = np.unique(time_s[~geometry.is_mean]).tolist()
        for before_s, at_s, after_s in zip(epochs_s, epochs_s[1:], epochs_s[2:]):
            yield Moment("bend", before_s, after_s), geometry.averaging @ np.maximum(time_s - at_s, 0)
        for begin_s in sorted({point.begin_s for point in observations.points})[1:]:
            ends_s = [point.end_s for point in observations.points if point.begin_s < begin_s]
            yield Moment("step", min(max(ends_s), begin_s), begin_s), self.after(begin_s)
        for number, (point, epoch) in enumerate(zip(observations.points, observations.mean_epoch)):
            yield Moment("point", point.begin_s, point.end_s, number), (np.arange(time_s.size) == epoch) * 1.0
            for place in range(point.time_s.size) if observations.is_quasar[number] else ():
                alone = np.arange(time_s.size) == epoch - point.time_s.size + place
                yield Moment("epoch", point.begin_s, point.end_s, number), alone * 1.0
                if place:
                    yield Moment("step", point.begin_s, point.end_s, number), self.after(point.time_s[place])

    def fringe_rate_hz(self, station: int) -> float:
        """Return how fast the quasars' phase turns at a station, against most other stations."""
        observations = self._geometry.observations
        points = [point for point, is_quasar in zip(observations.points, observations.is_quasar) if is_quasar]
        rates_hz = [
            np.median(np.delete(rate_hz[station] - rate_hz, station)[np.delete(is_measured, station)])
            for point in points
            if point.time_s.size > 1
            and (is_measured := point.carrier.is_measured[0])[station]
            and is_measured.sum() > 1
            for rate_hz in [(point.carrier.cycles[-1] - point.carrier.cycles[0]) / np.ptp(point.time_s)]
        ]
        return float(np.median(rates_hz or [0.0]))

    def has(self, shape: str) -> bool:
        return any(moment.shape == shape for moment in self.moments)

    def after(self, time_s: float) -> Array:
        return np.asarray(self._geometry.averaging @ (self._geometry.time_s >= time_s).astype(float))

    def partial(self, at: Coordinates) -> Array:
        """Return the phase for a unit of each unknown, as [phase, unknown].

        They are a delay of all bands; for each band a delay, a delay after the last mixer, and a phase; and for each
        channel a phase, and a delay after its last mixer. A band's delay turns no phase at the band's middle.
        With phase-cal they come three times: as the sky alone sees them, as both do, and as the comb alone does.
        """
        video_hz, _, from_middle_hz = self._geometry.offsets_hz(at)[:, :, None]
        band = self._geometry.in_mode(at)
        channel = self._geometry.in_channel(at)
        columns = np.hstack(
            [at.frequency_hz[:, None], band * from_middle_hz, band * video_hz, band, channel, channel * video_hz]
        )
        is_comb = np.reshape(at.is_comb, (-1, 1))
        seen = {"sky": ~is_comb, "both": True, "comb": is_comb}
        return np.hstack([columns * seen[viewer] for viewer in self._viewers])

    def seen_by(self, viewer: SeenBy, kind: Kind) -> Kind:
        """Return one of the sky's kinds as it is when phase-cal sees it too, or alone."""
        shift = sum(self._counts.values()) * self._viewers.index(viewer)
        kind = kind._replace(
            sizes=np.roll(kind.sizes, shift), leading=kind.leading + shift * bool(kind.unit), seen_by=viewer
        )
        return kind._replace(name="phase_cal", unit="") if viewer == "comb" else kind

    def _kind(self, name: str, unit: str = "", place: int | None = None, **sizes: float) -> Kind:
        """Return a kind of step, from the prior sigma of each of its terms.

        The first of `sizes` is the one that is reported. `place` picks one band or channel in every term but the phase.
        """
        vector = np.zeros(sum(self._counts.values()) * len(self._viewers))
        for column, size in sizes.items():
            first = self._first[column]
            is_one = place is not None and column != "phase"
            vector[first + (place or 0) if is_one else slice(first, first + self._counts[column])] = size
        lead = next(iter(sizes))
        channel = place if place is not None and lead in ("channel", "slope") else -1
        return Kind(name, vector, self._first[lead] + (place or 0) if unit else -1, unit, channel)

    def step_kinds(self, phase_cycles: float) -> list[Kind]:
        """Return the kinds of step that a station can have: of its clock, its samples, or its channels' phases.

        `phase_cycles` is the prior sigma of a channel's new phase. A slip of the IF's samples counts as a clock step.
        """
        bands = range(self._counts["delay"])
        kinds = [self._kind("clock", "s", band, delay=300e-9, phase=3.0) for band in bands]
        if len(bands) > 1:
            kinds.append(self._kind("clock", "s", clock=300e-9, phase=3.0))
        kinds += [self._kind("sample_slip", "s", band, video=300e-9, phase=3.0) for band in bands]
        kinds += [self._kind("channel_slip", "s", channel, slope=300e-9) for channel in self._used]
        kinds += [self._kind("channel_phase", "cycles", channel, channel=phase_cycles) for channel in self._used]
        kinds.append(self._kind("phase", "cycles", phase=3.0))
        return [*kinds, self.retune(phase_cycles)]

    def retune(self, phase_cycles: float = UNKNOWN_PHASE_CYCLES) -> Kind:
        """Nothing of the receiver is as it was."""
        return self._kind("retune", channel=phase_cycles, slope=30e-6, phase=3.0)

    @cached_property
    def kinds(self) -> dict[str, list[Kind]]:
        """Return the kinds of fault, by the shape in time with which they are tested."""
        steps = self.step_kinds(0.5)
        outliers = [self._kind("outlier", channel=0.5, slope=1e-6, delay=100e-9)]
        if self._geometry.observations.has_combs:
            # A slip comes after the comb is injected, and a maser's step before. The comb's generator can jump too.
            steps += [
                self.seen_by(viewer, kind) for viewer in self._viewers[1:] for kind in steps if kind.name != "phase"
            ]
            outliers.append(self.seen_by("comb", outliers[0]))
        return {
            "step": steps,
            "point": outliers,
            "epoch": [self._kind("glitch", phase=1.0)],
            "bend": [self._kind("clock_steered", "s/s", clock=1e-10)],
            "ramp": [self._kind("clock_rate", "s/s", clock=1e-9), self._kind("oscillator", "Hz", phase=10.0)],
        }

    def step(self, station: int, kind: Kind, moment: Moment, process: Array) -> Step:
        """A step within a quasar's point lies anywhere between two epochs, so its share in the point's mean is free."""
        used = np.flatnonzero(kind.sizes)
        terms = process[:, None]
        if moment.shape == "step" and moment.point >= 0:
            is_mean = np.arange(process.size) == self._geometry.observations.mean_epoch[moment.point]
            terms = np.column_stack([process, is_mean * _SHARE_SIGMA])
        return Step(
            name=kind.name,
            size=np.arange(self._geometry.observations.stations) == station,
            partial=lambda _, at: (self.partial(at) * kind.sizes)[:, used],
            process=terms,
            term="clock" * (moment.shape == "bend"),
            is_instrument=moment.shape != "bend",  # a maser's wander is left in the delays
            seen_by="both",  # the partial derivatives say which
            station=station,
            kind=kind,
            moment=moment,
        )

    def step_at(self, station: int, kind: Kind, time_s: float) -> Step:
        return self.step(station, kind, Moment("step", time_s, time_s), self.after(time_s))
