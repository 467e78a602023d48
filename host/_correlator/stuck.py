"""Finding samplers that are stuck. Two of them would seem to give a fringe."""

import numpy as np

from ...gpu_kernels import Stream
from ...gpu_kernels.jit import Memory, Value, Variable, kernel, loop, select, when, while_
from ...pipeline._common import Integers, Mask

_LEAST_ALIKE = 128  # samples; noise never repeats for so long
_MOST_COMPARED = 1024


def are_stuck(stream: Stream, first_samples: Integers) -> Mask:
    """Return, as [stretch, mixer], whether the first good samples of each stretch are all alike in its channel."""
    packed = stream.packed
    encoding = packed.encoding
    edges = np.append(first_samples, packed.samples).clip(0, packed.samples) + packed.lead
    alike = np.empty((first_samples.size, stream.channel.size), np.int64)
    _count_alike(
        *(packed.address, packed.frame_samples, encoding.sample_bits, encoding.channel_bits),
        *(edges, first_samples.size, stream.channel, stream.channel.size, alike),
    )
    return alike >= _LEAST_ALIKE


@kernel
def _count_alike(
    frames: Memory,
    frame_samples: Value,
    sample_bits: Value,
    channel_bits: Value,
    edges: Memory,  # [stretch + 1], in samples from the first frame's start
    stretches: Value,
    channels: Memory,
    mixers: Value,
    alike: Memory,  # [stretch, mixer]: how many samples were compared, or -1 if two differ
) -> None:
    for stretch in loop(stretches):
        for mixer in loop(mixers):
            sample = Variable(edges[stretch])
            compared = Variable(0)
            first_code = Variable(0)
            end = edges[stretch + 1]
            for _ in while_(lambda: (sample.value < end) & (compared.value >= 0) & (compared.value < _MOST_COMPARED)):  # noqa: B023
                frame = sample.value // frame_samples
                with when(frames[frame] != 0):
                    bit = sample.value % frame_samples * sample_bits + channels[mixer] * channel_bits
                    code = _code(Memory.at(frames[frame], np.uint8), bit, channel_bits)
                    first_code.value = select(compared.value == 0, code, first_code.value)
                    compared.value = select(code == first_code.value, compared.value + 1, -1)
                sample.value = select(frames[frame] != 0, sample.value + 1, (frame + 1) * frame_samples)
            alike[stretch * mixers + mixer] = compared.value


def _code(payload: Memory, bit: Value, bits: Value) -> Value:
    code = Variable(0)
    for n in loop(bits):
        code.value = code.value << 1 | payload[(bit + n) >> 3].astype(np.int64) >> ((bit + n) & 7) & 1
    return code.value
