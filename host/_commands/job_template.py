"""A commented job file, from a schedule, RDEF observation files, or the recordings' own headers."""

import glob
import json
import logging
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ...pipeline._common import NS
from ...pipeline._model import catalogue_deg
from .._base import RECORDING_FORMATS, InputError, readable, write_new
from .._formats import Schedule, is_observation, is_vex, job_key_of, parse_utc, read_observation, show_utc
from .._recordings import Hints, detect_framing, storages
from .inspecting import inspect

log = logging.getLogger("dorfringe")
_SUBCARRIER_HZ = 1e6  # lines nearer to the carrier than this are listed as subcarriers
_HEAD = """# A dorfringe job. Lines marked EDIT need your attention; paths are relative to this file.
version = 1
name = {name}
{more}
[model]
{model}

[processing]
phase_integration_s = 1
group_integration_s = 5
spectral_points = 256
"""
_MODEL_HINTS = {
    "table": '# table = "delays.csv"',
    "im": '# im = ["job_1.im"]',
    "ionex": '# ionex = "maps.ionex"',
}
_PLACE = "# position_m = [0.0, 0.0, 0.0]  # EDIT for the built-in model: geocentric x, y, z\n# clock_offset_s = 0.0"
_ORBIT = '# ephemeris = "orbit.oem"  # EDIT for the built-in model: CCSDS OEM or SPICE SPK'
_SIGNAL = f"""# carrier_hz = 8471e6  # EDIT: as received
# tone_offsets_hz = [-19.25e6, 3.85e6, 19.25e6]
# subcarrier_offsets_hz = [-65e3, 65e3]
{_ORBIT}"""
_TONES = f'# For a spacecraft, set kind = "spacecraft" and:\n{_SIGNAL}'
_TARGET = 'kind = "spacecraft"  # EDIT if the schedule\'s target is not one'
_STEERED = "with an ephemeris, carrier_hz may be left out"
# Searching these for frames would only take time.
_NO_RECORDINGS = {".h5", ".csv", ".toml", ".html", ".bsp", ".oem", ".sigmf-data"}
_RAW_DATATYPES = {  # by the suffixes that radios' programs use
    **dict.fromkeys((".raw", ".iq", ".cf32", ".fc32", ".c64", ".cfile"), "cf32_le"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16"), "ci16_le"),
    **{".cs8": "ci8", ".cu8": "cu8"},
}
_KIND = '  # EDIT: "calibrator" for a strong quasar, "reference" for one near the spacecraft'


def _value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _table(heading: str, *lines: str) -> str:
    return "\n".join(["", f"[[{heading}]]", *filter(None, lines), ""])


def _scan(source: str, start_ns: int, end_ns: int, note: str = "") -> str:
    return _table(
        "scan",
        f"source = {_value(source)}{note}",
        f'start = "{show_utc(start_ns)}Z"',
        f"duration_s = {(end_ns - start_ns) / NS!r}",
    )


def init(
    files: Sequence[str | PathLike[str]], out: str | PathLike[str] = "job.toml", *, overwrite: bool = False
) -> Path:
    """Write a commented job file to start from.

    Args:
        files: One VEX schedule, with or without recordings; or RDEF observation files (.obs), one for each
            station; or recordings alone. With them may come any other file that a job can name: orbits, Field
            System logs, delay models, media and so on. The station of a recording or a log is taken from its
            name. A folder stands for those of its files that are one of these.
        out: The job file to write.
        overwrite: Replace `out` if it holds something else.

    Returns:
        The path of the job file.

    Raises:
        InputError: If a file cannot be read, or `out` is in the way.
    """
    path = Path(out)
    paths = [
        given for file in ([files] if isinstance(files, str | PathLike) else files) for given in _inputs(Path(file))
    ]
    paths = list(dict.fromkeys(p.with_suffix(".sigmf-meta") if p.suffix == ".sigmf-data" else p for p in paths))
    keys = {
        given: key for given in paths if not (is_vex(given) or is_observation(given)) and (key := job_key_of(given))
    }
    paths = [given for given in paths if given not in keys]
    schedules = [given for given in paths if is_vex(given)]
    observations = [given for given in paths if is_observation(given)]
    if not paths or len(schedules) > 1:
        alone = f"{next(iter(keys))}: this alone names no station and no scan; " if keys and not paths else ""
        raise InputError(f"{alone}init takes one VEX file, RDEF observation files, or recordings")

    def relative(given: Path) -> str:
        try:
            return Path(os.path.relpath(given, path.parent)).as_posix()
        except ValueError:  # on another of Windows' drives
            return given.absolute().as_posix()

    if schedules:
        more = f"vex = {_value(relative(schedules[0]))}  # supplies positions, clocks, channels, sources and scans\n"
        schedule = Schedule(schedules[0])
        body = _from_schedule(schedule, [Path(relative(given)) for given in paths if given not in schedules])
        for warning in dict.fromkeys(schedule.warnings):
            log.warning("%s", warning.text)
    elif observations:
        more = ""
        body = _from_observations({relative(given): given for given in observations})
    else:
        described = {storage: _described(storage.path) for storage in storages(paths)}
        found = {relative(given): about for storage, about in described.items() for given in storage.paths}
        more = ""
        body = _from_recordings(found)
    named: dict[str, list[str]] = defaultdict(list)
    for given, key in keys.items():
        named[key].append(relative(given))
    body = _with_logs(_with_spacecraft_files(body, named), named.pop("log", []))
    head = _HEAD.format(name=_value((schedules or paths)[0].stem), more=more, model=_model_table(named))
    write_new(path, head + body, overwrite=overwrite)
    return path


def _named(key: str, names: Sequence[str]) -> str:
    return f"{key} = {_value(names[0] if key == 'ocean_loading' else [glob.escape(name) for name in names])}"


def _model_table(named: dict[str, list[str]]) -> str:
    if len(named.get("ocean_loading", ())) > 1:
        raise InputError(f"{named['ocean_loading'][1]}: a job takes one file of ocean loading; join them")
    about = "# Without `table` or `im`, delays are computed from station positions, quasar coordinates and the orbit."
    return "\n".join([about, *(_MODEL_HINTS | {key: _named(key, names) for key, names in named.items()}).values()])


def _with_spacecraft_files(body: str, named: dict[str, list[str]]) -> str:
    """Take the orbits and the ramps out of `named`, and give them to each source that is or may be a spacecraft."""
    lines = [_named(key, named.pop(key)) for key in ("ephemeris", "uplink_ramps") if key in named]
    if not lines:
        return body
    lines += [] if lines[0].startswith("ephemeris") else [_ORBIT]
    tables = body.split("\n[[")
    if not any('\nkind = "spacecraft"' in table for table in tables):
        log.warning("No source is known to be a spacecraft; mark one, and take the # from before its %s", lines[0])
        return body.replace(_ORBIT, "\n".join(f"# {line.removeprefix('# ')}" for line in lines))
    return "\n[[".join(t.replace(_ORBIT, "\n".join(lines)) if '\nkind = "spacecraft"' in t else t for t in tables)


def _with_logs(body: str, names: list[str]) -> str:
    """The Field System names a log after the experiment and the station's code."""
    stations = {json.loads(text): text for text in re.findall(r'(?m)^id = (".*")$', body)}
    by_station = defaultdict(list)
    for name in names:
        stem = Path(name).name.casefold().partition(".")[0]
        words = re.split(r"[\W_]", stem)
        fitting = [code for code in stations if code.casefold() in words] or [
            code for code in stations if stem.removesuffix("_full").endswith(code.casefold())
        ]
        if not fitting:
            raise InputError(f"{name}: its name ends in none of the stations' codes ({', '.join(stations)})")
        by_station[stations[max(fitting, key=len)]].append(name)
    for text, logs in by_station.items():
        body = body.replace(f"\nid = {text}\n", f"\nid = {text}\n{_named('log', logs)}\n")
    return body


def _inputs(path: Path) -> list[Path]:
    if not path.is_dir():
        return [readable(path)]
    files = [readable(entry) for entry in sorted(path.iterdir()) if entry.is_file() and not entry.name.startswith(".")]
    if not (
        found := [
            file for file in files if is_vex(file) or is_observation(file) or job_key_of(file) or _is_recording(file)
        ]
    ):
        raise InputError(f"{path}: the folder holds no VEX file, RDEF observation file or recording")
    return found


def _is_recording(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in (".sigmf-meta", ".sigmf", ".wav", *_RAW_DATATYPES):
        return True
    return suffix not in _NO_RECORDINGS and detect_framing(storages([path])[0], None, Hints()) is not None


def _described(path: Path) -> dict[str, Any]:
    """A raw file has only its name to go by."""
    if (datatype := _RAW_DATATYPES.get(path.suffix.lower())) and detect_framing(
        storages([path])[0], None, Hints()
    ) is None:
        blank = dict.fromkeys(("start_utc", "sample_rate_hz", "sky_hz"))
        return blank | {"format": "raw", "datatype": datatype, "channels_per_thread": 1, "tunings_hz": []}
    return inspect(path)


def _files(names: Sequence[str]) -> str:
    return f"files = {_value([glob.escape(name) for name in names])}"


def _from_schedule(schedule: Schedule, recordings: list[Path]) -> str:
    scans = schedule.scans()
    body = ""
    scheduled = {code for scan in scans for code in scan.spans_s}
    for code in schedule.names("STATION"):
        word = rf"(?<![a-z0-9]){re.escape(code)}(?![a-z0-9])|s{re.escape(code)}r\w\wc\d\d"
        its_files = [path.as_posix() for path in recordings if re.search(word, path.name, re.IGNORECASE)]
        if its_files or (not recordings and code.casefold() in scheduled):
            files = (
                _files(its_files)
                if its_files
                else f"files = {_value([f'{code}_*'])}  # EDIT; delete the stations that you lack"
            )
            body += _table("station", f"id = {_value(code)}", files)
    names = {scan.source.casefold(): scan.source for scan in scans}
    targets = schedule.targets()
    quasars = [name for key, name in names.items() if key not in targets]
    for number, name in enumerate(quasars):
        hint = "" if number or len(quasars) < len(names) else _TONES
        body += _table("source", f"name = {_value(name)}", f'kind = "reference"{_KIND}', hint)
    pointings: dict[str, list[str]] = defaultdict(list)  # by the letters that they begin with
    for name in (name for key, name in names.items() if key in targets):
        pointings[re.split(r"[\W\d_]", name)[0] or name].append(name)
    if unplaced := [path for path in recordings if _value(glob.escape(path.as_posix())) not in body]:
        if len(unplaced) == len(recordings):
            raise InputError(
                f"{unplaced[0]}: no station's code is in its name, and it is no other file that a job takes"
            )
        log.warning("%s: no station's code is in its name, so it is left out", ", ".join(map(str, unplaced)))
    return body + "".join(_craft(letters, aliased, quasars) for letters, aliased in pointings.items())


def _craft(letters: str, pointings: list[str], quasars: list[str]) -> str:
    """A schedule names a new pointing every few minutes, by a number after the spacecraft's name."""
    if len(pointings) == 1:
        return _table("source", f"name = {_value(pointings[0])}", _TARGET, _SIGNAL)
    name = pointings[0] if letters.casefold() in map(str.casefold, quasars) else letters
    aliases = sorted({glob.escape(re.split(r"\d", aliased)[0] or aliased) + "*" for aliased in pointings})
    return _table("source", f"name = {_value(name)}", f"aliases = {_value(aliases)}", _TARGET, _SIGNAL)


def _from_observations(paths: dict[str, Path]) -> str:
    observations = {name: read_observation(path) for name, path in paths.items()}
    names: dict[str, list[str]] = defaultdict(list)
    for name, observation in observations.items():
        names[observation.station].append(name)
    body = "".join(
        _table("station", f"id = {_value(station)}", _files(its_names), _PLACE) for station, its_names in names.items()
    )
    scans = sorted(
        (scan for observation in observations.values() for scan in observation.scans), key=lambda scan: scan.start_ns
    )
    uplink = max(observation.transmitter for observation in observations.values())
    for name, scan in {scan.source: scan for scan in scans}.items():
        if scan.transmit_hz:
            offsets_hz = sorted(set(scan.offsets_hz) - {0.0})
            lines = [
                'kind = "spacecraft"',
                f"carrier_hz = {scan.transmit_hz!r}  # EDIT: as received, with the offsets to match",
                f"transmit_hz = {scan.transmit_hz!r}  # {'EDIT: as sent up' if uplink else _STEERED}",
                f"uplink_station = {_value(uplink)}" if uplink else "",
                f"tone_offsets_hz = {[hz for hz in offsets_hz if abs(hz) >= _SUBCARRIER_HZ]}",
                f"subcarrier_offsets_hz = {[hz for hz in offsets_hz if abs(hz) < _SUBCARRIER_HZ]}",
                _ORBIT,
            ]
        else:
            lines = [f'kind = "reference"{_KIND}']
            place_deg = catalogue_deg(scan.apparent_deg, scan.start_ns) if scan.apparent_deg else []
            for key, value in zip(("ra_deg", "dec_deg"), place_deg):
                lines.append(f"# {key} = {value:.7f}  # EDIT: only from the pointing; take the catalogue's value")
        body += _table("source", f"name = {_value(name)}", *lines)
    return body + "".join(
        _scan(*span) for span in _merged([(scan.source, scan.start_ns, scan.end_ns) for scan in scans])
    )


def _merged(spans: list[tuple[str, int, int]]) -> list[tuple[str, int, int]]:
    """Join spans of one source that overlap."""
    merged: list[tuple[str, int, int]] = []
    for source, start_ns, end_ns in sorted(spans, key=lambda span: span[1]):
        if merged and merged[-1][0] == source and start_ns < merged[-1][2]:
            merged[-1] = source, merged[-1][1], max(end_ns, merged[-1][2])
        else:
            merged.append((source, start_ns, end_ns))
    return merged


def _station_of(path: Path) -> str:
    """From RDEF's own naming, from experiment_station_scan, or else the first word of the name."""
    if match := re.search(r"t[SQ]s(\w{4})r\w\wc\d\d", path.name):
        return match[1]
    words = re.split(r"[_.]", path.name)
    return words[1] if len(words) > 3 and len(words[1]) == 2 and not words[1].isdigit() else words[0]


def _radio_keys(found: dict[str, Any]) -> list[str]:
    """Return what a station must say of a software radio's file, because the file does not."""
    if "tunings_hz" not in found:
        return []
    lines = [f"datatype = {_value(found['datatype'])}  # EDIT"] if "datatype" in found else []
    if not found["start_utc"]:
        lines.append(f'start = "{show_utc(0)}Z"  # EDIT: the time of the first sample')
    if not found["sky_hz"]:
        rate = f"{round(found['sample_rate_hz'])}" if found["sample_rate_hz"] else "0  # EDIT"
        channel = ["[[station.channel]]", "sky_hz = 0  # EDIT: the frequency tuned to", f"sample_rate_hz = {rate}"]
        lines += channel * found["channels_per_thread"]
    return lines


def _from_recordings(found: dict[str, dict[str, Any]]) -> str:
    names: dict[str, list[str]] = defaultdict(list)
    for name in found:
        names[_station_of(Path(name))].append(name)
    body = ""
    for station, its_files in names.items():
        first = found[its_files[0]]
        body += _table(
            "station",
            f"id = {_value(station)}",
            _files(its_files),
            f"format = {_value(first['format'])}",
            _PLACE,
            *_radio_keys(first),
        )
    listed = next(
        (
            its_names
            for its_names in names.values()
            if not RECORDING_FORMATS[found[its_names[0]]["format"]].states_frequency
        ),
        None,
    )
    if listed:
        first = max((found[name] for name in listed), key=lambda about: about["sample_rate_hz"] or 0)
        threads = sorted({thread["id"] for name in listed for thread in found[name]["threads"]})
        known = first["sample_rate_hz"] and first["format"] != "mark5b"
        for thread in threads:
            for place in range(first["channels_per_thread"]):
                body += _table(
                    "channel",
                    f"sky_hz = 0  # EDIT: the sky frequency at 0 Hz of thread {thread}, place {place}",
                    f"sample_rate_hz = {first['sample_rate_hz'] or 0}"
                    + ("" if known else "  # EDIT; list every channel"),
                    'sideband = "U"  # EDIT',
                )
    about = [f'kind = "calibrator"{_KIND}', "# ra_deg = 0.0\n# dec_deg = 0.0", _TONES]
    if len(names) == 1 or all("tunings_hz" in one for one in found.values()):
        sky_hz = next((one["sky_hz"] for one in found.values() if one["sky_hz"]), 0)
        about = ['kind = "spacecraft"', f"carrier_hz = {sky_hz!r}  # EDIT: as received", *_SIGNAL.splitlines()[1:]]
    body += _table("source", 'name = "SOURCE"  # EDIT; add a table for each source', *about)
    spans = [
        ("SOURCE", parse_utc(about["start_utc"]), parse_utc(about["end_utc"]))
        for about in found.values()
        if about["start_utc"]
    ]
    spans = spans or [("SOURCE", 0, round(max(one.get("duration_s", 1) for one in found.values()) * NS))]
    return body + "".join(_scan(*span, "  # EDIT") for span in _merged(spans))
