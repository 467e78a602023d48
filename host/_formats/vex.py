"""VEX 1.5 and 2 schedules."""

from pathlib import Path
from typing import Any, NamedTuple

from .vex_blocks import Blocks, said
from .vex_channels import read_channels
from .vex_stations import VexClock, read_clocks, read_site
from .vex_values import vex_angle, vex_epoch_ns, vex_quantity

Table = dict[str, Any]  # under the keys of a job
_ORBITING = {"earth_satellite", "bsp", "tle", "ephemeris", "spacecraft"}


class VexScan(NamedTuple):
    name: str
    mode: str
    source: str
    start_ns: int
    spans_s: dict[str, tuple[float, float]]  # by station, in lower case

    @property
    def duration_s(self) -> float:
        return max(end_s for _, end_s in self.spans_s.values())


class Schedule:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._blocks = Blocks(path)
        self.warnings = self._blocks.warnings

    def names(self, block: str) -> list[str]:
        return self._blocks.names(block)

    def has(self, block: str, name: str) -> bool:
        return self._blocks.has(block, name)

    def site(self, code: str) -> Table:
        with self._blocks.reading(f"station {code}"):
            return read_site(self._blocks, code)

    def clocks(self, code: str) -> list[VexClock]:
        with self._blocks.reading(f"the clock of {code}"):
            return read_clocks(self._blocks, code)

    def channels(self, mode: str, code: str) -> list[Table]:
        with self._blocks.reading(f"mode {mode}, station {code}"):
            return read_channels(self._blocks, mode, code)

    def source(self, name: str) -> Table:
        with self._blocks.reading(f"source {name}"):
            definition = [self._blocks.named("SOURCE", name)]
            if any(fields[0].upper() not in ("J2000", "ICRF") for fields in said(definition, "ref_coord_frame")):
                raise ValueError("only J2000 coordinates are supported")
            axes = (("ra", 15), ("dec", 1))
            return {
                f"{key}_deg": degrees * vex_angle(fields[0])
                for key, degrees in axes
                for fields in said(definition, key)
            }

    def targets(self) -> set[str]:
        """In lower case: those that source_type marks as orbiting, or as targets unless it marks all so."""
        types = {
            definition.name.casefold(): {
                item.lower() for fields in said([definition], "source_type") for item in fields
            }
            for definition in self._blocks.definitions("SOURCE")
        }
        marks = _ORBITING if all("target" in kinds for kinds in types.values()) else {*_ORBITING, "target"}
        return {name for name, kinds in types.items() if kinds & marks}

    def scans(self) -> list[VexScan]:
        found = []
        for definition in self._blocks.definitions("SCHED"):
            with self._blocks.reading(f"scan {definition.name}"):
                start, mode, source = (said([definition], key)[0][0] for key in ("start", "mode", "source"))
                spans_s = {
                    f[0].casefold(): (vex_quantity(f[1], "sec"), vex_quantity(f[2], "sec"))
                    for f in said([definition], "station")
                }
                found.append(VexScan(definition.name, mode, source, vex_epoch_ns(start), spans_s))
        return found
