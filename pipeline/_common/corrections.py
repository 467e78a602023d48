"""What the estimators need to know of the calibration that was taken out of their phases."""

from typing import Protocol

from .arrays import Array, Integers, Mask

# Real passbands are not quite linear in phase. This much is allowed for when phases are compared.
RIPPLE_CYCLES = 0.01


class Corrections(Protocol):
    """For one baseline. Times are seconds from the job's epoch."""

    @property
    def measured(self) -> bool:
        """False if there was no calibrator, so that nothing was taken out."""

    def gradient(self, channel: Integers, frequency_hz: Array, time_s: float) -> Array:
        """The change in each phase for one sigma of each independent error, as [line, error]."""

    def broken(self, time_s: Array) -> Mask:
        """Where the calibration does not hold."""

    def drift_sigma(self, time_s: Array) -> Array:
        """The error of the rate that is taken out of phase delays."""
