import numpy as np
import pytest

from dorfringe.host._simulator.truth import turbulence_s
from dorfringe.pipeline._calibration import Leg, carry


@pytest.mark.parametrize("sides", [2, 1])
def test_the_carried_phase_errs_by_its_sigma(sides):
    random, scaled, errors_s = np.random.default_rng(3), [], []
    spans, wanted = [np.arange(270), np.arange(600, 870)][:sides], np.arange(300, 570)
    for _ in range(300):
        path_s = turbulence_s(random, 900, 20e-12) + 1e-10 * np.arange(900)
        legs = [
            Leg("Q", "reference", 118e-12, own + 0.0, path_s[own] + random.normal(0, 3e-12, 270), np.full(270, 3e-12))
            for own in spans
        ]
        found = carry(legs, wanted + 0.0, 1.0, 1e-10, 20e-12)
        errors_s.append(found.delay_s - path_s[wanted])
        scaled.append(errors_s[-1] / found.sigma_s)
    assert 0.75 < np.sqrt(np.mean(np.square(scaled))) < 1.1
    # A straight line between the gap's ends errs by 5.5 ps in its middle, by the structure function.
    assert sides == 1 or np.std(errors_s, axis=0).max() < 5.9e-12
