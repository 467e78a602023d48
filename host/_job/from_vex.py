"""The parts of a job that a VEX schedule supplies."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from ...pipeline._common import NS
from .._base import InputError, PassWarning
from .._formats import Schedule, VexClock, VexScan, parse_utc, show_utc
from .aliases import SourceNames
from .vex_scans import chosen_scans, job_scans, joined, scan_table

Table = dict[str, Any]


def merge_schedule(schedule: Schedule, data: Table) -> Table:
    """A job's tables, with whatever they leave unsaid taken from the schedule."""
    names = SourceNames({str(table.get("name")): _listed(table.get("aliases")) for table in _tables(data, "source")})
    stations = _tables(data, "station")
    clocks = {_code(station): _clocks(schedule, station) for station in stations if _is_scheduled(schedule, station)}
    scans = _scans(schedule, data, names, clocks)
    first_ns = min(_start_ns(scan) for scan in scans)
    stations = [
        _station(schedule, station, clocks[_code(station)], first_ns) if _code(station) in clocks else station
        for station in stations
    ]
    modes = _tables(data, "mode")
    if "channel" not in data:
        modes += _take_channels(schedule, [station for station in stations if _code(station) in clocks], scans, modes)
    needed = {str(mode.get("name")).casefold() for mode in modes}
    for scan in scans:
        if (mode := str(scan.get("mode"))).casefold() not in needed and schedule.has("MODE", mode):
            del scan["mode"]
    sources = _take_sources(schedule, _tables(data, "source"), scans, names)
    return data | {"station": stations, "source": sources, "scan": scans} | ({"mode": modes} if modes else {})


def _tables(data: Table, key: str) -> list[Table]:
    """Copies. What is not a list of tables is left for the job's own validation to refuse."""
    value = data.get(key, [])
    return [dict(item) for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _listed(value: Any) -> list[str]:
    if isinstance(value, list):
        return [str(item) for item in value]
    return [str(value)] if isinstance(value, str | int) else []


def _code(station: Table) -> str:
    return str(station.get("id")).casefold()


def _start_ns(scan: Table) -> int:
    try:
        return parse_utc(str(scan.get("start")))
    except ValueError as error:
        raise ValueError(f"the start of a [[scan]]: {error}") from None


def _is_scheduled(schedule: Schedule, station: Table) -> bool:
    """One that says where it is need not be."""
    return schedule.has("STATION", _code(station)) or "position_m" not in station


def _clocks(schedule: Schedule, station: Table) -> list[VexClock]:
    """Each differs from the one before. The job's own offset replaces them all."""
    clocks = [] if "clock_offset_s" in station else schedule.clocks(str(station.get("id")))
    return clocks[:1] + [after for before, after in pairwise(clocks) if after.keys != before.keys]


def _station(schedule: Schedule, station: Table, clocks: list[VexClock], first_ns: int) -> Table:
    """With the clock of the job's start, and a break for each later one."""
    table = schedule.site(str(station.get("id")))
    if "position_m" in station:
        table = {key: value for key, value in table.items() if key not in ("velocity_m_per_year", "position_epoch")}
    first = max(sum(clock.from_ns <= first_ns for clock in clocks) - 1, 0)
    own_terms = {key: value for key, value in station.items() if key.startswith("clock")}
    breaks = [{"time": show_utc(clock.from_ns)} | clock.keys | own_terms for clock in clocks[first + 1 :]]
    table |= (clocks[first].keys if clocks else {}) | station
    return table | {"break": breaks + _tables(station, "break")} if breaks else table


def _scans(schedule: Schedule, data: Table, names: SourceNames, clocks: dict[str, list[VexClock]]) -> list[Table]:
    """Each with the schedule's name of its mode."""
    every = schedule.scans()
    breaks_ns = {code: [clock.from_ns for clock in of_station[1:]] for code, of_station in clocks.items()}
    chosen = joined(chosen_scans(schedule, every, _listed(data.get("vex_scans"))), names.source)
    planned = [part for scan in chosen for part in job_scans(scan, breaks_ns)]
    if own_scans := _tables(data, "scan"):
        return [_with_mode(scan, planned, names) for scan in own_scans]
    if not planned:
        raise InputError(f"{schedule.path}: no scan has two of the job's stations")
    ids = [str(station.get("id")) for station in _tables(data, "station")]
    unscheduled = {name.casefold() for name in ids} - {code for scan in every for code in scan.spans_s}
    return [scan_table(scan, ids, unscheduled) | {"mode": scan.mode} for scan in planned]


def _with_mode(scan: Table, planned: Sequence[VexScan], names: SourceNames) -> Table:
    """That of the last scheduled scan to have begun; among sub-arrays, of one that is still on the same source."""
    start_ns = _start_ns(scan)
    source = names.source(str(scan.get("source"))) or str(scan.get("source"))
    begun = [part for part in planned if part.start_ns <= start_ns]
    running = [part for part in begun if (start_ns - part.start_ns) / NS < part.duration_s]
    same = [part for part in running if (names.source(part.source) or part.source) == source]
    return {"mode": max(same or begun, key=lambda part: part.start_ns).mode} | scan if begun else scan


def _take_channels(
    schedule: Schedule, stations: list[Table], scans: list[Table], own_modes: list[Table]
) -> list[Table]:
    """Gives each station its channels. Returns the modes that are needed for those that change them."""
    modes: dict[tuple[str, str], Table] = {}
    for station in stations:
        if "channel" in station or "channels" in station:
            continue
        code = str(station["id"])
        used = {str(scan.get("mode", "")): None for scan in scans if _includes(scan, station)}
        known = [name for name in used if schedule.has("MODE", name)] or schedule.names("MODE") * ("" in used)
        by_mode = {name: channels for name in known if (channels := schedule.channels(name, code))}
        if not by_mode:
            continue
        station["channel"] = next(iter(by_mode.values()))
        if all(channels == station["channel"] for channels in by_mode.values()):
            continue
        if "" in used:
            raise ValueError(f"{code} changes its channels, so a [[scan]] before the schedule's first needs a mode")
        for name, channels in by_mode.items():
            if not any(
                str(of_station.get("name")).casefold() == name.casefold() and _includes(of_station, station)
                for of_station in own_modes
            ):
                table = {"name": name, "stations": [], "channel": channels, "threads": station.get("threads")}
                modes.setdefault((name.casefold(), repr((channels, table["threads"]))), table)["stations"].append(code)
    return list(modes.values())


def _includes(scan_or_mode: Table, station: Table) -> bool:
    listed = {name.casefold() for name in _listed(scan_or_mode.get("stations"))}
    return not listed or bool(listed & {_code(station), str(station.get("name")).casefold()})


def _take_sources(schedule: Schedule, listed: list[Table], scans: list[Table], names: SourceNames) -> list[Table]:
    """The job's sources and the schedule's others. A scan of an alias gets that pointing's coordinates."""
    sources = {str(source.get("name")).casefold(): source for source in listed}
    unlisted: dict[str, Table] = {}
    places: dict[str, Table] = defaultdict(dict)
    for scan in scans:
        if not schedule.has("SOURCE", name := str(scan.get("source"))):
            continue
        source = (names.source(name) or name).casefold()
        if source == name.casefold():
            places[source] = schedule.source(name)
        elif "ra_deg" not in sources[source]:
            scan |= schedule.source(name) | scan
        if source not in sources:
            unlisted.setdefault(source, {"name": name, "kind": "reference"})
    if targets := [unlisted[name]["name"] for name in sorted(unlisted.keys() & schedule.targets())]:
        named = f"{schedule.path}: {targets[0]} and {len(targets) - 1} other targets"
        schedule.warnings.append(
            PassWarning(f"{named} are not among the job's sources or their aliases, and are taken for quasars")
        )
    return [places[name] | source for name, source in (sources | unlisted).items()]
