"""What a step that is too small for the tests could do to a result: Baarda's external reliability."""

import numpy as np
from scipy import sparse

from .._common import Array
from .estimate import Estimated
from .least_squares import Prediction
from .quality import DETECTABLE_SIGMAS, StepColumns, step_covariance


class Reliability:
    def __init__(self, estimated: Estimated, prediction: Prediction) -> None:
        """`prediction` is of the parts that results subtract from the measured phases."""
        fit = estimated.fit
        alternatives = estimated.alternatives
        at = fit.model.observations.coordinates
        kinds = [
            kind for kind in alternatives.step_kinds(0.5) if kind.name in ("clock", "sample_slip", "channel_phase")
        ]
        columns = StepColumns(alternatives, fit.model, fit.rows, "step", kinds)
        moments = columns.moments
        leading = [kind.leading for kind in kinds]
        self._prediction = prediction
        self._in_phases = (
            alternatives.processes[:, moments][at.epoch, :, None] * alternatives.partial(at)[:, None, leading]
        )
        self._in_phases = self._in_phases.reshape(at.epoch.size, -1)
        in_rows = fit.rows.differences @ self._in_phases

        def largest(station: int) -> Array:
            normal, _ = columns.evidence(fit, station)
            sizes = np.zeros((len(moments), len(kinds)))
            for place, kind in enumerate(kinds):
                covariance = step_covariance(normal, kind)
                sigma = kind.sizes[kind.leading] * np.sqrt(abs(covariance[:, kind.leading, kind.leading]))
                sizes[:, place] = np.minimum(DETECTABLE_SIGMAS * sigma, 0.5)  # no phase steps by more
            return sizes.ravel()

        self._largest = fit.each_station(largest)
        self._whitened = fit.each_station(lambda station: fit.whitened(station, in_rows))

    def undetected(self, a: int, b: int, measured: sparse.csr_array, subtracted: sparse.csr_array) -> Array:
        """Return the most that one unseen step at either station moves each of some results on a baseline.

        A result is `measured` weights on the phases, minus `subtracted` weights on the prediction.
        """
        prediction = self._prediction
        common = subtracted @ prediction.common[b] - subtracted @ prediction.common[a]
        direct = measured @ self._in_phases
        worst = np.zeros(measured.shape[0])
        for station, sign in ((a, -1), (b, 1)):
            whitened, taken = self._whitened[station]
            absorbed = sign * (subtracted @ prediction.response[station].T) @ whitened + common @ taken
            worst = np.maximum(worst, (abs(sign * direct - absorbed) * self._largest[station]).max(axis=1, initial=0))
        return worst
