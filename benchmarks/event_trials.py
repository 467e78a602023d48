"""Passes with every ordinary blemish at once, half of them with one or two steps at a station, against the truth.

Each table is judged by what the manual says of its sigma. Group and phase delays keep the media towards the spacecraft,
minus a straight line between the calibrators. Delta-DOR and referenced phase are held to the geometry.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from station_trials import WIDE, solved

from dorfringe.host._simulator import Recorder, Truth
from dorfringe.host._simulator.scenario import CARRIER_HZ, Jump, Scan, Sky, dor_bands
from dorfringe.pipeline._common import is_good

SECONDS_PER_TECU = 1.34454e9 / CARRIER_HZ**2
DRIFT_NRAD_PER_H = 0.1
KINDS = ("clock_s", "if_slip_s", "sample_slip_s", "channel_cycles")


class Outcome(NamedTuple):
    seed: int
    jumps: int
    events: int  # the steps that were reported
    is_unsteady: bool  # the orbit was said to drift more than the job states
    kept: float  # the share of group delay, phase delay and Delta-DOR rows that are good
    excess: float  # the largest error of a good row, minus `undetected_s`, in sigmas
    scaled: dict[str, np.ndarray]  # by table: errors over their sigmas


def nodding(cycles, quasar_s=100, probe_s=80):
    scans = []
    start_s = 0
    for name in ["CAL", *["REF", "PROBE"] * cycles, "REF", "CAL"]:
        scans.append(Scan(name, start_s, probe_s if name == "PROBE" else quasar_s))
        start_s += scans[-1].duration_s + 30
    return tuple(scans)


def ordinary_pass(seed, stations=3, cycles=5):
    """The job states each blemish's true size, or leaves a default that is."""
    random = np.random.default_rng([23, seed])
    scans = nodding(cycles)
    hours = sum(scans[-1][1:]) / 3600
    zenith_m = random.choice([0.005, 0.05])
    reference = 10 ** random.uniform(-2.8, -2.2)
    return replace(
        WIDE,
        seed=seed,
        scans=scans,
        bands=dor_bands(4e6),
        recorders=tuple(Recorder(gain_db=gain_db) for gain_db in random.uniform(-2, 2, stations)),
        processing={
            "spectral_points": 32,
            "quasar_integration_s": 2.0,
            "orbit_drift_nrad_per_h": DRIFT_NRAD_PER_H,
            "zenith_sigma_m": float(zenith_m),
        },
        budget={"earth_orientation_m": 0.0},
        tone_dump_s=0.05,
        carrier_dbhz=random.uniform(38, 46),
        correlation={"CAL": reference * random.uniform(3, 6), "REF": reference},
        drift_hz_per_s=0.1,
        turbulence_s=random.uniform(8e-12, 35e-12),
        ripple_deg=random.uniform(0, 1.5),
        curve_deg=random.uniform(0, 15),
        channel_drift_cycles=3 / 360 * hours,
        channel_wander_deg=0.03,
        sky=Sky(
            offset_nrad=random.normal(0, 50, 2),
            drift_nrad_per_h=random.normal(0, DRIFT_NRAD_PER_H, 2),
            east_deg=random.uniform(95, 125),
            zenith_m=zenith_m,
            zenith_tecu=20.0,
            apart_s=4e-12,
            position_m=0.014,
            dispersive_deg=0.2,
            quasar_nrad=0.75,
        ),
    )


def random_pass(seed):
    random = np.random.default_rng([29, seed])
    scenario = ordinary_pass(seed, stations=int(random.integers(2, 7)), cycles=int(random.integers(4, 8)))
    jumps = []
    for _ in range(seed % 2 * random.integers(1, 3)):
        kind = random.choice(KINDS)
        low, high = (5 / 360, 0.5) if kind == "channel_cycles" else (0.1e-9, 200e-9)
        size = np.exp(random.uniform(np.log(low), np.log(high))) * random.choice([-1, 1])
        place = int(random.integers(len(scenario.recorders))), random.uniform(0, scenario.duration_s)
        jumps.append(Jump(*place, channel=int(random.integers(4)), **{str(kind): size}))
    return replace(scenario, jumps=tuple(jumps))


def _on_baseline(value, pair):
    return value(pair[1]) - value(pair[0])


def _ideal_s(truth, pair, time_s, sign):
    """The group delay for a `sign` of 1, and the phase delay for -1."""

    def seen_s(source, when_s):
        return _on_baseline(
            lambda n: truth.residual_s(source, n, when_s) + sign * SECONDS_PER_TECU * truth.tec_tecu(source, n, when_s),
            pair,
        )

    spans_s = [np.linspace(scan.start_s, sum(scan[1:]), 50) for scan in truth.scenario.scans if scan.source == "CAL"]
    line_s = np.interp(time_s, np.mean(spans_s, axis=1), [seen_s("CAL", span_s).mean() for span_s in spans_s])
    return seen_s("PROBE", time_s) - line_s


def _delay_errors(truth, solution):
    """Yield the table, some errors, their sigmas, and what an undetected step may add to them."""
    probes = solution.schedule.passes["PROBE"]
    for baseline, pair in enumerate(solution.schedule.baselines):

        def geometry_s(time_s, pair=pair):
            return _on_baseline(lambda n: truth.orbit_error_s("PROBE", n, time_s), pair)

        deltas = {index: solution.delta_dor[index, baseline] for index in probes}
        phases = [solution.phase[index, baseline] for index in probes]
        undetected_s = np.concatenate([rows.undetected_s[is_good(rows.flag)] for rows in phases])
        for index, delta in deltas.items():
            scan = solution.schedule.scans[index]
            if not delta.flag:
                error_s = delta.residual_s - geometry_s(np.array([scan.start_s + scan.middle_s]))
                yield (
                    "delta_dor",
                    error_s,
                    np.hypot(delta.budget.random_s, delta.budget.systematic_s),
                    delta.undetected_s,
                )
            group = solution.group_series([index], baseline)
            if group.time_s.size:
                in_scan_s = np.nanmax(solution.group[index, baseline].undetected_s)
                error_s = group.residual_s - _ideal_s(truth, pair, group.time_s, 1)
                yield "group_delay", error_s, group.sigma_s, in_scan_s
                weight = group.noise_sigma_s**-2
                sigma_s = np.hypot(weight.sum() ** -0.5, group.shared_sigma_s.mean())
                yield "group_delay, scan means", np.average(error_s, weights=weight), sigma_s, in_scan_s
            if referenced := solution.referenced.get((index, baseline)):
                rows = referenced.delays
                good = is_good(rows.flag)
                time_s = scan.start_s + rows.time_s[good]
                moved_s = _on_baseline(lambda n, t=time_s: truth.moved_s(n, t, truth.quasar_rad["REF"], "REF"), pair)
                error_s = rows.residual_s[good] - geometry_s(time_s) + moved_s
                yield (
                    "referenced_phase_delay",
                    error_s,
                    np.hypot(rows.sigma_s, rows.bias_sigma_s)[good],
                    np.nan_to_num(delta.undetected_s),
                )
        phase = solution.phase_series(probes, baseline)
        shape_s = _ideal_s(truth, pair, phase.time_s, -1)
        level_s = _ideal_s(truth, pair, phase.time_s, 1) - shape_s
        for arc in (phase.arc == number for number in np.unique(phase.arc)):
            error_s = (phase.residual_s - shape_s)[arc] - level_s[arc].mean()
            yield "phase_delay", error_s, phase.sigma_s[arc], undetected_s[arc]


def _ellipse_errors(truth, solution):
    """Yield the name of each kind of offset, and an offset's two errors in the units of its ellipse."""
    sky = truth.scenario.sky

    def scaled(offset, time_s, quasar_rad):
        hours = (time_s - truth.scenario.duration_s / 2) / 3600
        true_rad = (np.array(sky.offset_nrad) + np.array(sky.drift_nrad_per_h) * hours) * 1e-9 - quasar_rad
        return np.linalg.solve(np.linalg.cholesky(offset.covariance_rad2), offset.offset_rad - true_rad)

    for index, offset in solution.sky_offsets.items():
        scan = solution.schedule.scans[index]
        yield "ellipse of a scan", scaled(offset, scan.start_s + scan.middle_s, 0)
    for found in solution.cycle_passes:
        for kind, offset in found.offsets._asdict().items():
            if offset:
                yield f"ellipse of a pass, {kind}", scaled(offset, found.middle_s, truth.quasar_rad["REF"])


def outcome(truth, solution):
    scaled = defaultdict(list)
    excess = 0.0
    for table, error_s, sigma_s, undetected_s in _delay_errors(truth, solution):
        scaled[table].append(np.atleast_1d(error_s / sigma_s))
        excess = max(excess, np.max((abs(error_s) - undetected_s) / sigma_s, initial=0))
    for name, errors in _ellipse_errors(truth, solution):
        scaled[name].append(errors)
    shares = [
        np.mean(np.concatenate([is_good(np.array(rows.flag, object, ndmin=1)) for rows in table.values()]))
        for table in (solution.group, solution.phase, solution.delta_dor)
    ]
    return Outcome(
        seed=truth.scenario.seed,
        jumps=len(truth.scenario.jumps),
        events=len(solution.events),
        is_unsteady=not all(found.fits for found in solution.cycle_passes),
        kept=float(min(shares)),
        excess=float(excess),
        scaled={name: np.concatenate(parts) for name, parts in scaled.items()},
    )


def trial(scenario):
    return outcome(truth := Truth(scenario), solved(truth))


def random_trial(seed):
    return trial(random_pass(seed))


def figures(outcomes):
    """Yield each figure's name, value and bounds. Every pass has the same weight in an rms."""
    sound = [found for found in outcomes if not found.jumps]
    upset = [found for found in outcomes if found.jumps]
    yield "with a good row beyond 5 sigma and undetected_s", sum(found.excess > 5 for found in outcomes), 0, 1
    yield "share without a step that report an event", np.mean([found.events > 0 for found in sound]), 0, 0.01
    yield "share without a step that blame the orbit", np.mean([found.is_unsteady for found in sound]), 0, 0.01
    yield "share with a step that report an event", np.mean([found.events > 0 for found in upset]), 0, 1
    yield "rows kept without a step", np.mean([found.kept for found in sound]), 0.95, 1
    yield "rows kept with a step", np.mean([found.kept for found in upset]), 0.85, 1
    for name in sorted({name for found in outcomes for name in found.scaled}):
        squares = [np.mean(found.scaled[name] ** 2) for found in outcomes if np.size(found.scaled.get(name, []))]
        yield f"{name}, error / sigma, rms", np.mean(squares) ** 0.5, 0.8, 1.2
