"""What the tie of a craft to its reference shows: the offset on the sky, and how sure the integers are."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import WRONG_INTEGER_CHANCE, Array, slope_weights
from .._estimation import Fit, Tied, on_the_sky, zenith_delay_s
from .._model import C
from .sky_offset import SkyOffset

_MEASURED_SHARE = 0.3  # an offset whose ellipse is more of its prior has not been measured


class MapPhase(NamedTuple):
    """The referenced phase of one point on one baseline, with its ambiguity left in."""

    source: str
    time_s: float
    pair: tuple[int, int]
    phase_cycles: float
    cycles_per_rad: Array  # [2]: east and north
    span_s: float = 0.0


class Offsets(NamedTuple):
    """The mean over the pass, where it has been measured."""

    group: SkyOffset | None = None
    floating: SkyOffset | None = None
    fixed: SkyOffset | None = None


class CyclePass(NamedTuple):
    """One craft against one reference, through scans whose integers are resolved together."""

    scans: list[int]
    phases: list[MapPhase]
    chance_wrong: float  # of the set that is resolved; if none is, of the likeliest whole set
    fits: bool
    sigma_cycles: float  # of the least sure integer, given the others
    needed_cycles: float  # the sigma with which all would be resolved
    middle_s: float
    offsets: Offsets
    drift: SkyOffset | None  # in a second
    zenith_m: dict[int, tuple[float, float]]  # by station: the estimate, and its sigma
    media_s: float  # what the two sources do not share, on a typical baseline
    modulus_s: float

    @property
    def is_on_sky(self) -> bool:
        return bool(self.phases[0].cycles_per_rad.any())


def cycle_pass(
    tied: Tied, numbers: list[int], links: list[tuple[int, int]], phases: list[MapPhase], media_s: list[float]
) -> CyclePass:
    """Return the spacecraft's offset from its reference, and how sure the integers between the two are.

    The offset, in radians, is given from the group delays alone, with float ambiguities, and with fixed ones if any
    are. `numbers` are the spacecraft's normal points.
    """
    geometry = tied.final.model.geometry
    observations = geometry.observations
    epochs = np.isin(observations.epoch_point, numbers) & ~geometry.is_mean
    search = tied.search
    pairs = {phase.pair for phase in phases}
    is_fixed = any(
        tied.ambiguities.is_resolved({a: 1, b: -1}, *pair) for a, b in dict.fromkeys(links) for pair in pairs
    )

    def offset(fit: Fit, weights: Array) -> SkyOffset | None:
        found = on_the_sky(fit, weights)
        return found and SkyOffset(*found, tied.modulus_s)

    prior_rad = max(
        (size[0] for source, size in tied.final.model.sizes.items() if source.name == "sky_offset"), default=0
    )
    means = [offset(fit, epochs / epochs.sum()) for fit in (tied.group, tied.floating, tied.final)[: 2 + is_fixed]]
    offsets = Offsets(*(mean if mean and mean.ellipse[0] < _MEASURED_SHARE * prior_rad else None for mean in means))
    stations = sorted({station for pair in pairs for station in pair}) * geometry.is_known
    count = search.sigma_cycles.size if search else 1
    return CyclePass(
        scans=sorted(
            {observations.points[number].scan for number in numbers}, key=lambda n: geometry.schedule.scans[n].start_s
        ),
        phases=phases,
        chance_wrong=float(search.chance_wrong[search.accepted - 1 if is_fixed else -1]) if search else 1.0 - is_fixed,
        fits=tied.fits,
        sigma_cycles=float(search.sigma_cycles.max()) if search else np.inf,
        needed_cycles=float(0.5 / (2**0.5 * special.erfcinv(WRONG_INTEGER_CHANCE / count))),
        middle_s=float(geometry.time_s[epochs].mean()),
        offsets=offsets,
        drift=offset(tied.final, slope_weights(geometry.time_s, epochs * 1.0)) if offsets.floating else None,
        zenith_m={
            station: tuple(np.multiply(zenith_delay_s(tied.final, station, epochs), C).tolist()) for station in stations
        },
        media_s=float(np.median(media_s)),
        modulus_s=tied.modulus_s,
    )
