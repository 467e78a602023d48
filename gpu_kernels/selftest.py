"""Checking a back end against `reference`, and timing it, on the machine that it runs on."""

import time
from collections.abc import Callable

import numpy as np

from .examples import TWO_BIT, noise_stream, relative_error
from .interface import Backend, Encoding
from .reference import ReferenceBackend

TOLERANCE_RAD = 1e-4
MOST_ROUNDING_NOISE = 1e-3  # of transforms in 16 bits
EVERY_FORMAT = [
    Encoding(bits, 2, is_complex, tuple(np.linspace(-1, 1, 2**bits)) if bits <= 4 else ())
    for bits in (1, 2, 4, 8, 16, 32)
    for is_complex in (False, True)
]


def rounding_noise(backend: Backend, length: int = 2048) -> float:
    """Return the power that a back end adds to 2-bit samples, as a share of theirs. It is the SNR that is lost."""
    streams = [noise_stream(TWO_BIT, length, 6, 1, [1], seed) for seed in range(2)]
    found, expected = (
        one.cross_spectra(streams, np.array([6]), length // 2).products[:, :, 1]
        for one in (backend, ReferenceBackend())
    )
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected)) ** 2 / 2


def worst_error_rad(backend: Backend, encodings: list[Encoding]) -> float:
    """Infinite if the back end counts other segments than `reference`, or gives something that is no number."""
    errors = []
    count = np.array([20, 17, 20])
    for encoding in encodings:
        streams = [noise_stream(encoding, 256, 20, 3, [1, 1, 0], seed, bad_share=0.1) for seed in range(3)]
        odd = [noise_stream(encoding, 100, 20, 3, [0], seed) for seed in range(2)]  # on a GPU, for cuFFT
        for found, expected in zip(
            *(
                (
                    computer.cross_spectra(streams, count, 128),
                    computer.cross_spectra(streams, count, 32, tapered=True),
                    computer.cross_spectra(odd, count, 50),
                    computer.tone_sums(streams[0], count),
                )
                for computer in (backend, ReferenceBackend())
            )
        ):
            errors.append(relative_error(found[0], expected[0]) if np.array_equal(found[1], expected[1]) else np.inf)
    return float(np.nan_to_num(np.max(errors), nan=np.inf, posinf=np.inf))


def samples_per_s(backend: Backend, pieces: int) -> tuple[float, float]:
    """For quasars (4 stations, 1024 points) and for tones (6 lines), on 4 channels of 2 bits, from one thread."""

    def rate(samples: int, call: Callable[[], object]) -> float:
        durations_s = []
        for _ in range(3):
            begin_s = time.perf_counter()
            call()
            durations_s.append(time.perf_counter() - begin_s)
        return samples / min(durations_s)

    streams = [noise_stream(TWO_BIT, 2048, 256, pieces, [0, 1, 2, 3], seed) for seed in range(4)]
    tones = noise_stream(TWO_BIT, 500, 320, 16 * pieces, [0, 1, 1, 1, 2, 3], 0)
    return (
        rate(16 * 2048 * 256 * pieces, lambda: backend.cross_spectra(streams, np.full(pieces, 256), 1024)),
        rate(4 * 500 * 320 * 16 * pieces, lambda: backend.tone_sums(tones, np.full(16 * pieces, 320))),
    )
