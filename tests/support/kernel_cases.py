"""What every back end has to pass. A test module subclasses `BackendCases` and supplies a `backend` fixture."""

from dataclasses import replace

import numpy as np
import pytest

from dorfringe.gpu_kernels import TWO_BIT, Encoding, Spectra
from dorfringe.gpu_kernels.examples import noise_stream, relative_error
from dorfringe.gpu_kernels.reference import ReferenceBackend
from dorfringe.host._recordings.vdif import LEVELS

REFERENCE = ReferenceBackend()
WORST_RAD, RMS_RAD = 1e-4, 2e-5
ENCODINGS = [
    Encoding(bits, channels, is_complex, levels)
    for bits, levels in LEVELS.items()
    for is_complex in (False, True)
    for channels in (1, 4, 32)
] + [Encoding(8, 1, True, twos_complement=True), Encoding(16, 1, True, twos_complement=True)]
ENCODINGS += [Encoding(32, 1, False), Encoding(32, 1, True)]


def assert_close(found, expected):
    np.testing.assert_array_equal(found.segments, expected.segments)
    assert expected.segments.any()
    assert relative_error(found[0], expected[0]) < WORST_RAD
    assert np.linalg.norm(found[0] - expected[0]) < RMS_RAD * np.linalg.norm(expected[0])


def some_pieces(stream, pieces):
    return replace(stream, start=stream.start[pieces], phase_cycles=stream.phase_cycles[:, pieces])


class BackendCases:
    @pytest.mark.parametrize(
        "encoding", ENCODINGS, ids=lambda e: f"{e.channels}x{e.bits}{'rc'[e.is_complex]}{e.sign_flip or ''}"
    )
    def test_every_format(self, backend, encoding):
        last, count = encoding.channels - 1, np.array([19, 7])
        streams = [noise_stream(encoding, 128, 19, 2, [last, 0], seed, bad_share=0.15) for seed in range(2)]
        points = 128 if encoding.is_complex else 64
        assert_close(backend.cross_spectra(streams, count, points), REFERENCE.cross_spectra(streams, count, points))
        # Enough sums for their rms error to mean something.
        stream, count = noise_stream(encoding, 125, 19, 16, [0, last, last], 3, bad_share=0.15), np.tile(count, 8)
        assert_close(backend.tone_sums(stream, count), REFERENCE.tone_sums(stream, count))

    @pytest.mark.parametrize(
        ("points", "stations", "segments"),
        [
            (8, 2, 3),
            (32, 16, 17),
            (50, 3, 5),
            (128, 5, 33),
            (256, 2, 16),
            (512, 3, 1),
            (1000, 3, 3),
            (840, 2, 3),
            (1024, 4, 2),
            (8192, 2, 2),
        ],
    )
    def test_spectra_at_awkward_sizes(self, backend, points, stations, segments):
        streams = [noise_stream(TWO_BIT, 2 * points, segments, 2, [2], seed) for seed in range(stations)]
        count = np.array([segments, 1])
        assert_close(backend.cross_spectra(streams, count, points), REFERENCE.cross_spectra(streams, count, points))

    @pytest.mark.parametrize(("length", "points"), [(256, 16), (64, 64), (128, 80), (100, 48), (2048, 272)])
    def test_a_band_from_tapered_segments_that_overlap(self, backend, length, points):
        streams = [noise_stream(TWO_BIT, length, 21, 2, [2, 1], seed, bad_share=0.1) for seed in range(3)]
        for stream in streams:
            stream.start[:, 1] /= 2
        count = np.array([21, 18])
        assert_close(*(own.cross_spectra(streams, count, points, tapered=True) for own in (backend, REFERENCE)))

    @pytest.mark.parametrize("length", [128, 100])
    def test_runs_of_pieces_are_added_up(self, backend, length):
        streams = [noise_stream(TWO_BIT, length, 19, 6, [2, 1], seed, bad_share=0.1) for seed in range(5)]
        count = np.array([19, 3, 18, 19, 1, 7])
        apart = REFERENCE.cross_spectra(streams, count, length // 2)
        firsts = [0, 3]
        expected = Spectra(np.add.reduceat(apart.products, firsts, 1), np.add.reduceat(apart.segments, firsts))
        assert_close(backend.cross_spectra(streams, count, length // 2, run=3), expected)

    def test_stations_that_differ_in_format_and_bandwidth(self, backend):
        layouts = [(TWO_BIT, 128), (Encoding(8, 2, True), 64), (Encoding(1, 2, False, LEVELS[1]), 480)]
        streams = [noise_stream(encoding, length, 20, 1, [1], length) for encoding, length in layouts]
        found, expected = (own.cross_spectra(streams, np.array([20]), 64) for own in (backend, REFERENCE))
        for pair in range(6):
            assert relative_error(found.products[:, :, pair], expected.products[:, :, pair]) < WORST_RAD

    @pytest.mark.parametrize(
        ("length", "segments", "lines"), [(1, 40, 1), (7, 17, 2), (33, 1, 4), (500, 70, 7), (512, 16, 11)]
    )
    def test_tones_at_awkward_sizes(self, backend, length, segments, lines):
        stream = noise_stream(TWO_BIT, length, segments, 3, [1] * lines + [3, 0], 5)
        count = np.array([segments, 1, segments])
        assert_close(backend.tone_sums(stream, count), REFERENCE.tone_sums(stream, count))

    def test_tones_of_unlike_streams_together(self, backend):
        layouts = [(TWO_BIT, 500, 9, [0, 1, 1, 3]), (Encoding(8, 1, True), 1100, 4, [0]), (TWO_BIT, 40, 70, [2] * 6)]
        streams = [noise_stream(*layout[:3], 12, layout[3], seed, bad_share=0.1) for seed, layout in enumerate(layouts)]
        streams[2].conjugate[:] = False
        counts = [np.full(12, layout[2]) for layout in layouts]
        for found, stream, count in zip(backend.all_tone_sums(streams, counts), streams, counts, strict=True):
            assert_close(found, REFERENCE.tone_sums(stream, count))

    def test_segments_beyond_the_data_get_no_weight(self, backend):
        stream = noise_stream(TWO_BIT, 128, 20, 2, [0], 1)
        stream.start[:, 0] += [-1000, 2000]
        count = np.array([20, 20])
        expected = REFERENCE.tone_sums(stream, count)
        assert 0 < expected.segments.min() <= expected.segments.max() < 20
        assert_close(backend.tone_sums(stream, count), expected)
        assert_close(backend.cross_spectra([stream] * 2, count, 64), REFERENCE.cross_spectra([stream] * 2, count, 64))

    def test_a_piece_does_not_depend_on_its_company(self, backend):
        streams, count = (
            [noise_stream(TWO_BIT, 128, 18, 5, [0, 3], seed) for seed in range(2)],
            np.array([18, 3, 18, 17, 9]),
        )
        spectra, tones = backend.cross_spectra(streams, count, 64), backend.tone_sums(streams[0], count)
        for pieces in (slice(0, 1), slice(1, 2), slice(2, 5)):
            alone = [some_pieces(stream, pieces) for stream in streams]
            np.testing.assert_array_equal(
                backend.cross_spectra(alone, count[pieces], 64).products, spectra.products[:, pieces]
            )
            np.testing.assert_array_equal(backend.tone_sums(alone[0], count[pieces]).sums, tones.sums[:, pieces])
