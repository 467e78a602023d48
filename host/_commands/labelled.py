"""correlation.h5 as labelled arrays, for use from Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from astropy.table import Table

from ...pipeline._common import ratio
from .._base import InputError
from .._formats import show_utc
from .._store import CORRELATION, Store, open_store


class _Correlation:
    """An open correlation.h5. See `open_correlation`."""

    def __init__(self, path: Path, store: Store) -> None:
        self._path = path
        self._store = store
        self._job = store.job
        self._stations = [station.id for station in store.job.stations]

    @property
    def scans(self) -> Table:
        """A row for each scan of the job: `scan`, counted from 0, `source`, `kind`, `start_utc` and `duration_s`."""
        return Table([self._about(index) for index in range(len(self._job.scans))])

    def spectra(self, scan: int) -> xarray.Dataset:
        """A quasar scan, with the model taken out and nothing calibrated.

        `cross[baseline, time_s, channel, point]` is the mean of A conj(B), and its phase is `+2 pi frequency_hz` times
        the residual delay. `segments[baseline, time_s, channel]` counts its terms; where it is zero, so is `cross`.
        `power[station, channel, point]` is each station's mean over the scan.
        """
        self._check(scan, of_spacecraft=False)
        baselines = range(len(self._job.baselines))
        found = [self._store.visibilities(scan, baseline) for baseline in baselines]
        segments = np.array([visibilities.segments for visibilities in found], np.int64)
        cross = np.array([visibilities.cross for visibilities in found]) * ratio(1, segments[..., None]).astype(
            np.float32
        )
        # The first baselines run from the first station to each of the others.
        power = [found[0].power_a, *(visibilities.power_b for visibilities in found[: len(self._stations) - 1])]
        channels = self._store.channels(scan)
        return xarray.Dataset(
            {
                "cross": (("baseline", "time_s", "channel", "point"), cross),
                "segments": (("baseline", "time_s", "channel"), segments),
                "power": (("station", "channel", "point"), np.array(power)),
            },
            {
                "baseline": [self._job.baseline_name(baseline) for baseline in baselines],
                "station": self._stations,
                "time_s": found[0].time_s,
                "channel": np.arange(len(channels)),
                "polarisation": ("channel", [channel.polarisation for channel in channels]),
                "frequency_hz": (("channel", "point"), found[0].frequency_hz),
            },
            self._about(scan),
        )

    def tones(self, scan: int) -> xarray.Dataset:
        """A spacecraft scan's lines, with the model and the carrier's track taken out and nothing calibrated.

        `value[station, line, time_s]` is the mean over 10 ms. For A conj(B), the phase is `+2 pi frequency_hz` times
        the residual delay. `weight` is the share of good data. `held[station, time_s]` is false where the tracker did
        not see the signal; a line that shows there may be an alias.
        """
        self._check(scan, of_spacecraft=True)
        tones = self._store.tones(scan, with_cells=False)
        axes = ("station", "line", "time_s")
        return xarray.Dataset(
            {
                "value": (axes, tones.unsteered()),
                "weight": (axes, tones.weight),
                "held": (("station", "time_s"), tones.steering.held),
            },
            {
                "station": self._stations,
                "time_s": tones.time_s,
                "kind": ("line", [line.kind for line in tones.lines]),
                "offset_hz": ("line", [line.offset_hz for line in tones.lines]),
                "channel": ("line", [line.channel for line in tones.lines]),
                "frequency_hz": (("line", "time_s"), tones.frequency_hz()),
            },
            self._about(scan),
        )

    def _about(self, index: int) -> dict[str, Any]:
        scan = self._job.scans[index]
        source = self._job.source_of(scan)
        start_utc = show_utc(scan.start_ns)
        return {
            "scan": index,
            "source": source.name,
            "kind": source.kind,
            "start_utc": start_utc,
            "duration_s": scan.duration_s,
        }

    def _check(self, index: int, *, of_spacecraft: bool) -> None:
        if not self._store.is_open:
            raise ValueError(f"{self._path} is closed; read it inside the `with` block")
        if index not in range(len(self._job.scans)):
            raise InputError(f"{self._path}: no scan {index!r}; they run from 0 to {len(self._job.scans) - 1}")
        source = self._job.source_of(self._job.scans[index])
        if (source.kind == "spacecraft") != of_spacecraft:
            right = "spectra" if of_spacecraft else "tones"
            raise InputError(f"{self._path}: scan {index} is of the {source.kind} {source.name}; ask for its `{right}`")


@contextmanager
def open_correlation(path: str | PathLike[str]) -> Iterator[_Correlation]:
    """Open what `correlate` wrote, in any format version, to read its scans as xarray `Dataset`s.

    Args:
        path: correlation.h5, or its folder.

    Yields:
        An object with the table `scans`, and the methods `spectra(scan)` for a quasar and `tones(scan)` for a
        spacecraft, whose docstrings describe the arrays. Times are seconds from the scan's start. The arrays are in
        memory, and outlive the block.

    Raises:
        InputError: If the file cannot be read.

    Example:
        >>> from dorfringe import host
        >>> with host.open_correlation(host.simulate("pass", level="correlation")) as correlation:
        ...     print(*correlation.scans["kind"])
        ...     spectra, tones = correlation.spectra(0), correlation.tones(1)
        calibrator spacecraft calibrator
        >>> dict(spectra.cross.sel(baseline="Sh-Bj", channel=1).sizes)
        {'time_s': 16, 'point': 64}
        >>> dict(tones.value.sel(station="Sh", line=tones.kind == "tone").sizes)
        {'line': 3, 'time_s': 2000}
    """
    file = Path(path) / CORRELATION if Path(path).is_dir() else Path(path)
    with open_store(file) as store:
        yield _Correlation(file, store)
