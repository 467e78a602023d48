"""The kinds of value that a job file holds, as people type them."""

import datetime
import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from .._base import MAX_LINES, suggestion
from .._formats import UNDECODED, parse_number, parse_utc, show_utc

# Line ends, and marks that turn the direction of writing, could make a message or a table say something else.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed")
    if isinstance(value, str) and "," in value and len(value.strip().rpartition(",")[2]) == 3:
        raise ValueError(f"the comma in {value!r} may mark decimals or thousands; use a point or neither")
    return parse_number(value) if isinstance(value, str) else value


def _instant(value: Any) -> int:
    if not isinstance(value, str | datetime.date):
        raise ValueError("a time is needed, such as 2011-04-03T08:00:00Z")
    return parse_utc(value if isinstance(value, str) else value.isoformat())


def _text(value: str) -> str:
    if UNDECODED in value:
        raise ValueError(f"{value!r} is not in a Unicode encoding; save the file as UTF-8")
    if _CONTROLS.search(value):
        raise ValueError(f"{value!r} holds a control character (in a path, write / for \\)")
    return value


def at_least_hz(least_hz: float) -> AfterValidator:
    def check(value: float) -> float:
        if abs(value) < least_hz:
            raise ValueError(f"{value:g} Hz is too low; frequencies are in Hz, not MHz or kHz")
        return value

    return AfterValidator(check)


LOWER = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
INITIAL = BeforeValidator(
    lambda value: {"USB": "U", "LSB": "L", "RCP": "R", "LCP": "L"}.get(text := str(value).strip().upper(), text)
)
LISTED = BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value)
_SPELT = BeforeValidator(lambda value: str(value) if type(value) is int else value)  # a station may be a number
Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
Instant = Annotated[int, BeforeValidator(_instant), PlainSerializer(show_utc)]
Name = Annotated[str, Field(min_length=1, max_length=100), _SPELT, AfterValidator(_text)]
FileName = Annotated[str, Field(min_length=1, max_length=4096), AfterValidator(_text)]
SkyHz = Annotated[Number, Field(gt=0, le=1e12), at_least_hz(40e3)]
OffsetsHz = Annotated[list[Annotated[Number, Field(ge=-1e10, le=1e10), at_least_hz(1e3)]], Field(max_length=MAX_LINES)]
Names = Annotated[list[FileName], LISTED]
Threads = list[Annotated[int, Field(ge=0, le=1023)]]
Turns = Annotated[Count, Field(ge=-2, le=2)]
Size = Annotated[Number, Field(ge=0)]
ClockSeconds = Annotated[Number, Field(ge=-1e5, le=1e5)]
RaDeg = Annotated[Number, Field(ge=-360, le=360)]
DecDeg = Annotated[Number, Field(ge=-90, le=90)]
Vector = tuple[Number, Number, Number]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, str_strip_whitespace=True, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known: list[str] = []
        for name, field in cls.model_fields.items():
            alias = field.validation_alias
            known += map(str, alias.choices) if isinstance(alias, AliasChoices) else [name]
        for key in data:
            if key not in known:
                raise ValueError(f"unknown key {key!r}{suggestion(key, known)}")
        return data


def keyed(*names: str, **options: Any) -> Any:
    """A field whose key in the file is the first of `names`."""
    return Field(validation_alias=AliasChoices(*names), serialization_alias=names[0], **options)
