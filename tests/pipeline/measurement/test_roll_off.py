"""Filtered noise, with and without what could be taken for a band's edge."""

import numpy as np
import pytest

from dorfringe.pipeline._measurement.quasar import SEGMENT_SAMPLES, is_centred

PLACE = np.fft.fftfreq(2**15)


@pytest.mark.parametrize(
    ("gain", "centred"),
    [
        (abs(PLACE) < 0.46, True),
        (abs(PLACE) > 0.04, False),
        (np.ones(PLACE.size), None),
        (abs(PLACE) > 0.005, None),
        (np.hypot(1, 3 * np.sinc(PLACE * 2) * np.sin(PLACE * 2 * np.pi)), None),
    ],
    ids=["centred", "edge", "flat", "a notch at 0 Hz", "split-phase telemetry"],
)
def test_only_a_roll_off_tells(gain, centred):
    noise = np.random.default_rng(0).normal(size=(2**15, 2)).view(complex)[:, 0]
    assert is_centred(np.fft.ifft(noise * gain).reshape(-1, SEGMENT_SAMPLES)) is centred
