"""A station's software-radio files as channels: each tuning is one, and small retunes steer its oscillator."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...pipeline._common import NS, Array
from .._base import MAX_CHANNELS, InputError
from .._job import Channel, Station
from .framing import SAME_TUNING
from .index import EXTENT, FileIndex
from .radio import Capture, Radio, RadioFile

_MEAN_SAMPLES = 2**22  # and a second at most, from which the spike at 0 Hz is measured
_LOWEST_HZ = 40e3


def radio_channels(station: Station, listed: list[Channel], files: Sequence[FileIndex]) -> list[FileIndex]:
    """Return an index for each channel of each file. `listed` are the job's channels for the station."""
    if other := [index for index in files if not index.radio]:
        raise InputError(f"{other[0].path}: station {station.id} mixes {other[0].framing.name} with other formats")
    parts = list(_placed(station, listed, files))
    # A station behind a converter lists its one channel, since the radio knows only its own frequency.
    tunings_hz = [capture.sky_hz or 0.0 for _, file in parts for capture in file.captures]
    has_one_tuning = np.ptp(tunings_hz) <= 2 * SAME_TUNING * parts[0][1].rate_hz
    if station.channels and has_one_tuning and len({channel.sky_hz for channel in listed}) == 1:
        parts = [(index, _converted(file, tunings_hz[0], listed[0])) for index, file in parts]
    centres_hz: list[float] = []
    taken: dict[int, list[tuple[int, int]]] = defaultdict(list)  # the times that each thread has
    found = []
    for index, file in parts:
        by_centre: dict[float, list[Capture]] = defaultdict(list)
        for capture in file.captures:
            by_centre[_centre_hz(centres_hz, capture.sky_hz or 0.0, file.rate_hz)].append(capture)
        if len(centres_hz) > MAX_CHANNELS or min(centres_hz) < _LOWEST_HZ:
            cause = f"over {MAX_CHANNELS} channels" if min(centres_hz) >= _LOWEST_HZ else f"{min(centres_hz):g} Hz"
            raise InputError(f"{index.path}: it is tuned to {cause}; list the station's channel with its sky_hz")
        for centre_hz, captures in by_centre.items():
            channel = replace(file, captures=tuple(captures))
            thread = _free_thread(taken, centre_hz, channel)
            found.append(_indexed(index, channel, centre_hz, thread))
    return found


def _placed(
    station: Station, listed: list[Channel], files: Sequence[FileIndex]
) -> Iterator[tuple[FileIndex, RadioFile]]:
    """Yield each channel of each file, with the job's time and frequency where the file gives none.

    Files without a time follow each other from the station's `start`; or if there is one for each of several listed
    channels, they all begin there.
    """
    is_one_each = len(listed) == len(files) > 1
    next_ns = station.start_ns
    for number, index in enumerate(files):
        file = index.radio
        assert file
        captures = []
        next_ns = station.start_ns if is_one_each else next_ns
        for capture in file.captures:
            start_ns = next_ns if capture.start_ns is None else capture.start_ns
            if start_ns is None:
                raise InputError(f"{index.path}: it does not say when it begins; give station {station.id} a start")
            captures.append(capture._replace(start_ns=start_ns))
            next_ns = start_ns + round(capture.samples * NS / file.rate_hz)
        for place in range(file.channels):
            if not all(capture.sky_hz for capture in captures):
                channel = _listed_for(index.path, station, listed, file, number if is_one_each else place, is_one_each)
                tuned = [capture._replace(sky_hz=capture.sky_hz or channel.sky_hz) for capture in captures]
                yield index, replace(file, place=place, captures=tuple(tuned))
            else:
                yield index, replace(file, place=place, captures=tuple(captures))


def _listed_for(
    path: Path, station: Station, listed: list[Channel], file: RadioFile, number: int, is_one_each: bool
) -> Channel:
    if len(listed) != file.channels and not is_one_each:
        raise InputError(
            f"{path}: it does not say what it was tuned to, so station {station.id} needs {file.channels} "
            f"[[station.channel]] with sky_hz and sample_rate_hz, or one for each file; the job lists {len(listed)}"
        )
    if listed[number].sample_rate_hz != round(file.rate_hz):
        raise InputError(
            f"{path}: it has {file.rate_hz:.10g} samples a second, "
            f"but the job says sample_rate_hz = {listed[number].sample_rate_hz}"
        )
    return listed[number]


def _converted(file: RadioFile, first_hz: float, channel: Channel) -> RadioFile:
    sign = 1 if channel.sideband == "U" else -1
    captures = (one._replace(sky_hz=channel.sky_hz + sign * ((one.sky_hz or 0.0) - first_hz)) for one in file.captures)
    return replace(file, captures=tuple(captures))


def _centre_hz(centres_hz: list[float], sky_hz: float, rate_hz: float) -> float:
    """Return the known tuning that this is a small retune of; or add it to them."""
    nearest_hz = min(centres_hz, key=lambda centre_hz: abs(centre_hz - sky_hz), default=np.inf)
    if abs(nearest_hz - sky_hz) <= SAME_TUNING * rate_hz:
        return nearest_hz
    centres_hz.append(sky_hz)
    return sky_hz


def _spans_ns(file: RadioFile) -> list[tuple[int, int]]:
    starts_ns = (capture.start_ns or 0 for capture in file.captures)
    return [(ns, ns + round(one.samples * NS / file.rate_hz)) for ns, one in zip(starts_ns, file.captures)]


def _free_thread(taken: dict[int, list[tuple[int, int]]], centre_hz: float, file: RadioFile) -> int:
    """Return a thread id. They rise with frequency; two recordings at one frequency and time get consecutive ones."""
    spans_ns = _spans_ns(file)
    begin_ns = spans_ns[0][0]
    end_ns = spans_ns[-1][1]
    thread = round(centre_hz) * MAX_CHANNELS
    while any(2 * (min(end_ns, b) - max(begin_ns, a)) > min(end_ns - begin_ns, b - a) for a, b in taken[thread]):
        thread += 1
    taken[thread].append((begin_ns, end_ns))
    return thread


def first_sample(capture: Capture, rate_hz: int) -> int:
    """Return the number, counted from the year 2000, of the nominal sampling instant nearest to its start."""
    return ((capture.start_ns or 0) * rate_hz + NS // 2) // NS


def _indexed(whole: FileIndex, file: RadioFile, centre_hz: float, thread: int) -> FileIndex:
    assert isinstance(whole.framing, Radio)
    framing = replace(whole.framing, oscillator_hz=centre_hz, thread=thread)
    rate_hz = framing.rate_hz
    # Where the times of two captures overlap, the earlier one's end is in doubt.
    captures = sorted(file.captures, key=lambda capture: capture.start_ns or 0)
    for number, (before, after) in enumerate(pairwise(captures.copy())):
        room = first_sample(after, rate_hz) - first_sample(before, rate_hz)
        captures[number] = before._replace(samples=min(before.samples, room))
    file = replace(file, captures=tuple(capture for capture in captures if capture.samples))
    extents = np.concatenate([_extents(capture, rate_hz) for capture in file.captures])
    return FileIndex(
        storage=whole.storage,
        framing=framing,
        extents=extents,
        valid_frames=Counter({thread: int(extents["frames"].sum())}),
        steering=_steering(file, rate_hz, centre_hz),
        last_frame={thread: (int(extents["second"][-1]), int(extents["last"][-1]))},
        radio=replace(file, mean=_mean(file)),
    )


def _extents(capture: Capture, rate_hz: int) -> np.ndarray:
    second, first = divmod(first_sample(capture, rate_hz), rate_hz)
    edges = np.arange(0, first + capture.samples + rate_hz, rate_hz).clip(first, first + capture.samples)
    extents = np.zeros(edges.size - 1, EXTENT)
    extents["second"] = second + np.arange(extents.size)
    extents["first"] = edges[:-1] % rate_hz
    extents["frames"] = np.diff(edges)
    extents["last"] = extents["first"] + extents["frames"] - 1
    return extents


def _steering(file: RadioFile, rate_hz: int, centre_hz: float) -> Array:
    """Return a record, as `Oscillator` takes them, for each run of captures with one tuning and one sampling grid.

    No file says what a retune does to the phase. It is taken to run on, and the solver finds a jump if it does not.
    """
    records: list[list[float]] = []
    cycles = 0.0
    for capture, (begin_ns, end_ns) in zip(file.captures, _spans_ns(file)):
        second, into_ns = divmod(begin_ns, NS)
        begin_s = into_ns / NS
        end_s = (end_ns - second * NS) / NS
        lag_rate = 1 - file.rate_hz / rate_hz
        lag_s = (begin_ns * rate_hz - first_sample(capture, rate_hz) * NS) / (NS * rate_hz)
        offset_hz = (capture.sky_hz or 0.0) - centre_hz
        if records:
            last_s, last_lag_s, last_cycles, last_hz = records[-1][:4]
            since_s = second - last_s + begin_s
            if last_hz == offset_hz and abs(last_lag_s + lag_rate * since_s - lag_s) <= 1 / NS:
                records[-1][7] = second - last_s + end_s
                continue
            cycles = last_cycles + last_hz * since_s
        phase = [(cycles - offset_hz * begin_s) % 1, offset_hz, 0.0, 0.0]
        records.append([second, lag_s - lag_rate * begin_s, *phase, begin_s, end_s, lag_rate])
    return np.array(records)


def _mean(file: RadioFile) -> tuple[float, ...]:
    """Of the first capture that is long enough, so that a growing file keeps it."""
    wanted = min(round(file.rate_hz), _MEAN_SAMPLES)
    capture = max(file.captures, key=lambda capture: min(capture.samples, wanted))
    values = file.read(capture, 0, min(capture.samples, wanted))
    values = values[np.isfinite(values).all(axis=1) & values.any(axis=1)]
    return tuple(values.mean(axis=0, dtype=float).tolist()) if values.size else (0.0,)
