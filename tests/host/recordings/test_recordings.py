"""Samples come back at their own times, or are marked as bad. `baseband` is the reference decoder."""

import shutil
import struct
from pathlib import Path

import baseband
import baseband.data
import baseband.mark4
import baseband.mark5b
import baseband.vdif
import damage
import numpy as np
import pytest
from astropy import units
from astropy.time import Time

from dorfringe import host
from dorfringe.gpu_kernels.reference import decode
from dorfringe.host._formats import parse_utc
from dorfringe.host._job import Channel, Station
from dorfringe.host._recordings import Hints, Span, Storage, index_file
from dorfringe.host._recordings.assemble import assemble
from dorfringe.host._simulator import Recorder, writers
from dorfringe.host._simulator.signal import Tuning
from dorfringe.pipeline._common import NS

START = "2016-05-04T03:02:01"
START_S = parse_utc(START) // NS


def read(paths, rate_hz, channels, samples, origin_s=START_S, first=0, bits=2, **station):
    """As [sample, channel], with NaN for what is bad."""
    files = [
        index for path in paths if (index := index_file(Storage(Path(path)), None, Hints(channels, bits, origin_s)))
    ]
    recording = assemble(Station(id="A", **station), [Channel(sky_hz=8e9, sample_rate_hz=rate_hz)] * channels, files)
    packed = recording.read({entry.thread: Span(origin_s, first, samples) for entry in recording.inputs})
    n, columns = np.arange(samples), []
    for entry in recording.inputs:
        own = packed[entry.thread]
        columns.append(np.where(own.valid[(n + own.lead) // own.frame_samples], decode(own, entry.place, n), np.nan))
    return np.transpose(columns)


def assert_same_levels(found, expected):
    """But for a scale; the outer 2-bit level is 3.333 here and 3.317 in baseband."""
    scale = (
        np.abs(expected.real).min() / np.abs(found.real).min()
        if expected.real.all()
        else found.real.std() ** -1 * expected.real.std()
    )
    np.testing.assert_allclose(found * scale, expected, rtol=6e-3, atol=1e-6)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("bits", [1, 2, 4, 8])
@pytest.mark.parametrize(("threads", "channels", "edv"), [(1, 1, 0), (3, 4, False)])
def test_vdif_that_baseband_wrote(bits, is_complex, threads, channels, edv, tmp_path):
    """An `edv` of False gives legacy headers."""
    noise = np.random.default_rng(bits).normal(size=(12_800, threads, channels, 2)) @ [1, 1j]
    layout = {
        "sample_rate": 6400 * units.Hz,
        "samples_per_frame": 1280,
        "nchan": channels,
        "nthread": threads,
        "squeeze": False,
    }
    with baseband.vdif.open(
        tmp_path / "a", "ws", bps=bits, complex_data=is_complex, edv=edv, time=Time(START), **layout
    ) as file:
        file.write(noise if is_complex else noise.real)
    with baseband.vdif.open(tmp_path / "a", "rs", sample_rate=6400 * units.Hz) as file:
        expected = file.read().reshape(12_800, -1)
    assert_same_levels(read([tmp_path / "a"], 6400, threads * channels, 9000, first=808), expected[808:9808])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("SAMPLE_VDIF", "SAMPLE_VLBI_VDIF")),
        ("SAMPLE_MWA_VDIF", {"sample_rate": 1.28 * units.MHz}),
        ("SAMPLE_AROCHIME_VDIF", {"sample_rate": 390625 * units.Hz}),
        ("SAMPLE_BPS1_VDIF", {"sample_rate": 8 * units.MHz}),
        ("SAMPLE_MARK5B", {"sample_rate": 32 * units.MHz, "kday": 56000, "nchan": 8, "bps": 2}),
        ("SAMPLE_MARK4", {"decade": 2010}),
        ("SAMPLE_MARK4_32TRACK", {"decade": 2010}),
        ("SAMPLE_MARK4_32TRACK_FANOUT2", {"decade": 2010}),
        ("SAMPLE_MARK4_16TRACK", {"decade": 2010}),
        ("SAMPLE_MARK4_64TRACK_FANOUT2_FT", {"decade": 2010, "sample_rate": 32 * units.MHz}),
    ],
)
def test_basebands_sample_recordings(name, options):
    path = getattr(baseband.data, name)
    # This one is SAMPLE_VDIF before its time stamps were mended: half of its threads carry a wrong second.
    with baseband.open(path.replace("_vlbi", ""), "rs", **options) as file:
        start, rate_hz, expected = file.start_time, round(file.sample_rate.to_value(units.Hz)), file.read()
    expected, (second, fraction) = expected.reshape(len(expected), -1), Time(start, precision=9).isot.split(".")
    first, lead = divmod(round(float(f"0.{fraction}") * rate_hz), 8)
    if expected.shape[1] > 256:
        assert host.inspect(path)["channels_per_thread"] == 1024
    found = read([path], rate_hz, expected.shape[1], lead + len(expected), parse_utc(second) // NS, 8 * first)[lead:]
    good = ~np.isnan(found)
    if "MARK4" in name:
        np.testing.assert_array_equal(good, expected != 0)
    assert good.mean() >= (0.5 if "VLBI" in name else 0.99)
    assert_same_levels(found[good], expected[good])


def test_the_rdef_test_vector(tmp_path):
    vectors = {
        1: [-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j, 1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j],
        2: [-1 - 3j, 3 + 1j, 1 + 3j, -3 - 1j, -1 - 1j, -1 + 3j, 1 + 1j, 1 - 3j],
        4: [-9 + 3j, 9 - 3j, -1 + 15j, 1 - 15j],
        8: [55 - 55j, 255 - 255j],
        16: [-14281 - 65281j],
    }
    for bits, expected in vectors.items():
        payload = (b"\x1b\xe4\x7f\x80" + np.random.default_rng(0).bytes(4096))[: 1024 * bits // 4]
        fields = (
            b"RDEF",
            176 + len(payload),
            1,
            1,
            1,
            bits,
            1024,
            0,
            0,
            8e9,
            1e8,
            2016,
            125,
            10921,
            *[0.0] * 6,
            b"",
            b"",
            -99999,
        )
        (tmp_path / "a.prd").write_bytes(struct.pack("<4sIHHHHIHHddHHI6d36s40si", *fields) + payload)
        found = read([tmp_path / "a.prd"], 1024, 1, 8)[: len(expected), 0]
        np.testing.assert_array_equal(found * (2 if bits > 4 else 1), expected)


@pytest.mark.parametrize(
    ("offset", "value", "message"),
    [
        (4, struct.pack("<I", 676), "record length is 676"),
        (72, struct.pack("<3d", *[np.nan] * 3), "millisecond predict"),
    ],
)
def test_rdef_that_cannot_be_used(offset, value, message, tmp_path):
    path, _ = written("rdef", tmp_path)
    data = bytearray(path.read_bytes())
    for record in range(0, len(data), int.from_bytes(data[4:8], "little")):
        data[record + offset : record + offset + len(value)] = value
    path.write_bytes(data)
    with pytest.raises(host.InputError, match=message):
        host.inspect(path)


LAYOUTS = {"vdif": ("vdif", 4, 160_000, 3), "mark5b": ("m5b", 4, 160_000, 3), "rdef": ("prd", 1, 4000, 40)}


def written(kind, folder, start_s=START_S, **options):
    """A file of random 2-bit samples, and a function that reads it all."""
    suffix, channels, rate_hz, seconds = LAYOUTS[kind]
    recorder, random = Recorder(kind, is_complex=kind == "rdef", **options), np.random.default_rng(1)
    with (path := folder / f"a.{suffix}").open("wb") as file:
        for n in range(seconds):
            codes = random.integers(0, 4, (rate_hz, channels, 1 + recorder.is_complex), np.uint16)
            more = [Tuning(8.4e9, rate_hz, "U")] * (kind == "rdef")
            file.write(getattr(writers, kind)(codes, writers.Second(start_s + n, n), recorder, *more))
    return path, lambda paths=(path,), **station: read(paths, rate_hz, channels, rate_hz * seconds, start_s, **station)


def assert_all_but(found, expected, hit):
    """Exactly the frames that were hit are bad, and the others are unchanged."""
    bad = np.repeat(hit, len(expected) // len(hit))
    np.testing.assert_array_equal(found, np.where(bad[:, None], np.nan, expected))


@pytest.mark.parametrize(
    ("kind", "how"),
    [(kind, how) for kind in LAYOUTS for how in damage.LOSSY + damage.HARMLESS]
    + [("vdif", how) for how in damage.VDIF_ONLY],
)
def test_damage(kind, how, tmp_path):
    path, read_all = written(kind, tmp_path)
    expected = read_all()
    assert not np.isnan(expected).any()
    hit = damage.spoil(path, how, seed=3)
    assert not hit[-1]
    found = read_all()
    if how is damage.cut_short:  # a stump too short to hold a header casts doubt on the frame before it
        hit |= np.roll(hit, -1) & np.isnan(found[:: len(found) // len(hit), 0])
    assert_all_but(found, expected, hit & (how not in damage.HARMLESS))


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_file_that_starts_and_ends_inside_a_frame(kind, tmp_path):
    path, read_all = written(kind, tmp_path)
    expected, count = read_all(), len(damage.frames_of(path)[0])
    path.write_bytes(path.read_bytes()[777:-333])
    assert_all_but(read_all(), expected, np.isin(np.arange(count), [0, count - 1]))


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_file_that_has_barely_begun_holds_no_frames(kind, tmp_path):
    path, _ = written(kind, tmp_path)
    data = path.read_bytes()
    for size in [*range(20), 175, 176, 500]:
        path.write_bytes(data[:size])
        index = index_file(Storage(path), None, Hints(4))
        assert index is None or not index.valid_frames


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_corrupt_tail_is_reported(kind, tmp_path):
    path, read_all = written(kind, tmp_path)
    expected, (frames, _) = read_all(), damage.frames_of(path)
    path.write_bytes(frames[:-3].tobytes() + np.random.default_rng(0).bytes(frames[-3:].size))
    assert_all_but(read_all(), expected, np.arange(len(frames)) >= len(frames) - 3)
    assert host.inspect(path)["damage"]["unframed_bytes"] == frames[-3:].size


@pytest.mark.parametrize("kind", LAYOUTS)
def test_overlapping_and_empty_files_and_frames_that_disagree(kind, tmp_path):
    path, read_all = written(kind, tmp_path)
    expected, (frames, _) = read_all(), damage.frames_of(path)
    later = frames[10:].copy()
    later[2, 300:-50] ^= 0xFF
    for name, part in (("b", later), ("c", frames[:0]), ("d", frames[:20])):
        part.tofile(tmp_path / name)
    assert_all_but(read_all([tmp_path / name for name in "bcd"]), expected, np.arange(len(frames)) == 12)


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("start", ["2016-12-31T23:59:59", "2017-06-30T23:59:59"], ids=["leap second", "epoch change"])
def test_time_runs_on_across(kind, start, tmp_path):
    expected = written(kind, tmp_path)[1]()
    path, read_all = written(kind, tmp_path, parse_utc(start) // NS)
    np.testing.assert_array_equal(read_all(), expected)
    seconds = LAYOUTS[kind][3]
    assert host.inspect(path, date=start)["end_utc"] == (Time(start, precision=0) + seconds * units.s).isot


def test_vdif_seconds_count_the_leap_seconds_since_their_epoch(tmp_path):
    layout = {"sample_rate": 6400 * units.Hz, "samples_per_frame": 1280, "nchan": 1, "bps": 2, "complex_data": False}
    header = baseband.vdif.VDIFHeader.fromvalues(
        edv=0, ref_epoch=20, seconds=200_000_000, **{k: v for k, v in layout.items() if k != "sample_rate"}
    )
    with baseband.vdif.open(tmp_path / "a", "ws", header0=header, sample_rate=layout["sample_rate"]) as file:
        file.write(np.random.default_rng(0).normal(size=12_800))
    assert host.inspect(tmp_path / "a")["start_utc"] == (Time("2010-01-01", precision=0) + 2e8 * units.s).isot


def test_threads_in_any_order_and_missing_at_first(tmp_path):
    path, read_all = written("vdif", tmp_path, threads=4)
    expected, (frames, _) = read_all(), damage.frames_of(path)
    in_pairs = frames.reshape(-1, 2, 4, frames.shape[1]).transpose(0, 2, 1, 3)[:, ::-1].reshape(frames.shape)
    np.delete(in_pairs, [4, 5], axis=0).tofile(path)
    expected[: 2 * len(expected) // (len(frames) // 4), 1] = np.nan
    np.testing.assert_array_equal(read_all(), expected)


def test_a_lost_thread_never_shifts_the_channels(tmp_path):
    path, read_all = written("vdif", tmp_path, threads=4)
    expected, (frames, _) = read_all(), damage.frames_of(path)
    frames[np.arange(len(frames)) % 4 != 1].tofile(path)
    with pytest.raises(host.InputError, match=r"recorded 3 channels \(threads \[0, 2, 3\]"):
        read_all()
    expected[:, 1] = np.nan
    np.testing.assert_array_equal(read_all(threads=[0, 1, 2, 3]), expected)


def test_an_undecodable_mark5b_time_code(tmp_path):
    path, read_all = written("mark5b", tmp_path)
    expected, (frames, _) = read_all(), damage.frames_of(path)
    frames[20, 8] = 0xAF
    frames.tofile(path)
    assert_all_but(read_all(), expected, np.arange(len(frames)) == 20)


@pytest.mark.parametrize("bits", [1, 2])
def test_baseband_reads_the_simulators_mark5b(bits, tmp_path):
    codes = np.random.default_rng(0).integers(0, 2**bits, (80_000, 4, 1), np.uint16)
    (tmp_path / "a").write_bytes(writers.mark5b(codes, writers.Second(START_S, 0), Recorder(bits=bits)))
    with baseband.mark5b.open(tmp_path / "a", "rs", sample_rate=80 * units.kHz, nchan=4, bps=bits, kday=57000) as file:
        assert file.start_time == Time(START)
        expected = file.read()
    np.testing.assert_array_equal(np.unique(expected, return_inverse=True)[1].reshape(codes.shape), codes)
    assert_same_levels(read([tmp_path / "a"], 80_000, 4, 80_000, bits=bits), expected)


@pytest.mark.parametrize("how", [damage.lost, damage.filled, damage.garbage, damage.cut_short, damage.repeated])
def test_damaged_mark4(how, tmp_path):
    with baseband.open(baseband.data.SAMPLE_MARK4_16TRACK, "rs", decade=2010) as file:
        header, rate = file.header0.copy(), file.sample_rate
    header.time = Time(START)
    with baseband.mark4.open(tmp_path / "a", "ws", header0=header, sample_rate=rate) as file:
        file.write(np.random.default_rng(0).normal(size=(8 * header.samples_per_frame, 2)) * 2)
    arguments = [tmp_path / "a"], round(rate.to_value(units.Hz)), 2, 8 * header.samples_per_frame
    expected, hit = read(*arguments), np.arange(8) == 4
    frames = np.fromfile(tmp_path / "a", np.uint8).reshape(8, -1)
    (tmp_path / "a").write_bytes(how(frames, 320, hit, np.random.default_rng(0)))
    assert_all_but(read(*arguments), expected, hit & (how is not damage.repeated))


def test_one_frame_a_second_of_16_bit_samples(tmp_path):
    codes = np.random.default_rng(0).integers(0, 2**16, (3, 2000), np.uint16)
    frames = [
        writers.vdif_frames(row.view(np.uint8)[None, None], START_S + n, 16, False, 1) for n, row in enumerate(codes)
    ]
    np.array(frames).tofile(tmp_path / "a")
    np.testing.assert_array_equal(read([tmp_path / "a"], 2000, 1, 6000)[:, 0], codes.ravel() - 32767.5)
    assert host.inspect(tmp_path / "a")["sample_rate_hz"] == 2000


@pytest.mark.parametrize("kind", ["vdif", "mark5b"])
def test_the_rate_is_checked_against_the_data_despite_loss_at_the_start(kind, tmp_path):
    path, read_all = written(kind, tmp_path)
    expected, (frames, _) = read_all(), damage.frames_of(path)
    hit = np.isin(np.arange(len(frames)), [0, 1, 5, len(frames) // 3 - 1])
    frames[~hit].tofile(path)
    assert_all_but(read_all(), expected, hit)
    assert host.inspect(path, channels=4)["sample_rate_hz"] == 160_000
    for wrong_hz in (80_000, 320_000):
        with pytest.raises(host.InputError, match=f"160000 samples, but the job says sample_rate_hz = {wrong_hz}"):
            read([path], wrong_hz, 4, 8)


def test_payloads_that_do_not_fit_the_mode(tmp_path):
    path, _ = written("vdif", tmp_path)
    with pytest.raises(host.InputError, match="payloads of 8000 bytes do not divide the 163840 bytes"):
        read([path], 163_840, 4, 8)


def test_inspect(tmp_path):
    path, _ = written("vdif", tmp_path, threads=2)
    frames, _ = damage.frames_of(path)
    frames[1::2, 32:] &= 0b11001100  # the first channel of thread 1
    frames[8, 3] |= 0x80
    order = [*range(20), 22, 23, 20, 21, *range(26, 50), 49, *range(50, len(frames))]
    path.write_bytes(frames[order].tobytes() + b"tail")
    found = host.inspect(shutil.copy(path, tmp_path / "any name"))
    assert [found[key] for key in ("format", "bits", "sample_rate_hz", "start_utc", "end_utc")] == [
        "vdif",
        2,
        160_000,
        START,
        "2016-05-04T03:02:04",
    ]
    assert found["damage"] == {
        "invalid_frames": 1,
        "frames_with_masked_channels": 0,
        "missing_frames": 3,
        "repeated_frames": 1,
        "out_of_order_frames": 2,
        "unframed_bytes": 4,
    }
    assert [[channel["stuck"] for channel in thread["sampler"]] for thread in found["threads"]] == [
        [False, False],
        [True, False],
    ]
    assert found["threads"][0]["sampler"][0]["level_shares"] == pytest.approx([0.25] * 4, abs=0.01)
