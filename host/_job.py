"""Reading a job file, and finding the files that it names."""

import glob
import os
import re
import tomllib
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ._access import permit, readable
from ._errors import MAX_JOB_BYTES, MAX_NESTING, InputError
from ._recordings import read_observation
from ._schema import Job, Station
from ._text import read_text
from ._vex import Schedule, merge_schedule

# Strings and comments match first, and stay as they are.
_TOKENS = re.compile(
    r"""(?P<kept>"{3}(?s:.*?)(?:"{3}|\Z)|'{3}(?s:.*?)(?:'{3}|\Z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|\#.*)"""
    r"|(?<![\w.])(?P<fortran>[+-]?\d++\.?\d*+[dD][+-]?\d+)"
    r"|(?<![\w.])(?P<time>\d{4}[-/]\d{1,3}(?:[-/]\d\d?)?[Tt ]\d\d?:\d\d[\d:.]*(?:[Zz]|[+-]\d\d:\d\d)?)"
    r"|=[ \t]*(?P<comma>[+-]?\d+,\d+(?:[eEdD][+-]?\d+)?)(?=[ \t]*(?:\#|$))"
    r"|(?P<truth>\b(?i:true|false)\b)"
    r"|(?P<open>[\[{])|(?P<close>[\]}])|(?P<dotted>(?:\.[ \t]*[\w-]++[ \t]*){17})",
    re.MULTILINE,
)


@dataclass(frozen=True)
class JobFile:
    path: Path
    text: str
    job: Job

    def locate(self, name: str) -> Path:
        return readable(self.path.parent / name)

    def matches(self, pattern: str) -> list[Path]:
        folder, parts = self.path.parent, Path(pattern).parts
        shown = f"{self.path}: {pattern!r}"
        permit(folder.joinpath(*takewhile(lambda part: not glob.has_magic(part), parts)), shown)
        permit(Path(os.path.normpath(folder / pattern.replace("**", "."))), shown)
        names = (
            [pattern]
            if os.path.isfile(folder / pattern)
            else sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        )
        for name in names:
            permit(folder / name, shown)
        return [readable(folder / name) for name in names if not (folder / name).is_dir()]

    def locate_all(self, patterns: list[str]) -> list[Path]:
        return [path for pattern in patterns for path in self.matches(pattern) or [self.locate(pattern)]]

    def recordings(self, station: Station, *, required: bool = True) -> list[Path]:
        found: dict[Path, Path] = {}
        for pattern in station.files:
            paths = self.matches(pattern)
            if required and not paths:
                raise InputError(f"{self.path}: station {station.id}: no file matches {pattern!r}")
            found |= {own.resolve(): own for path in paths for own in _products(path, required)}
        if required and not found:
            raise InputError(f"{self.path}: station {station.id}: no `files` are given")
        return list(found.values())


def _products(path: Path, required: bool) -> list[Path]:
    """An RDEF observation file stands for the product files that it lists."""
    if path.suffix.lower() != ".obs":
        return [path]
    listed = [path.parent / name for scan in read_observation(path).scans for name in scan.files]
    return [readable(product) for product in listed if required or product.exists()]


def load_job(path: Path) -> JobFile:
    text = read_text(path, MAX_JOB_BYTES)
    data = parse_toml(path, text)
    if isinstance(vex := data.get("vex"), str):
        data = merge_schedule(Schedule(path.parent / vex), data)
    return JobFile(path, text, validate(path, data))


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    """TOML, and the unambiguous things that people type in its place. Keys come back in lower case."""
    depth = 0

    def mend(match: re.Match[str]) -> str:
        nonlocal depth
        depth = max(depth + bool(match["open"]) - bool(match["close"]), 0)
        if depth > MAX_NESTING or match["dotted"]:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{path}, line {line}: nested more than {MAX_NESTING} deep")
        if match["comma"]:
            return f'= "{match["comma"]}"'
        return f'"{match[0]}"' if match["fortran"] or match["time"] else (match["truth"] or "").lower() or match[0]

    def lowered(value: Any) -> Any:
        if isinstance(value, dict):
            table = {key.lower(): lowered(item) for key, item in value.items()}
            if len(table) < len(value):
                twice = next(
                    key for key in value if key != key.lower() and sum(k.lower() == key.lower() for k in value) > 1
                )
                raise InputError(f"{path}: {twice!r} is given twice, in different letter case")
            return table
        return [lowered(item) for item in value] if isinstance(value, list) else value

    # Table headings are lowered before parsing, so that [[Scan]] and [[scan]] make one list.
    headed = re.sub(r"(?m)^[ \t]*\[\[?[A-Za-z. ]+\]", lambda match: match[0].lower(), text)
    mended = _TOKENS.sub(mend, headed)
    try:
        return dict(lowered(tomllib.loads(mended)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def validate(path: Path, data: dict[str, Any]) -> Job:
    try:
        return Job.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        place = " ".join(str(part + 1) if isinstance(part, int) else part for part in first["loc"])
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            cause = "this is missing"
        elif first["type"] != "value_error" and isinstance(first["input"], str | int | float):
            cause += f", not {str(first['input'])[:60]!r}"
        raise InputError(f"{path}: {place}{': ' if place else ''}{cause}") from None
