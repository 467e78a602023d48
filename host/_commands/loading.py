"""A folder's results, for use from Python."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from .._base import InputError
from .._formats import read_text
from .._products import SUMMARY_VERSION, read_result_table
from .._store import CORRELATION, RESULTS


class _Results(dict[str, Any]):
    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"the results have no {name!r}, but {', '.join(self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


def load(out: str | PathLike[str]) -> dict[str, Any]:
    """Read the results that `run` or `solve` wrote.

    Args:
        out: Their folder.

    Returns:
        A dictionary whose entries are attributes too: `summary`, as in summary.json, and each table as an astropy
        `Table` under its file's stem. Flagged rows are kept, so choose those whose `flag` is empty.

    Raises:
        InputError: If the folder holds no complete set of results, or a file is damaged.

    Example:
        >>> from dorfringe import host
        >>> summary = host.solve(host.simulate("pass", level="correlation").parent)
        >>> group = host.load("pass")["group_delay"]
        >>> good = group[(group["flag"] == "") & (group["station_b"] == "Bj")]
        >>> print(len(good), f"{good['residual_s'].mean() * 1e9:.0f} ns")
        4 20 ns
    """
    folder = Path(out)
    path = folder / "summary.json"
    if not path.exists():
        advice = "; `solve` makes them" if (folder / CORRELATION).exists() else ""
        raise InputError(f"{folder}: holds no complete results{advice}")
    try:
        summary = json.loads(read_text(path))
        version = summary["version"]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: not one of dorfringe's summaries; `dorfringe solve` writes it again") from None
    if version > SUMMARY_VERSION:
        raise InputError(f"{path}: format version {version} needs a newer dorfringe")
    tables = (folder / name for name in RESULTS if name.endswith(".csv"))
    return _Results({table.stem: read_result_table(table) for table in tables if table.exists()}, summary=summary)
