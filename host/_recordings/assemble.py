"""Matching a station's files to the job's channels, and refusing a recording that disagrees with the job."""

from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np

from .._base import InputError
from .._job import Channel, Station
from .frame_rate import check_rate, ends_of_seconds
from .framing import SAME_TUNING, SelfDescribed
from .index import FileIndex
from .recording import Recording
from .streams import as_streams, have_shared_threads
from .threads import Input, Thread
from .vdif import THREAD_IDS


def assemble(station: Station, channels: list[Channel], files: list[FileIndex]) -> Recording:
    files = [index for index in files if index.valid_frames]
    if not files:
        return Recording([], [])
    if other := [index for index in files if index.framing.name != files[0].framing.name]:
        raise InputError(
            f"{other[0].path}: station {station.id} mixes {other[0].framing.name} with {files[0].framing.name}"
        )
    if isinstance(files[0].framing, SelfDescribed):
        return Recording(files, _retuned(_described_inputs(channels, files), station))
    if not channels:
        raise InputError(f"{files[0].path}: the job lists no channels for station {station.id}; add [[channel]] tables")
    files, layouts = _choose_threads(station, len(channels), files)
    inputs: list[Input] = []
    for thread_id, index in layouts.items():
        listed = channels[len(inputs) :][: index.framing.encoding.channels]
        if len({channel.sample_rate_hz for channel in listed}) > 1:
            raise InputError(
                f"{index.path}: the channels of thread {thread_id} share frames, "
                f"but station {station.id} gives them different sample rates"
            )
        thread = Thread(thread_id, index.framing, listed[0].sample_rate_hz)
        share = min(file.framing.channels_in_share for file in files)
        for place, channel in enumerate(listed):
            inputs.append(Input(channel, replace(thread, first_place=place // share * share), place))
    threads = {entry.thread.id: entry.thread for entry in inputs}
    ends = ends_of_seconds(files)
    for index in files:
        in_file = [threads[t] for t in index.valid_frames if t in threads]
        for thread in in_file:
            _check_layout(index, thread, layouts[thread.id])
        if in_file:
            check_rate(index, max(in_file, key=lambda thread: thread.frames_per_s), ends)
    return Recording(files, _retuned(inputs, station))


def _retuned(inputs: list[Input], station: Station) -> list[Input]:
    """With the oscillators where they truly are."""
    sky_hz = (entry.channel.sky_hz + station.oscillator_offset_hz for entry in inputs)
    return [
        replace(entry, channel=entry.channel.model_copy(update={"sky_hz": hz})) for entry, hz in zip(inputs, sky_hz)
    ]


def _described_inputs(channels: list[Channel], files: list[FileIndex]) -> list[Input]:
    """The files say what each channel is. The job adds the polarisation, and for a software radio the sideband."""
    firsts = {index.framing.thread: index for index in reversed(files) if isinstance(index.framing, SelfDescribed)}
    if files[0].radio:  # its threads are in order of frequency
        channels = sorted(channels, key=lambda channel: channel.sky_hz)
    inputs = []
    for place, (thread_id, first) in enumerate(sorted(firsts.items())):
        assert isinstance(first.framing, SelfDescribed)
        thread = Thread(thread_id, first.framing, first.framing.rate_hz)
        for index in files:
            if thread_id in index.valid_frames:
                _check_layout(index, thread, first)
        channel = Channel.model_construct(sky_hz=first.framing.oscillator_hz, sample_rate_hz=thread.sample_rate_hz)
        if len(channels) == len(firsts):
            listed = channels[place]
            is_this = first.radio and abs(listed.sky_hz - channel.sky_hz) <= SAME_TUNING * thread.sample_rate_hz
            keys = {"polarisation", "sideband", "centred"} if is_this else {"polarisation"}
            channel = channel.model_copy(update=listed.model_dump(include=keys))
        inputs.append(Input(channel, thread, 0, 0.0 if first.radio else float(np.rint(first.steering[0, 3]))))
    return inputs


def _choose_threads(
    station: Station, channels: int, files: list[FileIndex]
) -> tuple[list[FileIndex], dict[int, FileIndex]]:
    """Return the files; and the threads that hold so many channels, in rising order, each with a file that has it."""
    for numbered in chain([files], as_streams(files)):
        for layouts in _possible_threads(station, numbered):
            if sum(index.framing.encoding.channels for index in layouts.values()) == channels:
                return numbered, layouts
    layouts = _possible_threads(station, next(as_streams(files), files))[0]
    held = sum(index.framing.encoding.channels for index in layouts.values())
    remedy = "; if a thread is lost, list them all in the station's `threads`" * (held < channels)
    if held < channels and max(layouts) < THREAD_IDS and have_shared_threads(files):
        remedy = "; several files have one thread id at one time, so end each data stream's names in _ds and a number"
    raise InputError(
        f"{files[0].path}: station {station.id} recorded {held} channels "
        f"(threads {[thread % THREAD_IDS for thread in layouts][:32]}; {files[0].framing.describe()}), "
        f"but the job lists {channels}{remedy}"
    )


def _possible_threads(station: Station, files: list[FileIndex]) -> list[dict[int, FileIndex]]:
    valid = Counter[int]()
    invalid = Counter[int]()
    for index in files:
        valid.update(index.valid_frames)
        invalid.update(index.invalid_frames)
    # A corrupt header invents a rare thread, and a dead thread has only invalid frames.
    common = {thread for thread, frames in valid.items() if frames >= max(valid.values()) / 20}
    dead = {thread for thread, frames in invalid.items() if frames >= max(valid.values()) / 2}
    listed = {thread - thread % THREAD_IDS + number for thread in common for number in station.threads or ()}
    return [
        {thread: max(files, key=lambda index: index.valid_frames[thread]) for thread in sorted(threads)}
        for threads in ([listed] if listed else [common, set(valid), common | dead])
    ]


def _check_layout(index: FileIndex, thread: Thread, first: FileIndex) -> None:
    framing = index.framing
    is_other_rate = isinstance(framing, SelfDescribed) and framing.rate_hz != thread.sample_rate_hz
    if is_other_rate or (framing.encoding, framing.frame_samples) != (
        thread.framing.encoding,
        thread.framing.frame_samples,
    ):
        raise InputError(
            f"{index.path}: thread {thread.id} is {framing.describe()} here, "
            f"but {first.framing.describe()} in {first.path}"
        )
    if thread.sample_rate_hz % framing.frame_samples:
        rate_bytes = thread.sample_rate_hz * framing.encoding.sample_bits / 8
        raise InputError(
            f"{index.path}: payloads of {framing.payload_bytes} bytes do not divide the {rate_bytes:.10g} bytes "
            f"a second that sample_rate_hz = {thread.sample_rate_hz} gives thread {thread.id}"
        )
