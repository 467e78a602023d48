"""The one word for a pass, which every output shows; and one for each of its tables."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

from .._base import PassWarning
from .lost_rows import Series

Verdict = Literal["good", "degraded", "failed"]


def count_rows(summary: dict[str, Any]) -> tuple[int, Counter[str]]:
    """The fringe, group delay and phase delay rows, and their flags."""
    parts = [*summary["scans"], *(entry["phase_delay"] for entry in summary["baselines"])]
    return sum(part["rows"] for part in parts), sum((Counter(part["flags"]) for part in parts), Counter())


def table_verdicts(
    summary: dict[str, Any], counts: dict[Series, Counter[str]], warnings: Sequence[PassWarning]
) -> dict[str, Verdict]:
    """Return one for each table that the job asked for. It has failed if it has no good row."""
    good: Counter[str] = Counter()
    for scan in (scan for scan in summary["scans"] if scan["kind"] != "spacecraft"):
        good["fringes"] += scan["rows"] - sum(scan["flags"].values())
    for series, flags in counts.items():
        if flags.total():
            good[series.table] += flags[""]
    if "phase_delay" in good:
        good["tone_phase_delay"] = good["phase_delay"]
        if any(len(scan["stations"]) > 2 for scan in summary["scans"] if scan["kind"] == "spacecraft"):
            good["closure"] = _good_triangles(counts)
    return {
        table: "failed" if not rows else "degraded" if any(one.touches(table) for one in warnings) else "good"
        for table, rows in good.items()
    }


def _good_triangles(counts: dict[Series, Counter[str]]) -> int:
    sides = {series.stations for series, flags in counts.items() if series.table == "group_delay" and flags[""]}
    return sum((a, c) in sides for a, b in sides for other, c in sides if other == b)


def verdict_of(summary: dict[str, Any]) -> Verdict:
    """It has failed if there is no good delay of a spacecraft; or in a job without one, of a quasar.

    One station alone has failed if it has no good frequency.
    """
    scans = [scan for scan in summary["scans"] if scan["kind"] == "spacecraft"] or summary["scans"]
    if all(scan["rows"] == sum(scan["flags"].values()) for scan in scans):
        return "failed"
    return "degraded" if summary["warnings"] else "good"


def headline(summary: dict[str, Any]) -> str:
    (rows, flags) = count_rows(summary)
    warnings = len(summary["warnings"])
    text = "The pass has failed" if summary["verdict"] == "failed" else f"The pass is {summary['verdict']}"
    text += f", with {warnings} warning{'s' * (warnings > 1)}" if warnings else ""
    kinds = "fringe, group delay and phase delay" if len(summary["stations"]) > 1 else "Doppler"
    text += f". {rows - flags.total()} of {rows} {kinds} rows are good."
    return text + (f" Flagged: {', '.join(f'{count} {name}' for name, count in flags.most_common())}." if flags else "")
