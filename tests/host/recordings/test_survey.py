"""An index from probes gives the same samples as a walk over every header, and looks at far less of the file."""

from functools import partial

import damage
import numpy as np
import pytest

from dorfringe.host._base import InputError
from dorfringe.host._formats import parse_utc
from dorfringe.host._job import Channel, Station
from dorfringe.host._recordings import FileIndex, Hints, Span, Storage, frames, index_file, survey
from dorfringe.host._recordings.assemble import assemble
from dorfringe.host._simulator import Recorder, writers
from dorfringe.host._simulator.signal import Tuning
from dorfringe.pipeline._common import NS

START_S, SECONDS, RATE_HZ = parse_utc("2016-05-04T03:02:01") // NS, 24, 1_600_000
FRAMES_PER_S = 200
WANTED = np.array([[START_S + 9, START_S + 13]])


def vdif(threads=1):
    """38 MB, as [frame, byte]."""
    payloads = np.random.default_rng(0).integers(0, 256, (SECONDS, FRAMES_PER_S // threads, threads, 8000), np.uint8)
    seconds = [writers.vdif_frames(own, START_S + n, 2, False, 4 // threads) for n, own in enumerate(payloads)]
    return np.concatenate(seconds).reshape(-1, 8032)


def samples(path, fill, rate_hz=RATE_HZ):
    """The bytes and the validity of three seconds, read in parts."""
    index = index_file(Storage(path), None, Hints(4, 2, START_S), fill)
    recording, found = assemble(Station(id="A"), [Channel(sky_hz=8e9, sample_rate_hz=rate_hz)] * 4, [index]), []
    for first in np.arange(9.7, 12.7, 0.75) * rate_hz:
        span = Span(START_S, int(first), int(0.75 * rate_hz))
        for packed in (
            recording.during(START_S + 9, START_S + 13).read({own.thread: span for own in recording.inputs}).values()
        ):
            found.append((packed.copy(0, packed.address.size * packed.frame_bytes).tobytes(), packed.valid.tolist()))
    return found


@pytest.fixture
def walked_share(tmp_path, monkeypatch):
    """Holds the two ways against each other, and gives the share of the file that the probes' way looked at."""

    def compare(data, rate_hz=RATE_HZ):
        (path := tmp_path / "a").write_bytes(data)
        expected, stretches, find = samples(path, FileIndex.extend, rate_hz), [], frames.find_frames
        monkeypatch.setattr(
            frames,
            "find_frames",
            lambda *own, **how: stretches.extend(own[0].reshape(-1, 4)[:, 1:3].tolist()) or find(*own, **how),
        )
        assert samples(path, partial(survey, wanted_s=WANTED), rate_hz) == expected
        assert np.mean([np.mean(valid) for _, valid in expected]) > 0.3
        seen = np.zeros(len(data) // 4096 + 1, bool)
        for begin, end in stretches:
            seen[begin // 4096 : end // 4096] = True
        return seen.mean()

    return compare


@pytest.mark.parametrize("threads", [1, 4])
def test_a_sound_file_is_hardly_looked_at(threads, walked_share):
    assert walked_share(vdif(threads)[7:].tobytes()[333:]) < 3 / SECONDS + 0.1


@pytest.mark.parametrize("share", [0.002, 0.1])
@pytest.mark.parametrize("how", damage.LOSSY + damage.HARMLESS + damage.VDIF_ONLY)
def test_damage(how, share, walked_share):
    random, own = np.random.default_rng(1), vdif()
    looked_at = walked_share(how(own, 32, random.random(len(own)) < share, random))
    if how in (damage.lost, damage.filled, damage.vdif_invalid):
        assert looked_at < 0.5


def seconds(first, end):
    return np.arange(round(first * FRAMES_PER_S), round(end * FRAMES_PER_S))


@pytest.mark.parametrize(
    "order",
    [
        np.r_[seconds(0, 4.4), seconds(8, 11.2), seconds(11.9, 14), seconds(19.5, 24)],
        np.r_[seconds(11, 24), seconds(0, 11)],
        np.r_[seconds(0, 10.2), seconds(10.3, 20), seconds(10.2, 10.3), seconds(20, 24)],
        np.r_[seconds(0, 10.2), seconds(20.2, 20.3), seconds(10.3, 20.2), seconds(10.2, 10.3), seconds(20.3, 24)],
        np.r_[seconds(0, 15), seconds(5, 24)],
    ],
    ids=["scans with gaps", "halves swapped", "a late stretch", "two stretches exchanged", "an overlap"],
)
def test_stretches_out_of_place(order, walked_share):
    walked_share(vdif()[order].tobytes())


@pytest.mark.parametrize("block", [10, 100, 1200])
def test_threads_that_are_written_in_turns(block, walked_share):
    walked_share(vdif(4).reshape(-1, block, 4, 8032).transpose(0, 2, 1, 3).tobytes())


def test_a_far_frame_that_disputes_a_wanted_one(walked_share):
    own = vdif()
    rival = own[11 * FRAMES_PER_S].copy()
    rival[100] ^= 1
    assert walked_share(np.insert(own, 20 * FRAMES_PER_S + 77, rival, axis=0).tobytes()) < 0.5


@pytest.mark.parametrize("kind", ["mark5b", "rdef"])
def test_other_formats(kind, tmp_path):
    recorder, random, count = Recorder(kind, is_complex=kind == "rdef"), np.random.default_rng(1), 600
    shape, more = ((40_000, 1, 2), [Tuning(8.4e9, 40_000, "U")]) if kind == "rdef" else ((80_000, 4, 1), [])
    codes = random.integers(0, 4, shape, np.uint16)
    with (path := tmp_path / "a").open("wb") as file:
        for n in range(count if kind == "rdef" else count // 3):
            file.write(
                getattr(writers, kind)(np.roll(codes, n, axis=0), writers.Second(START_S + n, n), recorder, *more)
            )
    assert samples(path, partial(survey, wanted_s=WANTED), shape[0]) == samples(path, FileIndex.extend, shape[0])
    index = index_file(Storage(path), None, Hints(4, 2, START_S), partial(survey, wanted_s=WANTED))
    assert index.valid_frames.total() * index.framing.frame_bytes < path.stat().st_size * 0.7


@pytest.mark.parametrize("rate_hz", [RATE_HZ // 2, 2 * RATE_HZ])
def test_a_wrong_rate_is_still_refused(rate_hz, tmp_path):
    vdif().tofile(tmp_path / "a")
    with pytest.raises(InputError, match=f"which is {RATE_HZ} samples"):
        samples(tmp_path / "a", partial(survey, wanted_s=WANTED), rate_hz)
