"""The estimation of a pass, in order: test the model, resolve the integers, and test it again with them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common import Flag, Mask
from .._measurement import NormalPoint, Receivers
from .._model import PassSchedule, ScanModel
from .carrier_ambiguities import CarrierAmbiguities
from .combs import adapt_to_combs
from .error_sources import error_sources
from .geometry import Geometry
from .least_squares import Fit
from .linear_model import Model
from .observations import Observations, Rows
from .quality import Tester
from .quasar_ambiguities import Jump, resolve_quasars
from .steps import Alternatives, Step
from .tone_ambiguities import Resolution, geometry_refutes, resolve_tones

_BEFORE_INTEGERS = ("ramp", "bend", "epoch", "step")
_EVERY_SHAPE = (*_BEFORE_INTEGERS, "point")
_WITHIN_SCANS = ("clock_wander", "turbulence", "ionospheric_waves", "plasma", "orbit_")  # what the rates can measure
_NOTABLE_FACTOR = 3.0
_ROUNDED_CYCLES = 0.5  # with a smaller sigma, the nearest integer is a better guess than the float


class Event(NamedTuple):
    """A step that was found. Times are from the job's epoch."""

    stations: tuple[int, ...]  # the likeliest first; the data cannot tell between them
    kind: str
    after_s: float
    before_s: float
    size: float = np.nan
    sigma: float = np.nan
    unit: str = ""
    channel: int = -1  # of the pass, if it is in one alone
    rivals: tuple[str, ...] = ()  # other kinds that fit about as well

    @property
    def is_step(self) -> bool:
        """Otherwise it is a rate, or a change of one, or a step that phase-cal alone saw."""
        return self.kind not in ("clock_rate", "oscillator", "clock_steered", "phase_cal")


class Raised(NamedTuple):
    """An error source that the data showed to be larger than stated."""

    name: str
    stations: tuple[int, ...]
    factor: float  # at the worst of them


class Silence(NamedTuple):
    """A calibrator scan in which a station has data and no fringe."""

    station: int
    begin_s: float
    end_s: float


@dataclass(frozen=True)
class Estimated:
    fit: Fit  # with every integer that is resolved
    rounded: Fit  # with the nearest integers between the calibrators too, which gives the best phase delays
    alternatives: Alternatives
    ambiguities: CarrierAmbiguities
    tone_rows: Rows
    has_tones: Mask  # [station, point]: its tones are resolved, and in the fit
    resolutions: dict[tuple[int, int], Resolution]  # by station and spacecraft point
    refuted: set[str]  # the spacecraft whose model is worse than the job says
    events: list[Event]
    raised: list[Raised]
    outliers: Mask  # [station, point]


def estimate(
    points: Sequence[NormalPoint],
    schedule: PassSchedule,
    models: dict[int, ScanModel],
    receivers: Receivers,
    silences: Sequence[Silence],
) -> Estimated:
    """Estimate one part of a pass from its normal points, which are in order of time.

    The phase-cal tones are tested first, and then the carriers' changes within scans, since neither needs an integer.
    Next the integers between the quasars' channels are resolved, and those between the spacecraft's tones. With them
    the model is tested for steps again. Last, the carriers' integers are resolved across the gaps.
    """
    observations = Observations(points, schedule)
    geometry = Geometry(observations, schedule, models, receivers)
    alternatives = Alternatives(geometry)
    has_quasars = bool(observations.is_quasar.any())
    model = Model(geometry, {}).with_sources(error_sources(geometry))
    resets = [
        alternatives.retune(),
        *([alternatives.seen_by("comb", alternatives.retune())] if observations.has_combs else []),
    ]
    model = model.with_sources(
        alternatives.step_at(station, kind, time_s)
        for station, breaks_s in enumerate(schedule.breaks_s)
        for time_s in breaks_s * has_quasars
        for kind in resets
    )

    model, comb_steps = adapt_to_combs(model, alternatives)

    # The carriers' changes within the scans need no integers. They show the rates, the weather and the orbit.
    rates = observations.rows(observations.row_kind == "rate").plus(observations.continuous_rows())
    tester = Tester(alternatives, model, rates, _BEFORE_INTEGERS * has_quasars, _WITHIN_SCANS)
    fit, steps = tester.adapt(Fit(model, rates))
    model = fit.model
    cautious = model.with_sources(comb_steps).with_sources(
        rival for step in steps if step.moment.shape == "ramp" for rival in tester.rivals(fit, step)
    )

    has_tones, jumps = resolve_quasars(cautious, alternatives)
    breaks = [*(_unresolved(jump) for jump in jumps if jump.is_unresolved), *_silent(observations, has_tones, silences)]
    retunes = [
        alternatives.step_at(event.stations[0], alternatives.retune(), time_s)
        for event in breaks
        for time_s in (event.after_s, event.before_s)
    ]
    model = model.with_sources(retunes)
    resolutions = _resolve_spacecraft(cautious.with_sources(retunes), alternatives, has_tones, jumps)
    refuted = _refuted(geometry, resolutions)
    for (station, number), resolution in resolutions.items():
        if resolution.by == "model" and geometry.scans[number].source in refuted:
            resolutions[station, number] = Resolution(Flag.AMBIGUOUS)
    tones = _tone_rows(observations, has_tones, resolutions)
    largest_s = max((abs(one.delay_s) for one in resolutions.values() if not one.flag), default=0.0)
    for source in (source for source in model.sizes if source.name == "orbit_offset"):
        model = model.resized(source, np.maximum(model.sizes[source], 3 * largest_s))

    rows = rates.plus(tones, observations.comb_rows())
    shapes = _EVERY_SHAPE * has_quasars
    tester = Tester(alternatives, model, rows, shapes)
    fit, steps = tester.adapt(Fit(model, rows, fit), steps)
    ambiguities = _connect(fit)
    if ambiguities.misfits:  # a gap that should hold an integer and does not is evidence too
        connected = rows.plus(ambiguities.resolved_rows(), ambiguities.rounded_rows(ambiguities.misfits))
        model = tester.with_rival_sources(fit.model)
        tester = Tester(alternatives, model, connected, shapes)
        fit, steps = tester.adapt(Fit(model, connected, fit), steps)
    model = tester.with_rival_sources(fit.model)

    # Where the data leave a step's time, kind or station open, the model takes all of them, and so do the sigmas.
    explanations = [[step, *tester.rivals(fit, step)] for step in steps]
    if steps:
        model = model.with_sources(rival for rivals in explanations for rival in _outermost(rivals[1:]))
    if model.sizes is not fit.model.sizes or ambiguities.misfits:
        fit = Fit(model, rows, fit)
        ambiguities = _connect(fit)
    rows = rows.plus(ambiguities.resolved_rows())
    fit = Fit(model, rows, fit)
    nearest = _nearest_between_calibrators(geometry, ambiguities)
    outliers = np.zeros(has_tones.shape, bool)
    for step in (step for rivals in explanations for step in rivals if step.moment.shape == "point"):
        outliers[step.station, step.moment.point] |= step.kind.seen_by != "comb"
    return Estimated(
        fit=fit,
        rounded=Fit(model, rows.plus(nearest), fit) if nearest.used.size else fit,
        alternatives=alternatives,
        ambiguities=ambiguities,
        tone_rows=tones,
        has_tones=has_tones,
        resolutions=resolutions,
        refuted=refuted,
        events=_distinct([*breaks, *filter(None, map(_event, explanations))]),
        raised=list(_raised(model)),
        outliers=outliers,
    )


def _unresolved(jump: Jump) -> Event:
    return Event((jump.step.station,), "retune", jump.after_s, jump.step.moment.before_s)


def _silent(observations: Observations, has_tones: Mask, silences: Sequence[Silence]) -> Iterator[Event]:
    """Before a station's first fringe and after its last, a calibrator without one shows that something broke."""
    for station, has in enumerate(has_tones):
        if (seen := np.flatnonzero(has)).size:
            first = observations.points[seen[0]]
            last = observations.points[seen[-1]]
            if ends_s := [one.end_s for one in silences if one.station == station and one.end_s <= first.begin_s]:
                yield Event((station,), "no_fringe", max(ends_s), first.begin_s)
            if begins_s := [one.begin_s for one in silences if one.station == station and one.begin_s >= last.end_s]:
                yield Event((station,), "no_fringe", last.end_s, min(begins_s))


def _resolve_spacecraft(
    model: Model, alternatives: Alternatives, has_tones: Mask, jumps: Sequence[Jump]
) -> dict[tuple[int, int], Resolution]:
    """Resolve the integers between the spacecraft's tones, by station and point, on the quasars' and combs'
    calibration.

    A step between two quasar scans may lie on either side of the spacecraft's scan, so both are tried.
    """
    observations = model.observations
    is_quasar = observations.is_quasar[observations.row_point]
    rows = observations.rows(is_quasar & (has_tones[:, observations.row_point] | (observations.row_kind == "rate")))
    rows = rows.plus(observations.comb_rows())
    steps = [jump for jump in jumps if not jump.is_unresolved]
    late = [jump.step for jump in steps]
    early = [alternatives.step_at(jump.step.station, jump.step.kind, jump.after_s) for jump in steps]
    return resolve_tones(model, [Fit(model.with_sources(placed), rows) for placed in (late, early)[: 1 + bool(steps)]])


def _tone_rows(observations: Observations, has_tones: Mask, resolutions: dict[tuple[int, int], Resolution]) -> Rows:
    """Return the rows across frequency that are resolved and calibrated. The spacecraft's are added to `has_tones`."""
    for (station, number), resolution in resolutions.items():
        tones = observations.tones[number]
        is_lost = np.isin(observations.coordinates.channel[tones], resolution.uncalibrated)
        observations.is_measured[station, tones[is_lost]] = False
        has_tones[station, number] = not resolution.flag and observations.is_measured[station, tones].sum() > 1
    return observations.rows(has_tones[:, observations.row_point] & (observations.row_kind != "rate"))


def _connect(fit: Fit) -> CarrierAmbiguities:
    """Resolve the carrier's integers from each point of a source to its next in the same band."""
    ambiguities = CarrierAmbiguities(fit)
    ambiguities.resolve_each(ambiguities.gaps(fit.model.geometry.carriers))
    return ambiguities


def _nearest_between_calibrators(geometry: Geometry, ambiguities: CarrierAmbiguities) -> Rows:
    """Return rows that round the carrier's integer between calibrator scans, where it is nearly but not safely
    resolved.
    """
    wanted = []
    for gap in ambiguities.gaps(geometry.carriers):
        if all(geometry.observations.points[number].scan in geometry.schedule.calibrators for number in gap):
            stations = np.flatnonzero(ambiguities.has[:, list(gap)].all(axis=1)).tolist()
            near = [
                n
                for n in stations
                if ambiguities.estimate(gap, stations[0], n).sigma < _ROUNDED_CYCLES or n == stations[0]
            ]
            if not all(ambiguities.is_resolved(gap, near[0], station) for station in near[1:]):
                wanted.append((gap, near))
    return ambiguities.rounded_rows(wanted)


def _outermost(rivals: Sequence[Step]) -> list[Step]:
    """Of each kind at each station, return the earliest and the latest. The rows between them are flagged."""
    alike: dict[object, list[Step]] = {}
    for step in sorted(rivals, key=lambda step: step.moment.before_s):
        alike.setdefault((step.station, step.kind.name, step.kind.leading, step.kind.seen_by), []).append(step)
    return [step for steps in alike.values() for step in dict.fromkeys([steps[0], steps[-1]])]


def _event(explanations: Sequence[Step]) -> Event | None:
    """Sum up a step and its rivals. An outlier is no event, unless it may be a step."""
    steps = [step for step in explanations if step.moment.shape in ("step", "ramp", "bend")]
    if not steps or explanations[0].moment.shape == "epoch":
        return None
    steps = [step for step in steps if step.kind.seen_by != "comb"] or steps
    best = steps[0]
    steps = [step for step in steps if step.moment.shape == best.moment.shape]
    return Event(
        stations=tuple(dict.fromkeys(step.station for step in steps)),
        kind=best.kind.name,
        after_s=min(step.moment.after_s for step in steps),
        before_s=max(step.moment.before_s for step in steps),
        size=best.estimate[0],
        sigma=best.estimate[1],
        unit=best.kind.unit,
        channel=best.kind.channel,
        rivals=tuple(sorted({step.kind.name for step in steps} - {best.kind.name})),
    )


def _distinct(events: Sequence[Event]) -> list[Event]:
    """Merge events of one kind, station and channel whose times overlap, and add their sizes.

    A step that is far beyond its prior, or a bend between two epochs, is added to the model in several parts.
    """
    merged: list[Event] = []
    for event in events:
        for other in [other for other in merged if (other.stations, other.kind) == (event.stations, event.kind)]:
            if other.channel == event.channel and other.after_s < event.before_s and event.after_s < other.before_s:
                merged.remove(other)
                event = event._replace(
                    after_s=min(event.after_s, other.after_s),
                    before_s=max(event.before_s, other.before_s),
                    size=event.size + other.size,
                    sigma=float(np.hypot(event.sigma, other.sigma)),
                )
        merged.append(event)
    return merged


def _raised(model: Model) -> Iterator[Raised]:
    """A spacecraft's delay is free, so what the orbit's terms had to be says nothing."""
    for source, size in model.sizes.items():
        if source.growth > 1 and not source.name.startswith("orbit_"):
            factor = size / source.size
            if stations := tuple(np.flatnonzero(factor > _NOTABLE_FACTOR).tolist()):
                yield Raised(source.name, stations, float(factor.max()))


def _refuted(geometry: Geometry, resolutions: dict[tuple[int, int], Resolution]) -> set[str]:
    """Return the sources whose a priori model the data contradict.

    The orbit is one prior for all stations, so evidence against it anywhere counts for the whole pass. That evidence is
    a delay that the signal resolved, or the delays of four or more stations that fit no offset on the sky.
    """
    refuted = {geometry.scans[number].source for (_, number), one in resolutions.items() if one.refutes_model}
    for number in np.flatnonzero(~geometry.observations.is_quasar).tolist():
        found = {
            n: resolutions[n, number] for n in range(geometry.schedule.stations) if not resolutions[n, number].flag
        }
        partial_s = geometry.partial_s[list(found), geometry.observations.mean_epoch[number]]
        modulus_s = max((one.modulus_s for one in found.values() if one.by == "model"), default=0.0)
        can_tell = len(found) > 3 and modulus_s and partial_s.any() and geometry.observations.is_quasar.any()
        if can_tell and geometry_refutes(partial_s, np.array([one.delay_s for one in found.values()]), modulus_s):
            refuted.add(geometry.scans[number].source)
    return refuted
