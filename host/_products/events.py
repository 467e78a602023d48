"""The steps and rates that the estimation found, for the summary and in words."""

import math
from typing import Any

from ...pipeline._common import NS
from ...pipeline._estimation import Event
from ...pipeline._observables import Solution
from .._formats import show_utc
from .._job import Job

_WORDS = {
    "clock": "the clock stepped, or the IF's samples slipped,",
    "sample_slip": "the samples of all channels slipped",
    "channel_slip": "the samples of one channel slipped",
    "channel_phase": "the phase of one channel stepped",
    "phase": "the phase of all channels stepped",
    "retune": "the channels' phases were reset, or the clock stepped by more than they can resolve,",
    "no_fringe": "something broke, since a calibrator scan has data and no fringe,",
}
_SCALES = {"s": (1e9, "ns"), "cycles": (360, "degrees")}


def is_harmless(event: Event) -> bool:
    """These are common, and move no group delay."""
    return event.kind in ("phase", "clock_rate", "clock_steered", "phase_cal") and not event.rivals


def _utc(job: Job, time_s: float) -> str:
    return show_utc(job.epoch_s * NS + round(time_s * 1e3) * 10**6)


def event_entry(job: Job, solution: Solution, event: Event) -> dict[str, Any]:
    has_size = math.isfinite(event.size)
    return {
        "station": job.stations[event.stations[0]].id,
        "kind": event.kind,
        "size": float(event.size) if has_size else None,
        "sigma": float(event.sigma) if has_size else None,
        "unit": event.unit or None,
        "after_utc": _utc(job, event.after_s),
        "before_utc": _utc(job, event.before_s),
        "channel_low_hz": solution.receivers.channels[event.channel].low_hz if event.channel >= 0 else None,
        "other_stations": [job.stations[station].id for station in event.stations[1:]],
        "other_kinds": list(event.rivals),
    }


def describe_event(job: Job, solution: Solution, event: Event) -> str:
    station = job.stations[event.stations[0]]
    names = " or ".join(job.stations[number].id for number in event.stations)
    between = f"between {_utc(job, event.after_s)} and {_utc(job, event.before_s)}"
    if event.kind == "phase_cal":
        return f"The phase-cal of {names} stepped {between}, and the sources did not. That step is not applied."
    if event.kind == "clock_steered":
        return (
            f"The rate of the clock at {names} changed by {event.size:.2g} {between}. The error budget allows for it."
        )
    if not event.is_step:
        # Either may be the likelier, so both remedies are given unless the group delay has decided.
        sky_hz = solution.receivers.channels[0].low_hz
        offset_hz = event.size * (1 if event.kind == "oscillator" else sky_hz)
        if is_harmless(event):
            return (
                f"The clock at {names} runs at {event.size:.3g} beyond its clock_rate. That was estimated and removed."
            )
        return (
            f"A fringe rate of {abs(offset_hz):.3g} Hz at {names} is not shown by the group delay to be a clock's. "
            f"If the oscillators are off, set oscillator_offset_hz = {station.oscillator_offset_hz + offset_hz:.4g} "
            f"for {station.id}; if the clock is, set clock_rate."
        )
    text = f"Calibration break: at {names} " if not is_harmless(event) else f"At {names} "
    text += _WORDS[event.kind]
    if event.channel >= 0:
        text += f" (at {solution.receivers.channels[event.channel].low_hz / 1e6:.2f} MHz)"
    if event.unit and event.sigma < abs(event.size):
        scale, unit = _SCALES[event.unit]
        text += f" by {event.size * scale:.4g} +- {event.sigma * scale:.2g} {unit}"
    text += f" {between}."
    if event.rivals:
        text += f" Other kinds of step fit about as well: {', '.join(event.rivals)}."
    if event.kind == "no_fringe":
        return text + " If a clock jumped, declare a [[station.break]] with its clock_step_s."
    return text + " The step is subtracted, and rows between those times are flagged."


def raised_errors(job: Job, solution: Solution) -> list[dict[str, Any]]:
    """For the summary: each error source that the data raised, in any part of the pass."""
    entries = []
    for name in dict.fromkeys(raised.name for raised in solution.raised):
        alike = [raised for raised in solution.raised if raised.name == name]
        stations = sorted({station for raised in alike for station in raised.stations})
        factor = float(f"{max(raised.factor for raised in alike):.2g}")
        entries.append({"source": name, "stations": [job.stations[n].id for n in stations], "factor": factor})
    return entries
