"""The summary as tables of text, for the terminal and the report."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ...pipeline._estimation import SYSTEMATIC
from .summary import Summary


def _scaled(value: float | None, factor: float, digits: int) -> str:
    return "-" if value is None else f"{value * factor:.{digits}f}"


def _causes(settled_by: Iterable[str | None]) -> str:
    return ", ".join(sorted(set(filter(None, settled_by))))


def result_table(summary: Summary) -> list[list[str]]:
    """A heading, and a row for each spacecraft and baseline."""
    table = [["source", "baseline", "good group", "group ns", "group sigma ps", "good phase", "phase sigma ps"]]
    table[0] += ["bias sigma ps", "arcs", "DDOR ns", "DDOR sigma ps", "resolved by"]
    for entry in summary["baselines"]:
        group = entry["group_delay"]
        phase = entry["phase_delay"]
        delta = entry["delta_dor"]
        name = f"{entry['station_a']}-{entry['station_b']}"
        table.append([
            entry["source"],
            name,
            f"{group['good_rows']}/{group['rows']}",
            _scaled(group["residual_s"], 1e9, 3),
            _scaled(group["sigma_s"], 1e12, 0),
            f"{phase['good_rows']}/{phase['rows']}",
            _scaled(phase["sigma_s"], 1e12, 2),
            _scaled(phase["bias_sigma_s"], 1e12, 0),
            str(phase["arcs"]),
            _scaled(delta["residual_s"], 1e9, 3),
            _scaled(delta["sigma_s"], 1e12, 0),
            _causes(scan["settled_by"].get(name) for scan in summary["scans"] if scan["source"] == entry["source"]),
        ])  # fmt: skip
    return table


def scan_table(summary: Summary) -> list[list[str]]:
    stations = [f"{name} good" for name in summary["stations"]]
    table = [["scan", "source", "start", "s", *stations, "good rows", "resolved by", "flags"]]
    for place, scan in enumerate(summary["scans"], 1):
        shares = [f"{share:.1%}" if name in scan["stations"] else "-" for name, share in scan["good_share"].items()]
        good = f"{scan['rows'] - sum(scan['flags'].values())}/{scan['rows']}"
        flags = ", ".join(f"{count} {name}" for name, count in scan["flags"].items())
        settled = _causes(scan["settled_by"].values())
        table.append(
            [str(place), scan["source"], scan["start_utc"], f"{scan['duration_s']:g}", *shares, good, settled, flags]
        )
    return table


def event_table(summary: Summary) -> list[list[str]]:
    table = [["station", "kind", "size", "sigma", "unit", "after", "before"]]
    for event in summary["events"]:
        stations = " or ".join([event["station"], *event["other_stations"]])
        kinds = " or ".join([event["kind"], *event["other_kinds"]])
        factor, unit = {"s": (1e9, "ns"), "cycles": (360, "degrees")}.get(event["unit"], (1, event["unit"] or "-"))
        sizes = (
            "-" if event[key] is None else f"{event[key] * factor:.{n}g}" for key, n in (("size", 4), ("sigma", 2))
        )
        table.append([stations, kinds, *sizes, unit, event["after_utc"], event["before_utc"]])
    return table


def sky_table(summary: Summary) -> list[list[str]]:
    keys = [f"{name}_{unit}" for unit in ("nrad", "km") for name in ("east", "north", "major", "minor")] + ["angle_deg"]
    rows = [
        [entry["source"], entry["time_utc"], *(f"{entry[key]:.4g}" for key in keys)] for entry in summary["sky_offsets"]
    ]
    return [["source", "time", *(key.replace("_", " ") for key in keys)], *rows]


def budget_table(summary: Summary) -> list[list[str]]:
    """A column for each spacecraft and baseline, with the median over its scans, in picoseconds."""
    columns: dict[str, list[Summary]] = defaultdict(list)
    for entry in summary["error_budgets"]:
        totals = {"random total": entry["random_sigma_s"], "systematic total": entry["systematic_sigma_s"]}
        columns[f"{entry['source']} {entry['station_a']}-{entry['station_b']}"].append(entry["terms_s"] | totals)
    table = [["term", "kind", *columns]]
    for name in next(iter(columns.values()), [{}])[0]:
        kind = "" if name.endswith("total") else "systematic" if name in SYSTEMATIC else "random"
        sizes_s = ([entry[name] for entry in entries] for entries in columns.values())
        cells = ("unknown" if None in of_scans_s else f"{np.median(of_scans_s) * 1e12:.0f}" for of_scans_s in sizes_s)
        table.append([name.replace("_", " "), kind, *cells])
    return table


def station_table(summary: Summary) -> list[list[str]]:
    """What each station got: its share of good data, each channel's fringe, and each listed line."""
    shares = {
        name: [scan["good_share"][name] for scan in summary["scans"] if name in scan["stations"]]
        for name in summary["stations"]
    }
    table = [
        ["", *summary["stations"]],
        ["good data", *(f"{np.mean(its_shares):.1%}" if its_shares else "-" for its_shares in shares.values())],
    ]
    for channel in summary["channels"]:
        name = f"channel {channel['channel']}, {channel['low_hz'] / 1e6:.2f} MHz: SNR"
        table.append(
            [name, *("-" if snr is None else f"{snr:.0f}" if snr else "none" for snr in channel["snr"].values())]
        )
    for line in summary["lines"]:
        name = f"{line['offset_hz'] / 1e3:+.1f} kHz" if line["offset_hz"] else "carrier"
        lack = (
            "band" if line["has_band"] else "none" if station in line["recorded_at"] else "-"
            for station in summary["stations"]
        )
        cells = (absence if dbhz is None else f"{dbhz:.1f}" for dbhz, absence in zip(line["dbhz"].values(), lack))
        table.append([f"{line['source']}, {name}: dB-Hz", *cells])
    return table


def cycles_table(summary: Summary) -> list[list[str]]:
    """A heading, and a row for each spacecraft and reference: whether its cycles are fixed, and its best offset."""
    keys = [f"{name}_nrad" for name in ("east", "north", "major", "minor")]
    table = [
        ["source", "reference", "integers", "chance wrong", "offset from", *(key.replace("_", " ") for key in keys)]
    ]
    for entry in summary["whole_cycles"]:
        kind, offset = next(
            ((name, offset) for name, offset in reversed(entry["offsets"].items()) if offset), ("-", None)
        )
        cells = (f"{offset[key]:.4g}" if offset else "-" for key in keys)
        table.append(
            [entry["source"], entry["reference"], entry["cycles"], f"{entry['chance_wrong']:.1g}", kind, *cells]
        )
    return table
