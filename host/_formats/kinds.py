"""Telling which key of a job a file belongs under, from its first bytes."""

import re
from pathlib import Path

from .._base import InputError
from .spice_kernels import is_spk
from .station_log import is_station_log
from .text import decoded, first_bytes

_OURS = ".toml", ".json", ".html", ".tdm", ".h5"  # jobs and results quote the words below
_START_BYTES = 2**14
# Each key, with what the start of such a file holds. The first that matches is taken.
_MARKS = {
    "ephemeris": r"CCSDS_OEM_VERS",
    "ionex": r"IONEX VERSION */ *TYPE",
    "im": r"(?m)^CALC SERVER:|^POLYNOMIAL ORDER:",
    "kernels": r"\AKPL/|(?m:^\s*\\begindata)",
    "zenith_delays": r"\bzenith_delay_m\b",
    "slant_tec": r"\btec_tecu\b(?!.*sigma)",
    "uplink_ramps": r"\brate_hz_per_s\b",
    "table": r"\bstation\b.*\bdelay_s\b|\bdelay_s\b.*\bstation\b",
    "ocean_loading": r"(?is)^\$\$.*(ocean loading|M2 +S2 +N2)",
    "eop": r"(?i)EOP.*C04|UT1[-_ ]UTC|(?m:^[ \d]{6} \d{5}\.00 [IP] )",
}


def job_key_of(path: Path) -> str | None:
    """Return the key, or None for a schedule, a recording, or a file of no known kind."""
    if path.suffix.lower() in _OURS:
        return None
    if is_spk(path):
        return "ephemeris" if _holds_spacecraft(path) else "planets"
    start = first_bytes(path, _START_BYTES)
    if start.startswith(b"DAF/"):
        return "kernels"
    try:
        text = decoded(path, start)
    except InputError:
        return None
    if text.lstrip().startswith("VEX_rev"):
        return None
    return "log" if is_station_log(text) else next((key for key, mark in _MARKS.items() if re.search(mark, text)), None)


def _holds_spacecraft(path: Path) -> bool:
    import spiceypy

    try:
        bodies = list(spiceypy.spkobj(str(path)))
    except spiceypy.SpiceyError as error:
        raise InputError(f"{path}: SPICE cannot read it: {error.short}") from None
    return len(bodies) == 1 or min(bodies, default=0) < 0
