"""TOML, and the unambiguous things that people type in its place."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from .._base import MAX_NESTING, InputError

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


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    """Keys come back in lower case."""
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


def format_toml(tables: dict[str, Any], heading: str = "") -> str:
    """Return nested dictionaries of strings, numbers and lists as the text of a TOML file."""
    plain = ""
    nested = ""
    for key, value in tables.items():
        name = key if re.fullmatch(r"[A-Za-z0-9_]+", key) else json.dumps(key, ensure_ascii=False)
        if isinstance(value, dict):
            nested += f"\n[{heading}{name}]\n{format_toml(value, f'{heading}{name}.')}"
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            nested += "".join(f"\n[[{heading}{name}]]\n{format_toml(item, f'{heading}{name}.')}" for item in value)
        else:
            plain += f"{name} = {json.dumps(value, ensure_ascii=False)}\n"
    return plain + nested
