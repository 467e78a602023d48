"""CSV tables of an uplink's frequency ramps."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._base import InputError
from .text import parse_number, read_table
from .utc import parse_utc, show_utc

_COLUMNS = {"time_utc": parse_utc, "frequency_hz": parse_number, "rate_hz_per_s": parse_number}


def read_ramps(paths: Sequence[Path]) -> list[dict[str, Any]]:
    """Return the rows under the keys of a job's `uplink_ramps`."""
    ramps: dict[int, list[float]] = {}
    for path in paths:
        for line, (time_ns, *values) in read_table(path, _COLUMNS):
            if values[0] < 1e6:
                raise InputError(f"{path}, line {line}: {values[0]:g} Hz is too low; frequency_hz is the sky frequency")
            if ramps.setdefault(time_ns, values) != values:
                raise InputError(f"{path}, line {line}: a second, different ramp for {show_utc(time_ns)}")
    if not ramps:
        raise InputError(f"{paths[0]}: it has no ramps")
    return [dict(zip(_COLUMNS, (show_utc(time_ns), *values))) for time_ns, values in sorted(ramps.items())]
