"""The one word for a pass, which every output shows."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal

Verdict = Literal["good", "degraded", "failed"]
_FLAGGED_SHARE = 0.05  # an outlier or a scan's edge now and then is no fault


def count_rows(summary: dict[str, Any]) -> tuple[int, Counter[str]]:
    """The fringe, group delay and phase delay rows, and their flags."""
    parts = [*summary["scans"], *(entry["phase_delay"] for entry in summary["baselines"])]
    return sum(part["rows"] for part in parts), sum((Counter(part["flags"]) for part in parts), Counter())


def flag_warnings(summary: dict[str, Any]) -> Iterator[str]:
    """For each spacecraft and baseline that has lost more than a few rows."""
    for entry in summary["baselines"]:
        parts = [entry[kind] for kind in ("group_delay", "phase_delay")]
        if any(part["rows"] - part["good_rows"] > _FLAGGED_SHARE * part["rows"] for part in parts):
            flags = sum((Counter(part["flags"]) for part in parts), Counter[str]())
            yield (
                f"{entry['source']} on {entry['station_a']}-{entry['station_b']}: {flags.total()} of "
                f"{sum(part['rows'] for part in parts)} rows are flagged: {', '.join(dict(flags.most_common()))}."
            )


def verdict_of(summary: dict[str, Any]) -> Verdict:
    """It has failed if there is no good delay of a spacecraft; or in a job without one, of a quasar."""
    scans = [scan for scan in summary["scans"] if scan["kind"] == "spacecraft"] or summary["scans"]
    if all(scan["rows"] == sum(scan["flags"].values()) for scan in scans):
        return "failed"
    return "degraded" if summary["warnings"] else "good"


def headline(summary: dict[str, Any]) -> str:
    (rows, flags), warnings = count_rows(summary), len(summary["warnings"])
    text = "The pass has failed" if summary["verdict"] == "failed" else f"The pass is {summary['verdict']}"
    text += f", with {warnings} warning{'s' * (warnings > 1)}" if warnings else ""
    text += f". {rows - flags.total()} of {rows} fringe, group delay and phase delay rows are good."
    return text + (f" Flagged: {', '.join(f'{count} {name}' for name, count in flags.most_common())}." if flags else "")
