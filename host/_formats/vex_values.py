"""Quantities, times and angles as VEX writes them."""

import re
from decimal import Decimal

from ...pipeline._common import NS
from .text import parse_number
from .utc import MJD_2000, day_start_s, parse_utc

_UNITS = {
    "hz": "1", "khz": "1e3", "mhz": "1e6", "ghz": "1e9", "s/sec": "1", "ks/sec": "1e3", "ms/sec": "1e6",
    "psec": "1e-12", "nsec": "1e-9", "usec": "1e-6", "msec": "1e-3", "sec": "1", "min": "60", "hr": "3600",
    "mm": "1e-3", "cm": "1e-2", "m": "1", "km": "1e3", "mm/yr": "1e-3", "cm/yr": "1e-2", "m/yr": "1",
}  # fmt: skip
_QUANTITY = re.compile(r"(?s)(.*?)((?:[A-Za-z/]+(?:\^\d)?)?)")


def _number_and_unit(text: str) -> tuple[str, str]:
    match = _QUANTITY.fullmatch(text.strip()[:100])
    assert match
    return match[1], match[2].lower()


def has_unit(text: str) -> bool:
    return bool(_number_and_unit(text)[1])


def vex_quantity(text: str, default_unit: str = "") -> float:
    """In hertz, seconds or metres; scaled in decimal, so that 8470.88 MHz is a whole number of hertz."""
    number, unit = _number_and_unit(text)
    unit = re.sub(r"(?<=sec)(/sec(\^\d)?)+$", "", unit or default_unit)  # a clock's drift scales as its offset does
    if unit not in _UNITS:
        raise ValueError(f"{text.strip()[:60]!r} needs a known unit")
    return float(Decimal(repr(parse_number(number))) * Decimal(_UNITS[unit]))


def vex_epoch_ns(text: str) -> int:
    if re.fullmatch(r"\d{5}(\.\d*)?", text):
        return int(day_start_s(int(float(text)) - MJD_2000)) * NS
    match = re.fullmatch(r"(\d{4})y(?:(\d+)d)?(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)([.,]\d*)?s)?", text.lower())
    if not match:
        return parse_utc(text)
    year, day, hour, minute, second, fraction = match.groups()
    return parse_utc(
        f"{year}-{int(day or 1):03}T{int(hour or 0):02}:{int(minute or 0):02}:{int(second or 0):02}{fraction or ''}"
    )


def vex_angle(text: str) -> float:
    """In its first unit, from hours or degrees, minutes and seconds."""
    match = re.fullmatch(r"([+-]?)(\d+)[hd]\s*(\d+)[m']\s*([\d.,]+)[s\"]?", text.strip().lower())
    if not match:
        raise ValueError(f"{text[:60]!r} is not an angle")
    return (-1 if match[1] == "-" else 1) * (int(match[2]) + int(match[3]) / 60 + parse_number(match[4]) / 3600)
