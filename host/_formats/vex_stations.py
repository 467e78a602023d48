"""A VEX station's site, antenna and clocks, under the keys of a job's `[[station]]`."""

from typing import Any, NamedTuple

from .._base import PassWarning, model_warning
from .text import parse_number
from .utc import show_utc
from .vex_blocks import Blocks, Definition, Fields, said
from .vex_values import has_unit, vex_epoch_ns, vex_quantity

_MOUNTS = {"az:el": "azel", "ha:dec": "equatorial", "x:yns": "xyns", "x:yew": "xyew", "x:y": "xyns"}
_EVER_NS = -(2**62)
# A rate without a unit is in s/s in DiFX's files, and in us/s in JIVE's. Only its size tells which.
_MOST_IN_SECONDS = 4e-10  # as seen in real files
_LEAST_IN_MICROSECONDS = 1e-8
_DIVIDE = 2e-9
_DIVIDE_BESIDE_MICROSECONDS = 1e-11  # where another rate of the file is in us/s; no maser is further off in s/s


class VexClock(NamedTuple):
    from_ns: int
    keys: dict[str, Any]


def read_site(blocks: Blocks, code: str) -> dict[str, Any]:
    site, antenna = (_linked(blocks, code, block) for block in ("SITE", "ANTENNA"))
    keys: dict[str, Any] = {}
    for fields in said(site, "site_name"):
        keys["name"] = fields[0]
    for fields in said(site, "site_position"):
        keys["position_m"] = [vex_quantity(item, "m") for item in fields]
    for fields in said(site, "site_velocity"):
        velocity_m_per_year = [vex_quantity(item, "m/yr") for item in fields]
        # SCHED writes an epoch of 0 where it knows none.
        epochs = [fields[0] for fields in said(site, "site_position_epoch") if fields[0].strip("0.")]
        if any(velocity_m_per_year) and epochs:
            keys |= {"velocity_m_per_year": velocity_m_per_year, "position_epoch": show_utc(vex_epoch_ns(epochs[0]))}
        elif any(velocity_m_per_year):
            text = f"{blocks.path}: the site_velocity of {code} has no site_position_epoch, and is not used"
            blocks.warnings.append(model_warning(text, code))
    for fields in said(antenna, "axis_offset"):
        keys["axis_offset_m"] = vex_quantity(fields[-1], "m")
    for kind in map(":".join, said(antenna, "axis_type")):
        if kind.lower() in _MOUNTS or keys.get("axis_offset_m"):  # with an offset, an unknown one is refused
            keys["mount"] = _MOUNTS.get(kind.lower(), kind)
    return keys


def _linked(blocks: Blocks, code: str, block: str) -> list[Definition]:
    return blocks.referred(blocks.named("STATION", code), block, code)


def read_clocks(blocks: Blocks, code: str) -> list[VexClock]:
    """In order of time. Without a reference, a definition under the station's or the site's name serves."""
    names = [code, *(fields[0] for fields in said(_linked(blocks, code, "SITE"), "site_name"))]
    unlinked = [blocks.named("CLOCK", name) for name in names if blocks.has("CLOCK", name)]
    entries = said(_linked(blocks, code, "CLOCK") or unlinked[:1], "clock_early")
    return sorted((_clock(blocks, code, fields) for fields in entries), key=lambda clock: clock.from_ns)


def _clock(blocks: Blocks, code: str, fields: Fields) -> VexClock:
    """As DiFX reads them, the terms after the rate are the coefficients of the time's square and cube."""
    start, offset, epoch, rate, quadratic, cubic = [*fields, *[""] * 5][:6]
    drift = {
        "clock_rate": _rate(blocks, code, rate) if rate else 0.0,
        "clock_quadratic_per_s": vex_quantity(quadratic or "0", "sec/sec^2"),
        "clock_cubic_per_s2": vex_quantity(cubic or "0", "sec/sec^3"),
    }
    keys: dict[str, Any] = {"clock_offset_s": vex_quantity(offset)}
    if any(drift.values()):
        keys |= drift | {"clock_epoch": show_utc(vex_epoch_ns(epoch or start))}
    return VexClock(vex_epoch_ns(start) if start else _EVER_NS, keys)


def _rate(blocks: Blocks, code: str, text: str) -> float:
    if has_unit(text):
        return vex_quantity(text)
    size = abs(parse_number(text))
    in_microseconds = size > _DIVIDE or (size > _DIVIDE_BESIDE_MICROSECONDS and _largest_bare_rate(blocks) > _DIVIDE)
    unit = "usec/sec" if in_microseconds else "sec/sec"
    if size > _MOST_IN_SECONDS and _largest_bare_rate(blocks) < _LEAST_IN_MICROSECONDS:
        said_so = f"{blocks.path}: the clock rate {text} of {code} has no unit, and is taken as {unit}"
        blocks.warnings.append(PassWarning(said_so, (code,)))
    return vex_quantity(text, unit)


def _largest_bare_rate(blocks: Blocks) -> float:
    rates = (fields[3] for fields in said(blocks.definitions("CLOCK"), "clock_early") if len(fields) > 3)
    return max(abs(parse_number(rate)) for rate in rates if rate and not has_unit(rate))
