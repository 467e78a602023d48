"""The parts of a job that a VEX schedule supplies."""

from typing import Any

from ...pipeline._common import NS
from .._base import InputError, suggestion
from .._formats import Schedule, VexScan, parse_utc, show_utc

Table = dict[str, Any]


def _tables(data: Table, key: str) -> list[Table]:
    """What is not a list of tables is left for the job's own validation to refuse."""
    value = data.get(key, [])
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _job_scans(schedule: Schedule, codes: set[str], wanted: list[str] | None) -> list[tuple[VexScan, Table]]:
    """The scans that two of the job's stations take part in."""
    scans = schedule.scans()
    names = [scan.name for scan in scans]
    for name in wanted or []:
        if name not in names:
            raise InputError(f"{schedule.path}: $SCHED has no scan {name!r}{suggestion(name, names)}")
    found = []
    for scan in scans:
        spans_s = [span_s for code, span_s in scan.spans_s.items() if code in codes]
        if len(spans_s) > 1 and (not wanted or scan.name in wanted):
            # From when the second station is on the source, until the last but one leaves it.
            begin_s, end_s = sorted(span[0] for span in spans_s)[1], sorted(span[1] for span in spans_s)[-2]
            if 0 <= begin_s < end_s < 1e6:
                found.append(
                    (
                        scan,
                        {
                            "source": scan.source,
                            "start": show_utc(scan.start_ns + round(begin_s * NS)),
                            "duration_s": end_s - begin_s,
                        },
                    )
                )
    return found


def merge_schedule(schedule: Schedule, data: Table) -> Table:
    """A job's tables, with whatever they leave unsaid taken from the schedule."""
    stations, known = _tables(data, "station"), {name.casefold() for name in schedule.names("STATION")}
    for station in stations:
        if str(station.get("id")).casefold() not in known and "position_m" not in station:
            schedule.station(str(station.get("id")), 0)
    selection = data.get("vex_scans")
    wanted = (
        [str(name) for name in selection]
        if isinstance(selection, list)
        else [selection]
        if isinstance(selection, str)
        else None
    )
    planned = _job_scans(schedule, {str(station.get("id")).casefold() for station in stations}, wanted)
    scans = _tables(data, "scan") or [table for _, table in planned]
    if not scans:
        raise InputError(f"{schedule.path}: no scan has two of the job's stations")
    try:
        starts_ns = [parse_utc(str(scan.get("start"))) for scan in scans]
    except ValueError as error:
        raise InputError(f"{schedule.path}: the start of a [[scan]] in the job: {error}") from None
    # A job's own scan has the mode of the scheduled scan that it falls in.
    in_use = [
        max((scan for scan, _ in planned if scan.start_ns <= t), key=lambda s: s.start_ns, default=None)
        for t in starts_ns
    ]
    modes = {scan.mode for scan in in_use if scan} or set(schedule.names("MODE"))

    merged = [
        _merge_station(schedule, station, modes, starts_ns, "channel" in data)
        if str(station.get("id")).casefold() in known
        else station
        for station in stations
    ]
    sources = {str(source.get("name")).casefold(): source for source in _tables(data, "source")}
    scheduled = {name.casefold() for name in schedule.names("SOURCE")}
    for name in (str(scan.get("source")) for scan in scans):
        if name.casefold() in scheduled:
            sources[name.casefold()] = (
                {"name": name, "kind": "reference"} | schedule.source(name) | sources.get(name.casefold(), {})
            )
    return data | {"station": merged, "source": list(sources.values()), "scan": scans}


def _merge_station(schedule: Schedule, station: Table, modes: set[str], starts_ns: list[int], listed: bool) -> Table:
    code = str(station["id"])
    table = schedule.station(code, min(starts_ns))
    if "clock_offset_s" in station:
        table = {key: value for key, value in table.items() if not key.startswith("clock")}
    elif breaks := [t for t in schedule.clock_changes_ns(code) if min(starts_ns) < t <= max(starts_ns)]:
        raise InputError(
            f"{schedule.path}: the clock of {code} is reset at {show_utc(breaks[0])}; "
            "split the job there with vex_scans"
        )
    if "position_m" in station:
        table = {key: value for key, value in table.items() if key not in ("velocity_m_per_year", "position_epoch")}
    if not (listed or "channel" in station or "channels" in station):
        choices = [channels for mode in sorted(modes) if (channels := schedule.channels(mode, code))]
        if any(channels != choices[0] for channels in choices):
            raise InputError(
                f"{schedule.path}: {code} changes its channels between the modes {', '.join(sorted(modes))}; "
                "choose one mode's scans with vex_scans"
            )
        table |= {"channel": choices[0]} if choices else {}
    return table | station
