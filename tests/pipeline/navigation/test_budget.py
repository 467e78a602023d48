import numpy as np
import pytest

from dorfringe.host._job.schema import BudgetTable
from dorfringe.pipeline._navigation import BudgetInputs, Measurement, error_budget
from dorfringe.pipeline._navigation.budget import Sky

DEFAULTS = BudgetInputs(**BudgetTable().model_dump())
MEASURED = Measurement(8.42e9, 38.3e6, between_scans_s=600, spacecraft_noise_s=12e-12, quasar_noise_s=23e-12)
SKY = Sky(0.1, np.radians([20, 20]), np.radians([25, 25]), np.ones(2, bool), 8000e3, np.radians(20))
# The example of DSN 810-005, module 210, in picoseconds
PUBLISHED = {
    "clock": 6,
    "dispersive_phase": 29,
    "station_position": 7,
    "earth_orientation": 7,
    "zenith_troposphere": 12,
    "troposphere_fluctuation": 19,
    "ionosphere_fluctuation": 19,
    "quasar_position": 20,
}


def test_the_published_example():
    budget = error_budget(DEFAULTS, MEASURED, SKY)
    assert {name: budget.terms_s[name] * 1e12 for name in PUBLISHED} == pytest.approx(PUBLISHED, abs=2)
    assert budget.random_s * 1e12 == pytest.approx(48, abs=2)


def test_without_geometry_there_is_no_total():
    budget = error_budget(DEFAULTS, MEASURED, None)
    assert budget.terms_s["clock"] == pytest.approx(6e-12, abs=1e-15)
    assert np.isnan([budget.terms_s["station_position"], budget.random_s, budget.systematic_s]).all()
