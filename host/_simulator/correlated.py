"""What a perfect correlator would give, from closed forms: for long passes and Monte Carlo runs of pure lines."""

import tomllib
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...pipeline._common import Line, Passbands, SkyChannel
from ...pipeline._model import ScanModel, model_times_s
from .._job import Exclusion, Job, validate
from .._store import CORRELATION, PHASE_CAL, PHASE_CAL_ROW, Excluder, Sums, Writer, create_store
from .observation import job_text
from .scenario import Floats, Scan
from .truth import Truth

# The share of a weak signal's power over noise that survives quantisation.
EFFICIENCY = {1: 2 / np.pi, 2: 0.8825, 4: 0.9885, 8: 1.0, 16: 1.0}
_COMB_PIECE_S = 0.25
_STEP_RAD = 1e-7
_DISTANCE_M = 2e11


def _noise(random: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    """Complex, of unit power."""
    return (random.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)).view(np.complex64)[..., 0]


def _phasor(cycles: Floats) -> NDArray[np.complex64]:
    radians = (2 * np.pi * (cycles % 1)).astype(np.float32)
    return np.asarray(np.cos(radians) + 1j * np.sin(radians))


def _phase_cycles(truth: Truth, source: str, station: int, channel: int, sky_hz: Floats, time_s: Floats) -> Floats:
    """What is left at a station once the model is taken out."""
    late_s = truth.residual_s(source, station, time_s) + truth.unknown_clock_s(station, time_s)
    cycles = truth.response(source, station, channel, sky_hz, time_s)[0] - sky_hz * late_s
    if truth.has_filters:
        rate = truth.model_s(source, station, time_s + 0.5) - truth.model_s(source, station, time_s - 0.5)
        cycles += truth.filter_cycles(station, channel, sky_hz * (1 - rate))
    return np.asarray(cycles)


def _lines(truth: Truth, time_s: float) -> list[Line]:
    scenario = truth.scenario
    stretch = 1 + float(truth.offset_hz(np.array(time_s))) / scenario.carrier_hz
    lines = [Line("carrier", 0.0, 0), *(Line("subcarrier", hz, 0) for hz in scenario.subcarrier_offsets_hz)]
    lines += [Line("tone", hz, 0) for hz in scenario.tone_offsets_hz]
    return [
        line._replace(channel=channel)
        for channel, band in enumerate(scenario.bands)
        for line in lines
        if 0 < (scenario.carrier_hz + line.offset_hz) * stretch - band.low_hz < band.width_hz
    ]


def _spacecraft(truth: Truth, lines: list[Line], time_s: Floats, random: np.random.Generator) -> Sums:
    scenario = truth.scenario
    carrier_hz = scenario.carrier_hz + truth.offset_hz(time_s)
    strengths_dbhz = dict(scenario.lines())
    value = _noise(random, (time_s.size, len(scenario.recorders), len(lines)))
    jitter_cycles = truth.jitter_cycles(time_s)
    for station, recorder in enumerate(scenario.recorders):
        for number, (_, offset_hz, channel) in enumerate(lines):
            scale = 1 + offset_hz / scenario.carrier_hz
            density_hz = 10 ** ((strengths_dbhz.get(offset_hz, -np.inf) + recorder.gain_db) / 10)
            snr = (EFFICIENCY[recorder.bits] * density_hz * scenario.tone_dump_s) ** 0.5
            amplitude = snr * truth.visible(station, time_s)
            cycles = scale * jitter_cycles + _phase_cycles(truth, "PROBE", station, channel, scale * carrier_hz, time_s)
            value[:, station, number] += amplitude * _phasor(cycles)
    return {
        "value": value,
        "weight": np.ones(value.shape, np.float32),
        "carrier_hz": carrier_hz,
        "steering_s": np.zeros(value.shape[:2]),
        "held": np.ones(value.shape[:2], bool),
        "guide_hz": np.zeros(time_s.size),
        "shift_hz": np.zeros((time_s.size, len(lines)), np.float32),
    }


def _quasar(truth: Truth, scan: Scan, time_s: Floats, dump_s: float, points: int, random: np.random.Generator) -> Sums:
    scenario = truth.scenario
    source = scan.source
    passbands = _passbands(truth, scan)
    pairs = list(combinations(range(len(scenario.recorders)), 2))
    stations = len(scenario.recorders)
    segments = np.array([max(int(band.width_hz * dump_s / points), 1) for band in scenario.bands])
    cross = (
        _noise(random, (len(pairs), time_s.size, segments.size, points)) * np.sqrt(segments, dtype=np.float32)[:, None]
    )
    for channel, band in enumerate(scenario.bands):
        sky_hz = band.low_hz + passbands.shift_hz[channel] + np.arange(points) * band.width_hz / points
        waves = []
        for station, recorder in enumerate(scenario.recorders):
            over_noise = (
                10 ** (recorder.gain_db / 10) * scenario.correlation[source] / (1 - scenario.correlation[source])
            )
            amplitude = float(EFFICIENCY[recorder.bits] * over_noise / (1 + over_noise) * segments[channel]) ** 0.5
            place = (sky_hz * (1 - passbands.delay_rate[station].mean()) - band.low_hz) / band.width_hz
            passed = amplitude * ((place >= 0) & (place < 1)).astype(np.float32)
            waves.append(passed * _phasor(_phase_cycles(truth, source, station, channel, sky_hz, time_s[:, None])))
        for baseline, (a, b) in enumerate(pairs):
            if (a, b) not in scenario.resolved:
                cross[baseline, :, channel] += waves[a] * waves[b].conj()
    total = np.tile(segments * time_s.size, (stations, 1))
    return {
        "cross": cross,
        "segments": np.tile(segments, (time_s.size, len(pairs), 1)),
        "power": np.repeat(total[..., None], points, axis=2).astype(float),
        "power_segments": total,
    }


def _phase_cal(truth: Truth, scan: Scan, begin_s: float, end_s: float, random: np.random.Generator) -> Sums:
    """Between two times from the scan's start."""
    time_s = np.arange(begin_s + _COMB_PIECE_S / 2, end_s, _COMB_PIECE_S)
    tables = []
    for station, recorder in enumerate(truth.scenario.recorders):
        amplitude = (EFFICIENCY[recorder.bits] * 10 ** (recorder.phase_cal_dbhz / 10) * _COMB_PIECE_S) ** 0.5
        for channel, band in enumerate(truth.scenario.bands):
            for sky_hz, cycles in truth.comb(station, channel, band, scan.start_s + time_s):
                value = amplitude * _phasor(cycles) + _noise(random, time_s.shape)
                columns = np.broadcast_arrays(time_s, sky_hz, value, _COMB_PIECE_S, station, channel)
                tables.append(np.rec.fromarrays(list(columns), PHASE_CAL_ROW))
    return {PHASE_CAL: np.concatenate(tables)} if tables and time_s.size else {}


def _model(truth: Truth, scan: Scan) -> ScanModel:
    time_s = model_times_s(scan.duration_s)
    stations = range(len(truth.scenario.recorders))
    model = ScanModel(time_s, np.array([truth.model_s(scan.source, s, scan.start_s + time_s) for s in stations]))
    if not truth.scenario.sky:
        return model
    middle_s = np.array(scan.start_s + scan.duration_s / 2)
    towards = truth.direction(scan.source, middle_s)
    model = replace(
        model,
        elevation_rad=np.array([truth.elevation_rad(scan.source, s, middle_s) for s in stations]),
        sun_elevation_rad=np.ones(len(stations)),
        projected_m=truth.position_m - np.outer(truth.position_m @ towards, towards),
        direction=truth.direction(scan.source, np.zeros(())),
        sun_direction=np.array([0.0, 0.0, -1.0]),
    )
    if scan.source != "PROBE":
        return model
    moved_s = [[truth.moved_s(s, scan.start_s + time_s, step) for step in np.eye(2) * _STEP_RAD] for s in stations]
    return replace(
        model, partial_s=np.transpose(moved_s, (0, 2, 1)) / _STEP_RAD, distance_m=np.full(time_s.size, _DISTANCE_M)
    )


def _passbands(truth: Truth, scan: Scan) -> Passbands:
    scenario = truth.scenario
    stations = range(len(scenario.recorders))
    edges_hz = np.tile([(low_hz, low_hz + width_hz) for low_hz, width_hz in scenario.bands], (len(stations), 1, 1))
    ends_s = scan.start_s + np.array([0.0, scan.duration_s])
    rates = [
        truth.model_s(scan.source, n, ends_s + 0.5) - truth.model_s(scan.source, n, ends_s - 0.5) for n in stations
    ]
    shift_hz = edges_hz[0, :, 0] * np.median(np.mean(rates, axis=1))
    never = np.zeros(edges_hz.shape[:2], bool)
    return Passbands(edges_hz, is_complex=never, is_linear=never, delay_rate=np.array(rates), shift_hz=shift_hz)


def write_correlation(truth: Truth, folder: Path) -> Path:
    scenario = truth.scenario
    path = folder / CORRELATION
    folder.mkdir(parents=True, exist_ok=True)
    text = job_text(scenario)
    job = validate(path, tomllib.loads(text))
    with create_store(path, job, text, "simulated", {}) as writer:
        for index, scan in enumerate(scenario.scans):
            write_scan(truth, writer, job, index, _model(truth, scan), np.ones(len(job.stations), bool), scan)
    return path


def write_scan(
    truth: Truth,
    writer: Writer,
    job: Job,
    index: int,
    model: ScanModel,
    present: NDArray[np.bool_],
    scan: Scan | None = None,
) -> None:
    """Write one of the job's scans, at the stations that are `present`. By default it is the scenario's only one."""
    scenario = truth.scenario
    scan = scan or scenario.scans[0]
    is_spacecraft = scan.source == "PROBE"
    dump_s = scenario.tone_dump_s if is_spacecraft else job.processing.quasar_integration_s
    dumps = int(scan.duration_s / dump_s + 1e-6)
    random = scenario.random(2, index)
    lines = _lines(truth, scan.start_s + scan.duration_s / 2) if is_spacecraft else []
    channels = tuple(SkyChannel(*band) for band in scenario.bands)
    writer.begin_scan(index, model, channels, _passbands(truth, scan), 0.0, dump_s, dumps, lines)
    absent = [Exclusion(np.flatnonzero(~present).tolist(), None, None, -np.inf, np.inf)] * (not present.all())
    excluder = Excluder(absent, job.baselines, lines, dump_s)
    step = 20_000 if is_spacecraft else 200
    for first in range(0, dumps, step):
        time_s = scan.start_s + (np.arange(first, min(first + step, dumps)) + 0.5) * dump_s
        if is_spacecraft:
            sums = _spacecraft(truth, lines, time_s, random)
        else:
            sums = _quasar(truth, scan, time_s, dump_s, job.processing.spectral_points, random)
        sums |= _phase_cal(truth, scan, first * dump_s, (first + time_s.size) * dump_s, random)
        sums = excluder.without(sums, time_s - scan.start_s)
        writer.add(index, first, sums | {"good_share": present * time_s.size / dumps})
