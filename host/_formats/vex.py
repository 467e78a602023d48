"""VEX 1.5 and 2 schedules."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .._base import InputError, suggestion
from .text import first_bytes, read_text
from .utc import show_utc
from .vex_values import vex_angle, vex_epoch_ns, vex_quantity

Table = dict[str, Any]
_MOUNTS = {"az:el": "azel", "ha:dec": "equatorial", "x:yns": "xyns", "x:yew": "xyew", "x:y": "xyns"}


class VexScan(NamedTuple):
    name: str
    mode: str
    source: str
    start_ns: int
    spans_s: dict[str, tuple[float, float]]  # by station, in lower case


def is_vex(path: Path) -> bool:
    return b"vex_rev" in first_bytes(path, 2**16).replace(b"\0", b"").lower()


class Schedule:
    """Names of blocks, definitions and keys are matched without regard to letter case."""

    def __init__(self, path: Path) -> None:
        from pyvexfile import Block, Vex

        self.path = path
        text = read_text(path)
        first = re.search(r"(?im)^[ \t]*VEX_rev", text)
        if not first:
            raise InputError(f"{path}: not a VEX file: it has no VEX_rev")
        # Title lines are blanked, so that line numbers stay right.
        text = "\n" * text.count("\n", 0, first.start()) + text[first.start() :]
        text = re.sub(r"(?im)^[ \t]*(def|enddef|scan|endscan|ref)\b(?![ \t]*=)", lambda match: match[0].lower(), text)
        with self._reading("syntax"):
            blocks = [node for node in Vex.from_string(text).children if isinstance(node, Block)]
        self._blocks: dict[str, dict[str, Any]] = {}
        for block in blocks:
            self._blocks.setdefault(block.name.lstrip("$").upper(), {}).update(
                {d.name.casefold(): d for d in block.defs}
            )

    @contextmanager
    def _reading(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise InputError(f"{self.path}: {place}: {error}") from None
        except LookupError:
            raise InputError(f"{self.path}: {place}: a statement or one of its fields is missing") from None

    def names(self, block: str) -> list[str]:
        return [definition.name for definition in self._blocks.get(block, {}).values()]

    def _def(self, block: str, name: str) -> Any:
        if name.casefold() not in self._blocks.get(block, {}):
            raise InputError(f"{self.path}: ${block} has no {name!r}{suggestion(name, self.names(block))}")
        return self._blocks[block][name.casefold()]

    @staticmethod
    def _all(definitions: list[Any], key: str) -> list[list[str]]:
        statements = (
            s for definition in definitions for s in definition.statements() if s.full_key.lower() == key.lower()
        )
        return [[item.strip().removeprefix("&") for item in statement.fields] for statement in statements]

    def _referred(self, owner: Any, block: str, station: str | None = None) -> list[Any]:
        refs = self._all([owner], f"${block}")
        return [
            self._def(block, name)
            for name, *codes in refs
            if station is None or not any(codes) or station.casefold() in map(str.casefold, codes)
        ]

    def station(self, code: str, time_ns: int) -> Table:
        with self._reading(f"station {code}"):
            own = self._def("STATION", code)
            site, antenna, clock = (self._referred(own, block) for block in ("SITE", "ANTENNA", "CLOCK"))
            table: Table = {}
            for fields in self._all(site, "site_name"):
                table["name"] = fields[0]
            for fields in self._all(site, "site_position"):
                table["position_m"] = [vex_quantity(item, "m") for item in fields]
            for fields, epoch in zip(self._all(site, "site_velocity"), self._all(site, "site_position_epoch")):
                table["velocity_m_per_year"] = [vex_quantity(item, "m/yr") for item in fields]
                table["position_epoch"] = show_utc(vex_epoch_ns(epoch[0]))
            for fields in self._all(antenna, "axis_offset"):
                table["axis_offset_m"] = vex_quantity(fields[-1], "m")
            for kind in map(":".join, self._all(antenna, "axis_type")):
                if kind.lower() in _MOUNTS or table.get("axis_offset_m"):  # with an offset, an unknown one is refused
                    table["mount"] = _MOUNTS.get(kind.lower(), kind)
            entries = sorted(
                (vex_epoch_ns(fields[0]) if fields[0] else -(2**62), fields)
                for fields in self._all(clock, "clock_early")
            )
            for _, fields in [entry for entry in entries if entry[0] <= time_ns][-1:] or entries[:1]:
                table["clock_offset_s"] = vex_quantity(fields[1])
                if len(fields) > 3 and fields[3]:
                    # A rate without a unit is in seconds per second.
                    table |= {
                        "clock_epoch": show_utc(vex_epoch_ns(fields[2] or fields[0])),
                        "clock_rate": vex_quantity(fields[3], "sec/sec"),
                    }
            return table

    def clock_changes_ns(self, code: str) -> list[int]:
        with self._reading(f"station {code}"):
            entries = self._all(self._referred(self._def("STATION", code), "CLOCK"), "clock_early")
            return sorted(vex_epoch_ns(fields[0]) for fields in entries if fields[0])[1:] if len(entries) > 1 else []

    def channels(self, mode: str, code: str) -> list[Table]:
        """In the order of the recording."""
        with self._reading(f"mode {mode}, station {code}"):

            def said(block: str, key: str) -> list[list[str]]:
                return self._all(self._referred(self._def("MODE", mode), block, code), key)

            inputs = {fields[0]: fields[2] for fields in said("BBC", "BBC_assign")}
            hands = {fields[0]: fields[2] for fields in said("IF", "if_def")}
            threads = {(fields[0], fields[1]): fields for fields in said("DATASTREAMS", "thread")}
            in_thread = {
                fields[2]: (threads[fields[0], fields[1]], int(fields[3])) for fields in said("DATASTREAMS", "channel")
            }
            places: dict[str, tuple[int, ...]] = (
                {name: (int(thread[2]), place) for name, (thread, place) in in_thread.items()}
                or {fields[0]: (int(fields[1]), int(fields[2])) for fields in said("THREADS", "channel")}
                or {f[0]: (int(f[-1] or f[2]),) for f in said("BITSTREAMS", "stream_def") if f[1].lower() == "sign"}
                or {f[1]: (int(f[3]), int(f[4])) for f in said("TRACKS", "fanout_def") if f[2].lower() == "sign"}
            )
            rates = (
                said("FREQ", "sample_rate") + said("BITSTREAMS", "stream_sample_rate") + said("TRACKS", "sample_rate")
            )
            found = []
            for number, fields in enumerate(said("FREQ", "chan_def")):
                sky_hz, sideband, width_hz, name = (
                    vex_quantity(fields[1]),
                    fields[2].upper(),
                    vex_quantity(fields[3]),
                    fields[4],
                )
                rate_hz = (
                    vex_quantity(in_thread[name][0][4])
                    if name in in_thread
                    else vex_quantity(rates[0][0])
                    if rates
                    else 2 * width_hz
                )
                if rate_hz < 2 * width_hz:  # complex samples, which are centred on the band
                    sky_hz += width_hz / 2 if sideband == "U" else -width_hz / 2
                hand = hands.get(inputs.get(fields[5] if len(fields) > 5 else "", ""), "")
                if name in places or not places:
                    channel = {"sky_hz": sky_hz, "sample_rate_hz": rate_hz, "sideband": sideband, "polarisation": hand}
                    found.append((places.get(name, (number,)), channel))
            return [channel for _, channel in sorted(found, key=lambda item: item[0])]

    def source(self, name: str) -> Table:
        with self._reading(f"source {name}"):
            own = [self._def("SOURCE", name)]
            if any(fields[0].upper() not in ("J2000", "ICRF") for fields in self._all(own, "ref_coord_frame")):
                raise ValueError("only J2000 coordinates are supported")
            axes = (("ra", 15), ("dec", 1))
            return {
                f"{key}_deg": degrees * vex_angle(fields[0]) for key, degrees in axes for fields in self._all(own, key)
            }

    def scans(self) -> list[VexScan]:
        found = []
        for own in self._blocks.get("SCHED", {}).values():
            with self._reading(f"scan {own.name}"):
                start, mode, source = (self._all([own], key)[0][0] for key in ("start", "mode", "source"))
                spans_s = {
                    f[0].casefold(): (vex_quantity(f[1], "sec"), vex_quantity(f[2], "sec"))
                    for f in self._all([own], "station")
                }
                found.append(VexScan(own.name, mode, source, vex_epoch_ns(start), spans_s))
        return found
