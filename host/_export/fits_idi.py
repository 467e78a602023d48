"""Writing a FITS-IDI file. The visibilities are written a block at a time, so memory does not grow with the pass."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from numpy.polynomial import polynomial

from ...pipeline._common import DAY_S, NS, TAI_MINUS_UTC_2000_S, Array, Integers
from ...pipeline._model import SPIN_RAD_PER_S, sidereal_time_deg
from .._base import program_version, whole_file
from .._formats import MJD_2000, EarthTable, day_start_s, show_utc, split_day
from .._store import Store
from .visibilities import Band, Block, Field, ScanLayout, Visibilities

Column = tuple[str, str, str, Any]  # its name, FITS format and unit; and a value for each row, or one for all
_MOUNTS = {"azel": 0, "equatorial": 1, "xyns": 3, "xyew": 3}
_STOKES = {"R": -1, "X": -5}
_MODEL_TERMS = 6
_MODEL_S = 120.0
_RECORD_BYTES = 2880


def write_fits_idi(path: Path, store: Store, visibilities: Visibilities, earth: EarthTable) -> None:
    tables = _Tables(store, visibilities, earth)
    with whole_file(path) as draft:
        described = [tables.array_geometry(), tables.source(), tables.frequency(), tables.antenna(), tables.model()]
        fits.HDUList([fits.PrimaryHDU(), *described]).writeto(draft, overwrite=True)
        with draft.open("r+b") as file:
            file.write(tables.primary_header().tostring().encode())
            file.seek(0, 2)
            tables.write_uv_data(file)


def _plain(text: str, length: int) -> str:
    return text.encode("ascii", "replace").decode()[:length]


class _Tables:
    """Stations, sources and frequency setups are numbered from 1. Times are days from 0 h UTC on the first day."""

    def __init__(self, store: Store, visibilities: Visibilities, earth: EarthTable) -> None:
        self._store = store
        self._job = store.job
        self._visibilities = visibilities
        self._earth = earth
        self._day = int(split_day(min(self._job.scans[layout.scan].start_ns for layout in visibilities.scans))[0])
        self._midnight_ns = int(day_start_s(self._day)) * NS
        self._date = show_utc(self._midnight_ns)[:10]
        self._setups: list[tuple[Band, ...]] = list(dict.fromkeys(layout.bands for layout in visibilities.scans))
        self._fields: list[Field] = list(dict.fromkeys(layout.field for layout in visibilities.scans))
        self._bands = max(map(len, self._setups))
        self._first = self._setups[0][0]

    def _days(self, time_ns: Integers) -> Array:
        day, into_ns = split_day(time_ns)
        return np.asarray(day - self._day + into_ns / (DAY_S * NS))

    def _padded(self, bands: Sequence[Band]) -> Array:
        """As [band, 2]. Every setup has equally many bands, and those that are added hold no data."""
        return np.array([*bands, *[bands[-1]] * (self._bands - len(bands))])

    def _table(self, name: str, revision: int, rows: int, columns: Sequence[Column], **keys: Any) -> Any:
        table = fits.BinTableHDU.from_columns(
            [fits.Column(name, form, unit or None) for name, form, unit, _ in columns], nrows=rows, name=name, ver=1
        )
        for column, _, _, values in columns:
            if rows and values is not None:
                table.data[column][...] = np.reshape(values, table.data[column].shape) if np.ndim(values) else values
        table.header.update(
            TABREV=revision,
            OBSCODE=_plain(self._job.name, 8),
            RDATE=self._date,
            NO_STKD=len(self._visibilities.feeds),
            STK_1=_STOKES[self._visibilities.feeds[0]],
            NO_BAND=self._bands,
            NO_CHAN=self._visibilities.points,
            REF_FREQ=float(self._first.first_hz),
            CHAN_BW=self._first.width_hz / self._visibilities.points,
            REF_PIXL=1.0,
            **keys,
        )
        return table

    def primary_header(self) -> Any:
        """It declares random groups and holds none, which astropy would not write."""
        return fits.Header(
            {
                **{"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True, "GROUPS": True, "GCOUNT": 0, "PCOUNT": 0},
                **{"OBJECT": "BINARYTB", "TELESCOP": "VLBI", "OBSERVER": _plain(self._job.name, 8)},
                **{"CORRELAT": "DORFRINGE", "FXCORVER": program_version(), "DATE-OBS": self._date},
            }
        )

    def array_geometry(self) -> Any:
        stations = self._job.stations
        rows = self._earth.around(np.array([self._midnight_ns]))
        leaps_s = self._midnight_ns // NS - self._day * DAY_S
        ut1_s, x_arcsec, y_arcsec = (
            float(np.interp(self._midnight_ns / NS, rows.time_s, values))
            for values in (rows.ut1_s, *rows.pole_arcsec.T)
        )
        columns: list[Column] = [
            ("ANNAME", "8A", "", [_plain(station.id, 8) for station in stations]),
            ("STABXYZ", "3D", "METERS", [station.position_m for station in stations]),
            ("DERXYZ", "3E", "METERS/SEC", 0),
            ("ORBPARM", "1D", "", 0),
            ("NOSTA", "1J", "", np.arange(len(stations)) + 1),
            ("MNTSTA", "1J", "", [_MOUNTS[station.mount] for station in stations]),
            ("STAXOF", "3E", "METERS", [(station.axis_offset_m, 0, 0) for station in stations]),
            ("DIAMETER", "1E", "METERS", 0),
        ]
        keys = {
            **{"ARRAYX": 0.0, "ARRAYY": 0.0, "ARRAYZ": 0.0, "ARRNAM": "VLBI", "NUMORB": 0, "FRAME": "GEOCENTRIC"},
            **{"FREQ": float(self._first.first_hz), "TIMSYS": "UTC", "TIMESYS": "UTC"},
            **{"GSTIA0": sidereal_time_deg(self._day), "DEGPDY": math.degrees(SPIN_RAD_PER_S * DAY_S)},
            **{"UT1UTC": ut1_s + leaps_s, "IATUTC": float(leaps_s + TAI_MINUS_UTC_2000_S)},
            **{"POLARX": x_arcsec, "POLARY": y_arcsec},
        }
        return self._table("ARRAY_GEOMETRY", 1, len(stations), columns, **keys)

    def source(self) -> Any:
        setup_of = {layout.field: self._setups.index(layout.bands) + 1 for layout in self._visibilities.scans}
        names, ra_deg, dec_deg = zip(*self._fields)
        singles = f"{self._bands}E"
        columns: list[Column] = [
            ("SOURCE_ID", "1J", "", np.arange(len(names)) + 1),
            ("SOURCE", "16A", "", [_plain(name, 16) for name in names]),
            ("QUAL", "1J", "", 0),
            ("CALCODE", "4A", "", ""),
            ("FREQID", "1J", "", [setup_of[field] for field in self._fields]),
            *((f"{stokes}FLUX", singles, "JY", 0) for stokes in "IQUV"),
            ("ALPHA", singles, "", 0),
            ("FREQOFF", singles, "HZ", 0),
            ("RAEPO", "1D", "DEGREES", ra_deg),
            ("DECEPO", "1D", "DEGREES", dec_deg),
            ("EQUINOX", "8A", "", "J2000"),
            ("RAAPP", "1D", "DEGREES", ra_deg),  # as DiFX does; the readers compute the apparent place themselves
            ("DECAPP", "1D", "DEGREES", dec_deg),
            ("SYSVEL", f"{self._bands}D", "M/SEC", 0),
            ("VELTYP", "8A", "", "GEOCENTR"),
            ("VELDEF", "8A", "", "RADIO"),
            ("RESTFREQ", f"{self._bands}D", "HZ", self._first.first_hz),
            ("PMRA", "1D", "DEG/DAY", 0),
            ("PMDEC", "1D", "DEG/DAY", 0),
            ("PARALLAX", "1E", "ARCSEC", 0),
            ("EPOCH", "1D", "YEARS", 2000),
        ]
        return self._table("SOURCE", 1, len(names), columns)

    def frequency(self) -> Any:
        first_hz, width_hz = np.array([self._padded(bands) for bands in self._setups]).transpose(2, 0, 1)
        columns: list[Column] = [
            ("FREQID", "1J", "", np.arange(len(self._setups)) + 1),
            ("BANDFREQ", f"{self._bands}D", "HZ", first_hz - self._first.first_hz),
            ("CH_WIDTH", f"{self._bands}E", "HZ", width_hz / self._visibilities.points),
            ("TOTAL_BANDWIDTH", f"{self._bands}E", "HZ", width_hz),
            ("SIDEBAND", f"{self._bands}J", "", 1),
        ]
        return self._table("FREQUENCY", 1, len(self._setups), columns)

    def antenna(self) -> Any:
        stations = self._job.stations
        setup, station = np.divmod(np.arange(len(self._setups) * len(stations)), len(stations))
        days = float(self._days(np.array(max(scan.end_ns for scan in self._job.scans))))
        hands = "RL" if self._visibilities.feeds[0] == "R" else "XY"
        columns: list[Column] = [
            ("TIME", "1D", "DAYS", days / 2),
            ("TIME_INTERVAL", "1E", "DAYS", days),
            ("ANNAME", "8A", "", [_plain(stations[number].id, 8) for number in station]),
            ("ANTENNA_NO", "1J", "", station + 1),
            ("ARRAY", "1J", "", 1),
            ("FREQID", "1J", "", setup + 1),
            ("NO_LEVELS", "1J", "", [2 ** stations[number].bits for number in station]),
        ]
        for feed, hand in zip("AB", hands):
            columns += [(f"POLTY{feed}", "1A", "", hand), (f"POLA{feed}", f"{self._bands}E", "DEGREES", 0)]
            columns.append((f"POLCAL{feed}", f"{2 * self._bands}E", "", 0))
        return self._table("ANTENNA", 1, station.size, columns, NOPCAL=2, POLTYPE="APPROX")

    def _polynomials(self, layout: ScanLayout) -> Iterator[tuple[float, float, int, Array]]:
        """Yield a start and a length in days, a station, and its delay with its clock as powers of seconds."""
        scan = self._job.scans[layout.scan]
        model = self._store.model(layout.scan)
        clocks = [station.clock_from(scan.start_ns) for station in self._job.stations]
        pieces = math.ceil(scan.duration_s / _MODEL_S)
        span_s = scan.duration_s / pieces
        share = np.linspace(0, 1, 25)
        for begin_s in np.arange(pieces) * span_s:
            fitted = polynomial.polyfit(share, model.lateness_s(clocks, begin_s + share * span_s).T, _MODEL_TERMS - 1)
            days = float(self._days(scan.instants_ns(np.array(begin_s))))
            for station in self._job.stays[layout.scan]:
                yield days, span_s / DAY_S, station, fitted[:, station] / span_s ** np.arange(_MODEL_TERMS)

    def model(self) -> Any:
        rows = [(layout, *row) for layout in self._visibilities.scans for row in self._polynomials(layout)]
        layouts, start_days, span_days, stations, delays_s = zip(*rows)
        delay_s = np.array(delays_s)
        rate = np.pad(polynomial.polyder(delay_s, axis=1), ((0, 0), (0, 1)))
        sky_hz = np.array([self._padded(layout.bands)[:, :1] for layout in layouts])
        columns: list[Column] = [
            ("TIME", "1D", "DAYS", start_days),
            ("TIME_INTERVAL", "1E", "DAYS", span_days),
            ("SOURCE_ID", "1J", "", [self._fields.index(layout.field) + 1 for layout in layouts]),
            ("ANTENNA_NO", "1J", "", np.add(stations, 1)),
            ("ARRAY", "1J", "", 1),
            ("FREQID", "1J", "", [self._setups.index(layout.bands) + 1 for layout in layouts]),
            ("I.FAR.ROT", "1E", "RAD/M**2", 0),
            ("FREQ.VAR", f"{self._bands}E", "HZ", 0),
        ]
        for hand in range(1, len(self._visibilities.feeds) + 1):
            columns += [
                (f"PDELAY_{hand}", f"{_MODEL_TERMS * self._bands}D", "TURNS", sky_hz * delay_s[:, None]),
                (f"GDELAY_{hand}", f"{_MODEL_TERMS}D", "SECONDS", delay_s),
                (f"PRATE_{hand}", f"{_MODEL_TERMS * self._bands}D", "HZ", sky_hz * rate[:, None]),
                (f"GRATE_{hand}", f"{_MODEL_TERMS}D", "SEC/SEC", rate),
                (f"DISP_{hand}", "1E", "SECONDS", 0),
                (f"DDISP_{hand}", "1E", "SEC/SEC", 0),
            ]
        keys = {"NPOLY": _MODEL_TERMS, "NO_POL": len(self._visibilities.feeds), "GSTIA0": 0.0, "DEGPDY": 0.0}
        return self._table("INTERFEROMETER_MODEL", 2, len(rows), columns, **keys)

    def write_uv_data(self, file: BinaryIO) -> None:
        """The header is written again at the end, when the number of rows is known."""
        table = self._uv_table()
        start = file.tell()
        file.write(table.header.tostring().encode())
        for block in self._visibilities.blocks:
            file.write(self._uv_rows(block, table.columns.dtype.newbyteorder(">")).tobytes())
            table.header["NAXIS2"] += block.time_ns.size
        file.write(bytes(-file.tell() % _RECORD_BYTES))
        file.seek(start)
        file.write(table.header.tostring().encode())

    def _uv_table(self) -> Any:
        hands = len(self._visibilities.feeds)
        points = self._visibilities.points
        columns: list[Column] = [
            *((f"{axis}---SIN", "1D", "SECONDS", None) for axis in ("UU", "VV", "WW")),
            *((name, "1D", "DAYS", None) for name in ("DATE", "TIME")),
            *((name, "1J", "", None) for name in ("BASELINE", "FILTER", "SOURCE", "FREQID")),
            ("INTTIM", "1E", "SECONDS", None),
            ("WEIGHT", f"{hands * self._bands}E", "", None),
            ("FLUX", f"{2 * hands * points * self._bands}E", "UNCALIB", None),
        ]
        axes = [
            ("COMPLEX", 2, 1.0, 1.0),
            ("STOKES", hands, _STOKES[self._visibilities.feeds[0]], -1.0),
            ("FREQ", points, self._first.first_hz, self._first.width_hz / points),
            ("BAND", self._bands, 1.0, 1.0),
            ("RA", 1, 0.0, 0.0),
            ("DEC", 1, 0.0, 0.0),
        ]
        keys: dict[str, Any] = {"NMATRIX": 1, "MAXIS": len(axes), f"TMATX{len(columns)}": True}
        for number, (name, size, first, step) in enumerate(axes, 1):
            keys |= {f"MAXIS{number}": size, f"CTYPE{number}": name, f"CDELT{number}": float(step)}
            keys |= {f"CRPIX{number}": 1.0, f"CRVAL{number}": float(first)}
        keys |= {"DATE-OBS": self._date, "EQUINOX": "J2000", "WEIGHTYP": "NORMAL", "TELESCOP": "VLBI", "SORT": "T*"}
        return self._table("UV_DATA", 2, 0, columns, **keys)

    def _uv_rows(self, block: Block, dtype: np.dtype[np.void]) -> Any:
        rows = np.zeros(block.time_ns.size, dtype)
        for axis, values in zip(("UU", "VV", "WW"), block.uvw_s.T):
            rows[f"{axis}---SIN"] = values
        day, rows["TIME"] = np.divmod(self._days(block.time_ns), 1)
        rows["DATE"] = 2_400_000.5 + MJD_2000 + self._day + day
        rows["BASELINE"] = (block.pair + 1) @ [256, 1]
        rows["SOURCE"] = self._fields.index(block.layout.field) + 1
        rows["FREQID"] = self._setups.index(block.layout.bands) + 1
        rows["INTTIM"] = block.integration_s
        parts = np.ascontiguousarray(block.flux, np.complex64).view(np.float32)
        for name, values in (("WEIGHT", block.weight), ("FLUX", parts)):
            padding = [(0, 0), (0, self._bands - values.shape[1]), *[(0, 0)] * (values.ndim - 2)]
            rows[name] = np.pad(values, padding).reshape(rows[name].shape)
        return rows
