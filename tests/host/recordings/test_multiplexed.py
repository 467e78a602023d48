"""VDIF's EDV 4: a multiplexer marks the channels that it filled with other data."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from damage import frames_of
from helpers import PAIR, assert_accurate, process

from dorfringe import host
from dorfringe.gpu_kernels import Encoding
from dorfringe.host._recordings.vdif import Vdif
from dorfringe.host._simulator import Recorder, write_observation


@pytest.mark.parametrize(
    ("channels", "word_4", "mask", "masked"),
    [
        (4, 0x0404_0000, 0b1011, [2]),
        (8, 0x0402_0000, 0b01, [4, 5, 6, 7]),
        (4, 0x0401_0000, 0b10, [0, 1, 2, 3]),
        (4, 0x0403_0000, 0b1110, [0, 3]),  # three threads, padded
        (2, 0x0404_0000, 0b0111, [1]),  # two threads to a channel
        (64, 0x0440_0000, 2**64 - 1 - 2**40 - 2, [1, 40]),
        (4, 0x0400_0000, 0, None),
        (4, 0x0304_0000, 0, None),
    ],
)
def test_which_channels_a_mask_marks(channels, word_4, mask, masked):
    header = np.array([[0, 0, 0, 0, word_4, 0xACABFEED, mask % 2**32, mask >> 32]], np.uint32)
    found = Vdif(8032, 32, Encoding(2, channels, False), ()).masked_channels(header)
    assert (found if found is None else np.flatnonzero(found[0]).tolist()) == masked


def test_masked_channels_get_no_weight_and_the_others_keep_theirs(tmp_path):
    write_observation(replace(PAIR, recorders=(Recorder(), Recorder(bits=8))), tmp_path)
    for path in tmp_path.glob("Bj_*.vdif"):
        frames, header = frames_of(path)
        hit = np.arange(len(frames)) // 25 % 2 == 0
        frames[hit, header + 3 :: 4] = frames[hit, header + 1 :: 4]  # the carrier's channel, in the upper tone's place
        frames.view("<u4")[:, 4], frames.view("<u4")[:, 6] = 0x0404_0000, np.where(hit, 0b0111, 0b1111)
        frames.tofile(path)
    assert host.inspect(path)["damage"]["frames_with_masked_channels"] == hit.sum()
    assert_accurate(tmp_path / "truth.csv", out := process(tmp_path))
    with h5py.File(out / "correlation.h5") as file:
        segments = file["scans/0/segments"][()].sum(axis=0)[0]
        weight = file["scans/1/weight"][:, 1].mean(axis=0)
        assert segments / segments[0] == pytest.approx([1, 1, 1, 0.5], abs=0.02)
        assert weight[weight > 0] == pytest.approx(
            1 - (file["scans/1/line_channel"][()][weight > 0] == 3) / 2, abs=0.02
        )
