"""The reference back end against closed forms."""

import numpy as np
import pytest
from kernel_cases import REFERENCE

from dorfringe.gpu_kernels import Encoding, Packed, Stream


def stream_of(wave, length, start, phase_cycles, conjugate=False):
    codes = np.floor(np.stack([wave.real, wave.imag], axis=1) * 8000 + 32768).astype("<u2")
    packed = Packed.of(codes.view(np.uint8).reshape(1, -1), Encoding(16, 1, True))
    return Stream(
        packed,
        length,
        np.array([start], float),
        np.array([0]),
        np.array([conjugate]),
        np.array([[phase_cycles]], float),
    )


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_chirp_is_mixed_to_its_phase(conjugate):
    n = np.arange(1000)
    wave = np.exp(2j * np.pi * (0.2 + 0.11 * n + 1e-5 * n**2))
    stream = stream_of(wave.conj() if conjugate else wave, 100, [0, 100, 0], [0, 0.11, 1e-5], conjugate)
    assert REFERENCE.tone_sums(stream, np.array([10])).sums[0, 0] == pytest.approx(8e6 * np.exp(0.4j * np.pi), rel=1e-5)


def test_a_fractional_delay_is_taken_out():
    def wave(time):
        return np.exp(2j * np.pi * np.outer(time, [3, 17, 40]) / 64).sum(axis=1)

    n = np.arange(400)
    streams = [stream_of(wave(n - late), 64, [late, 64, 0], [0, 0, 0]) for late in (0.0, 5.3)]
    cross = REFERENCE.cross_spectra(streams, np.array([5]), 64).products[0, 0, 1]
    np.testing.assert_allclose(cross[[3, 17, 40]], 5 * (64 * 8000) ** 2, rtol=1e-4)


def test_the_taper_keeps_a_line_in_three_bins():
    stream = stream_of(np.exp(2j * np.pi * 9 * np.arange(64) / 64), 64, [0, 64, 0], [0, 0, 0])
    found = REFERENCE.cross_spectra([stream], np.array([1]), 32, tapered=True).products[0, 0, 0]
    expected = np.zeros(32)
    expected[8:11] = 1 / 16, 1 / 4, 1 / 16
    np.testing.assert_allclose(found / (64 * 8000) ** 2, expected, atol=1e-4)


def test_a_stream_refuses_what_would_be_read_out_of_bounds():
    with pytest.raises(ValueError, match="at least one segment"):
        stream_of(np.zeros(10, complex), 64, [0, 64, 0], [0, 0, 0])
