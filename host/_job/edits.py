"""An edited job against the one that was correlated: which scans are the same, and which keys change their sums."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from .schema import Job

# They make no difference to the sums; or one that the model's delays show.
SOLVING_KEYS: dict[str, Any] = {
    **dict.fromkeys(("name", "originator", "budget", "excludes", "model"), True),
    "stations": {"__all__": {"allan_deviation", "log", "taken_from_log"}},
    "processing": {
        "phase_integration_s",
        "group_integration_s",
        "model_sigma_s",
        "channel_drift_deg_per_h",
        "flat_passbands",
        "zenith_sigma_m",
        "orbit_drift_nrad_per_h",
    },
}


def same_stations(old: Job, new: Job) -> list[int | None]:
    """For each of the new job's, its number in the old."""
    numbers = {station.id.casefold(): number for number, station in enumerate(old.stations)}
    return [numbers.get(station.id.casefold()) for station in new.stations]


def same_scans(old: Job, new: Job) -> list[int | None]:
    """Likewise: that of the same source and start, and of sub-arrays the one with most of the same stations."""
    alike = defaultdict(list)
    stations = same_stations(old, new)
    for index, scan in enumerate(old.scans):
        alike[old.source_of(scan).name.casefold(), scan.start_ns].append(index)
    found = []
    for scan, stays in zip(new.scans, new.stays):
        wanted = {stations[station] for station in stays}
        shared = {
            n: len(wanted & old.stays[n].keys()) for n in alike[new.source_of(scan).name.casefold(), scan.start_ns]
        }
        found.append(max(shared, key=shared.__getitem__) if any(shared.values()) else None)
    return found


def changed_keys(old: Job, old_index: int, new: Job, index: int) -> Iterator[str]:
    """Yield the keys that change a scan, but for clocks and models. Leaving something out changes none."""
    scan = new.scans[index]
    old_scan = old.scans[old_index]
    source = new.source_of(scan)
    old_source = old.source_of(old_scan)
    yield from (
        f"the scan's {key}" for key in ("duration_s", "carrier_hz") if getattr(scan, key) != getattr(old_scan, key)
    )
    if (source.kind == "spacecraft") != (old_source.kind == "spacecraft"):
        yield f"the kind of {source.name}"
    elif source.kind != "spacecraft":
        keys: tuple[str, ...] = "spectral_points", "quasar_integration_s"
        yield from (key for key in keys if getattr(new.processing, key) != getattr(old.processing, key))
    elif (source.nominal_hz, source.is_steered) != (old_source.nominal_hz, old_source.is_steered):
        yield f"the {'transmit_hz' if source.is_steered else 'carrier_hz'} of {source.name}"
    for key in ("tone_offsets_hz", "subcarrier_offsets_hz"):
        if set(getattr(source, key)) - set(getattr(old_source, key)):
            yield f"the {key} of {source.name}"
    for number, old_number in ((n, same_stations(old, new)[n]) for n in new.stays[index]):
        station = new.in_mode(new.stations[number], scan.mode)
        if old_number is None or old_number not in old.stays[old_index]:
            yield f"the added station {station.id}"
            continue
        old_station = old.in_mode(old.stations[old_number], old_scan.mode)
        if new.stays[index][number] != old.stays[old_index][old_number]:
            yield f"the spans_s of {station.id}"
        for channel, (listed, other) in enumerate(zip(new.channels_of(station), old.channels_of(old_station))):
            yield from (
                f"the {key} of channel {channel} at {station.id}"
                for key, value in listed
                if value != getattr(other, key)
            )
        if len(new.channels_of(station)) != len(old.channels_of(old_station)):
            yield f"the number of channels at {station.id}"
        if station.phase_cal_hz not in (None, old_station.phase_cal_hz):
            yield f"the phase_cal_hz of {station.id}"
        keys = "bits", "threads", "oscillator_offset_hz", "start_ns", "datatype"
        changed = (key for key in keys if getattr(station, key) != getattr(old_station, key))
        yield from (f"the {key.removesuffix('_ns')} of {station.id}" for key in changed)
