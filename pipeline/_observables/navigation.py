"""What navigators take from a pass's delays: ionosphere-free delays, rates, and offsets on the sky."""

import math
from collections.abc import Mapping

import numpy as np

from .._common import Array, Estimate
from .._model import PassSchedule, ScanModel
from .delta_dor import DeltaDor, Quasars
from .derive import Key
from .doppler import residual_rate
from .group_delay import GroupDelays, least_modulus_s
from .phase_delay import PhaseDelays, ScanPhases
from .sky_offset import SkyOffset, sky_offset
from .two_bands import BandDelays, IonosphereFree, without_ionosphere

_LEAST_BAND_RATIO = 1.2  # closer frequencies cannot tell the ionosphere from the rest
_ON_THE_SKY = ("quasar_position", "quasar_structure")


def ionosphere_free(
    schedule: PassSchedule,
    models: Mapping[int, ScanModel],
    carrier_hz: Mapping[int, float],
    group: Mapping[Key, GroupDelays],
    delta_dor: Mapping[Key, DeltaDor],
) -> dict[Key, dict[str, IonosphereFree]]:
    """Return ionosphere-free group delays and Delta-DORs, by scan and baseline.

    A scan has them if another observes the same spacecraft in a second band, with the same start and length.
    """

    def band_delays(kind: str, index: int, model_of: int, baseline: int, time_s: Array) -> BandDelays:
        # Residuals are from the model of the scan `model_of`, in case the two sources have different ones.
        rows = group[index, baseline] if kind == "group" else delta_dor[index, baseline]
        its_s, wanted_s = (models[n].baseline_delay_s(*schedule.baselines[baseline], time_s) for n in (index, model_of))
        return BandDelays(
            sky_hz=carrier_hz[index],
            residual_s=rows.residual_s + (its_s - wanted_s),
            sigma_s=np.atleast_1d(rows.sigma_s),
            snr=np.atleast_1d(rows.snr),
            modulus_s=np.atleast_1d(rows.modulus_s),
            flag=np.array(rows.flag, object, ndmin=1),
        )

    by_time = {(scan.source, scan.start_s, scan.duration_s): index for index, scan in enumerate(schedule.scans)}
    found = {}
    for index, baseline in delta_dor:
        scan = schedule.scans[index]
        other = by_time.get((schedule.other_bands.get(scan.source, ""), scan.start_s, scan.duration_s))
        if other is None or (other, baseline) not in delta_dor:
            continue
        low_hz, high_hz = sorted(carrier_hz[n] for n in (index, other))
        if high_hz > _LEAST_BAND_RATIO * low_hz:
            times_s = {"group": group[index, baseline].time_s, "delta_dor": np.array([scan.middle_s])}
            found[index, baseline] = {
                kind: without_ionosphere(
                    time_s, *(band_delays(kind, n, index, baseline, time_s) for n in (index, other))
                )
                for kind, time_s in times_s.items()
            }
    return found


def phase_delay_rate(phase: PhaseDelays, scan: ScanPhases, middle_s: float) -> Estimate | None:
    """Return the residual phase delay rate at `middle_s`, with the error of the clocks' rate added to its sigma."""
    rate = residual_rate(phase, middle_s)
    return rate and rate._replace(sigma=math.hypot(rate.sigma, np.interp(middle_s, phase.time_s, scan.rate_sigma)))


def scan_offset(
    schedule: PassSchedule, model: ScanModel, found: Mapping[int, tuple[DeltaDor, Quasars]]
) -> SkyOffset | None:
    """Return the offset from one scan's Delta-DORs, by baseline. A job without references uses group delays.

    The ellipse holds the whole budget. The quasars' positions move all baselines together, and are added on the sky.
    """
    has_references = bool(schedule.scans_of("reference"))
    good = {n: pair for n, pair in found.items() if pair[0].budget and pair[1].is_reference == has_references}
    if model.partial_s is None or not good:
        return None
    sigma_s = [
        math.hypot(*(size_s for name, size_s in delta.budget.terms_s.items() if name not in _ON_THE_SKY and size_s > 0))
        for delta, _ in good.values()
        if delta.budget
    ]
    residual_s = np.array([delta.residual_s for delta, _ in good.values()])
    partial_s = model.partial_s[:, model.time_s.size // 2]
    offset = sky_offset([schedule.baselines[n] for n in good], residual_s, np.array(sigma_s), partial_s)
    position_rad = max(quasars.position_rad for _, quasars in good.values())
    return offset and offset._replace(
        covariance_rad2=offset.covariance_rad2 + position_rad**2 * np.eye(2),
        modulus_s=least_modulus_s(np.array([delta.modulus_s for delta, _ in good.values()])),
    )
