"""Which of the tones from the sky is this spacecraft's carrier, and not a sideband or another spacecraft."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .tone_detection import Candidate

_MIRROR_HZ = 15.0  # how closely a pair of sidebands is centred on its carrier
_LISTED_HZ = 900.0  # how far a subcarrier may be from where the job puts it
_MIRROR_POWER = 3.0  # how unequal a pair may look, through passbands and noise
_MOST_TONES = 64  # the strongest; pairing them costs their number to the fourth power
_MOST_RIVALS = 4  # tones with over half a carrier's power, itself among them
_CLOSE_HZ = 2e3  # nearer to what was expected than this is no better


class Signal(NamedTuple):
    carrier: Candidate
    power_hz: float  # with its sidebands
    is_tooth: bool  # it is one of many like tones, as a code that repeats has, and so may not be the middle one


class Reading(NamedTuple):
    """A signal taken as this spacecraft's."""

    carrier: Candidate
    separations_hz: list[float]  # of the other spacecraft: as found, or else as expected
    is_tooth: bool


def signals_among(
    candidates: Sequence[Candidate], subcarriers_hz: Sequence[float], separations_hz: Sequence[float]
) -> list[Signal]:
    """Group the detected tones into carriers with their sidebands, the strongest group first.

    Phase modulation puts sidebands in equal pairs, which may outshine their carrier.
    """
    left = sorted(candidates, key=lambda tone: -tone.power_hz)[:_MOST_TONES]
    signals = []
    while left:
        families = [[tone, *_sidebands(tone, left, subcarriers_hz, separations_hz)] for tone in left]
        family = max(families, key=lambda tones: sum(tone.power_hz for tone in tones))
        carrier = family[0]
        rivals = [
            tone for tone in candidates if tone.power_hz > carrier.power_hz / 2 and tone.evidence == carrier.evidence
        ]
        is_tooth = len(rivals) > _MOST_RIVALS + 2 * len(subcarriers_hz) + len(separations_hz)
        signals.append(Signal(carrier, sum(tone.power_hz for tone in family), is_tooth))
        left = [tone for tone in left if tone not in family]
    return signals


def _sidebands(
    carrier: Candidate, tones: Sequence[Candidate], subcarriers_hz: Sequence[float], separations_hz: Sequence[float]
) -> list[Candidate]:
    """Return the tones that mirror each other about `carrier`, or that lie at a listed subcarrier's offset from it.

    `tones` come strongest first.
    """
    others = [tone for tone in tones if tone is not carrier]
    from_hz = np.array([tone.offset_hz - carrier.offset_hz for tone in others])
    level = np.log([tone.power_hz for tone in others])
    mirrored = abs(from_hz[:, None] + from_hz) <= _MIRROR_HZ + max(tone.spread_hz for tone in tones)
    paired = (mirrored & (abs(level[:, None] - level) <= np.log(_MIRROR_POWER))).any(axis=1)
    if len(separations_hz) > 1:  # three spacecraft may be evenly spaced
        paired &= ~np.isclose(abs(from_hz)[:, None], np.abs(separations_hz), rtol=0.1).any(axis=1)
    # A listed subcarrier takes only the strongest tone near it, so that a spur there cannot outweigh the true family.
    near = abs(from_hz[:, None] - np.array(subcarriers_hz)) <= _LISTED_HZ
    listed = (near & (near.cumsum(axis=0) == 1)).any(axis=1)
    return [tone for tone, is_sideband in zip(others, paired | listed) if is_sideband]


def readings(signals: Sequence[Signal], expected_hz: float, separations_hz: Sequence[float]) -> list[Reading]:
    """The signals that may be this spacecraft's, the likeliest first.

    Spacecraft in one beam may share an error in frequency that is larger than their separation, so the pattern counts
    for more than nearness. Where a companion is missing from the pattern, the signal might be that companion's: it
    is then taken only if it is nearer to what was expected than half their separation.
    """
    carriers_hz = np.array([signal.carrier.offset_hz for signal in signals])
    ranked = []
    for signal, carrier_hz in zip(signals, carriers_hz):
        error_hz = abs(carrier_hz - expected_hz)
        found_hz = [_companion_hz(carriers_hz - carrier_hz, separation_hz) for separation_hz in separations_hz]
        missing_hz = [abs(wanted) for wanted, found in zip(separations_hz, found_hz) if found is None]
        if error_hz < min(missing_hz, default=np.inf) / 2:
            # Ten times the distance from what was expected weighs as much as 20 dB.
            merit = np.log(signal.power_hz) / 2 - np.log1p(error_hz / _CLOSE_HZ)
            apart_hz = [found or wanted for wanted, found in zip(separations_hz, found_hz)]
            reading = Reading(signal.carrier, apart_hz, signal.is_tooth)
            ranked.append((len(missing_hz), -merit, reading))
    return [reading for *_, reading in sorted(ranked, key=lambda entry: entry[:2])]


def _companion_hz(from_hz: np.ndarray, separation_hz: float) -> float | None:
    nearest_hz = float(from_hz[abs(from_hz - separation_hz).argmin()])
    return nearest_hz if abs(nearest_hz - separation_hz) < abs(separation_hz) / 2 else None
