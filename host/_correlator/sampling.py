"""Complex channels whose spectra disagree with where the job has their 0 Hz."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...gpu_kernels.reference import decode
from ...pipeline._measurement import SEGMENT_SAMPLES, is_centred
from .._base import PassWarning
from .._job import Job
from .._recordings import Recording

_SAMPLES = 2**15


def sampling_warnings(job: Job, by_station: Sequence[Sequence[Recording]]) -> Iterator[PassWarning]:
    for station, recordings in zip(job.stations, by_station):
        for recording in {id(recording): recording for recording in recordings}.values():
            wrong = list(_disagreeing(recording))
            for centred in {recording.inputs[channel].channel.centred for channel in wrong}:
                channels = [channel for channel in wrong if recording.inputs[channel].channel.centred == centred]
                shown, stated = ("at the band's edge", "centred") if centred else ("centred", "at the edge")
                text = (
                    f"The spectrum's shape at {station.id} shows complex samples with 0 Hz {shown}, and the job has it "
                    f"{stated}, so delays may be wrong. Set centred = {str(not centred).lower()} in its channels "
                    f"{', '.join(map(str, channels))}, and check their sky_hz."
                )
                yield PassWarning(text, (station.id,))


def _disagreeing(recording: Recording) -> Iterator[int]:
    """By their first samples. The other formats are always centred."""
    inputs = {
        n: entry for n, entry in enumerate(recording.inputs) if entry.is_complex and entry.thread.framing.name == "vdif"
    }
    spans = {entry.thread: recording.opening(entry.thread, _SAMPLES) for entry in inputs.values()}
    packed = recording.read({thread: span for thread, span in spans.items() if span})
    sample = np.arange(_SAMPLES).reshape(-1, SEGMENT_SAMPLES)
    for channel, entry in inputs.items():
        if samples := packed.get(entry.thread):
            is_good = samples.valid[(sample + samples.lead) // samples.frame_samples].all(axis=1)
            segments = decode(samples, entry.place, sample[is_good].ravel()).reshape(-1, SEGMENT_SAMPLES)
            if is_centred(segments) == (not entry.channel.centred):
                yield channel
