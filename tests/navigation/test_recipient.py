"""A navigator recovers a known orbit error from the messages alone, as docs/navigation.md says. Orekit reads them.

The navigator has the a priori geometry and the true media, which the job lacks. Both are the simulator's.
"""

from dataclasses import replace

import numpy as np
import pytest
from event_trials import nodding, ordinary_pass
from helpers import edit

from dorfringe import host
from dorfringe.host._simulator import Recorder, Truth, write_correlation
from dorfringe.host._simulator.observation import job_text, write_delay_table
from dorfringe.host._simulator.scenario import CARRIER_HZ, Change, Scan, Sky, dor_bands

OFFSET_NRAD = (300.0, -400.0)
HUMID = replace(
    ordinary_pass(3),
    scans=nodding(2),
    sky=Sky(OFFSET_NRAD, east_deg=110, zenith_m=0.15, zenith_tecu=20.0),
    correlation={"CAL": 3e-2, "REF": 2e-2},
    carrier_dbhz=52.0,
    turbulence_s=0.0,
    channel_drift_cycles=0.0,
    processing={"spectral_points": 32, "quasar_integration_s": 2.0, "zenith_sigma_m": 0.15},
)


def solved(scenario, folder):
    write_correlation(truth := Truth(scenario), folder)
    host.solve(folder)
    return truth


def route(truth, metadata, path):
    """Return the source's name and the receiving station's number."""
    source, station = (str(metadata.getParticipants()[number]) for number in list(path)[-2:])
    return source, truth.scenario.station_ids.index(station)


def station_s(truth, source, station, time_s, offset_rad, sign=1):
    """Return how much later than the geocentre a station gets a wavefront, through the media."""
    troposphere_s = truth.residual_s(source, station, time_s) - truth.orbit_error_s(source, station, time_s)
    ionosphere_s = sign * 1.34454e9 * truth.tec_tecu(source, station, time_s) / CARRIER_HZ**2
    moved_s = truth.moved_s(station, time_s, offset_rad) * (source == "PROBE")
    return truth.model_s(source, station, time_s) + troposphere_s + ionosphere_s + moved_s


def differenced_s(truth, segments, offset_rad, quasar, sign=1):
    """Return, by baseline, the spacecraft's residual minus the quasar's, and the modulus."""
    residuals = {}
    for metadata, records in segments:
        (source, a), (_, b) = (route(truth, metadata, path) for path in (metadata.getPath1(), metadata.getPath2()))
        tag_s, delay_s = np.transpose(records.get("DOR") or records["VLBI_DELAY"])
        time_s = tag_s
        for _ in range(3):
            time_s = tag_s - station_s(truth, source, a, time_s, offset_rad, sign)
        first_s, second_s = (station_s(truth, source, station, time_s, offset_rad, sign) for station in (a, b))
        residuals[source, a, b] = tag_s, delay_s - (second_s - first_s), metadata.getRawRangeModulus()
    return {
        (a, b): (np.mean(residual_s - np.interp(tag_s, *residuals[quasar, a, b][:2])), modulus_s)
        for (source, a, b), (tag_s, residual_s, modulus_s) in residuals.items()
        if source == "PROBE"
    }


def recovered_nrad(truth, segments, quasar, start_nrad=(0.0, 0.0), sign=1):
    def residual_s(offset_nrad):
        return np.transpose(list(differenced_s(truth, segments, np.multiply(offset_nrad, 1e-9), quasar, sign).values()))

    before_s, modulus_s = residual_s(start_nrad)
    design = np.transpose([(before_s - residual_s(start_nrad + step)[0]) / 100 for step in np.eye(2) * 100])
    before_s -= np.rint(before_s / np.where(modulus_s > 0, modulus_s, np.inf)) * modulus_s
    return start_nrad + np.linalg.lstsq(design, before_s)[0]


def test_with_a_reference(read_tdm, tmp_path):
    truth = solved(HUMID, tmp_path)
    segments = read_tdm(tmp_path / "delta_dor.tdm", HUMID.start)
    assert recovered_nrad(truth, segments, "REF") == pytest.approx(OFFSET_NRAD, abs=15)


def test_with_a_calibrator_alone(read_tdm, tmp_path):
    truth = solved(replace(HUMID, scans=tuple(scan for scan in HUMID.scans if scan.source != "REF")), tmp_path)
    segments = read_tdm(tmp_path / "delta_dor.tdm", HUMID.start)
    assert recovered_nrad(truth, segments, "CAL") == pytest.approx(OFFSET_NRAD, abs=15)
    # Without the calibrator's segment, the navigator would count its media twice.
    (offset,) = host.load(tmp_path).summary["sky_offsets"][:1]
    assert np.hypot(offset["east_nrad"] - OFFSET_NRAD[0], offset["north_nrad"] - OFFSET_NRAD[1]) > 20


def test_with_a_modulus(read_tdm, tmp_path):
    """The orbit is so poor that it picks the wrong ambiguity. The navigator's is good to 2000 nrad."""
    far_nrad = np.array([27_000.0, 0.0])
    scenario = replace(HUMID, subcarrier_offsets_hz=(), sky=HUMID.sky._replace(offset_nrad=tuple(far_nrad)))
    truth = solved(scenario, tmp_path)
    segments = read_tdm(tmp_path / "delta_dor.tdm", HUMID.start)
    residual_s, modulus_s = differenced_s(truth, segments, far_nrad * 1e-9, "REF")[0, 2]
    assert abs(residual_s) == pytest.approx(modulus_s, rel=1e-3, abs=0)
    assert recovered_nrad(truth, segments, "REF", far_nrad + 2000) == pytest.approx(far_nrad, abs=15)


def test_fixed_phase(read_tdm, tmp_path):
    tones_hz = (-190e6, -19e6, 4e6, 60e6, 190e6)
    bands = tuple(dor_bands(4e6)[0]._replace(low_hz=CARRIER_HZ + hz - 2e6) for hz in (0, *tones_hz))
    dry = replace(HUMID, tone_offsets_hz=tones_hz, bands=bands, sky=HUMID.sky._replace(zenith_m=0.005, zenith_tecu=0))
    truth = solved(replace(dry, processing=dry.processing | {"zenith_sigma_m": 0.005}), tmp_path)
    segments = read_tdm(tmp_path / "fixed_phase_delay.tdm", HUMID.start)
    assert recovered_nrad(truth, segments, "REF", sign=-1) == pytest.approx(OFFSET_NRAD, abs=1)


def test_two_way_doppler_with_a_ramp(read_tdm, tmp_path):
    """The spacecraft recedes faster than predicted. Ur's clock is known to be off, which adds a CLOCK_BIAS segment."""
    speed_m_per_s, round_trip_s, ratio = 1.25, 2.6, 880 / 749
    scenario = replace(
        HUMID,
        recorders=(Recorder(), Recorder(), Recorder(clock_offset_s=1e-6)),
        scans=(Scan("CAL", 0, 20), Scan("PROBE", 30, 40), Scan("CAL", 80, 20)),
        drift_hz_per_s=0.2,
        changes=(Change(50.0, 0.0, -0.35),),
        wander_hz=0.0,
        phase_noise_cycles=0.0,
    )
    truth = Truth(scenario)
    # The predicted uplink takes the same time throughout, so these ramps give the simulator's carrier at the geocentre.
    stretch = 1 - 2 * speed_m_per_s / 299_792_458
    lines = ["time_utc,frequency_hz,rate_hz_per_s"]
    for time_s, rate in ((10.0, 0.2), (50.0, -0.15)):
        sent_hz = (CARRIER_HZ + float(truth.offset_hz(np.array(time_s)))) / ratio / stretch
        lines.append(f"2011-04-03T05:00:{time_s - round_trip_s:04.1f},{sent_hz!r},{rate / ratio!r}")
    (tmp_path / "ramps.csv").write_text("\n".join(lines))
    write_correlation(truth, tmp_path)
    write_delay_table(truth, tmp_path / "delays.csv")
    (job := tmp_path / "job.toml").write_text(job_text(scenario))
    edit(job, 'name = "PROBE"', 'name = "PROBE"\nuplink_station = "Sh"\nuplink_ramps = "ramps.csv"')
    host.solve(tmp_path, job=job)
    assert len(read_tdm(tmp_path / "delta_dor.tdm", HUMID.start)) == 6

    *segments, (_, clock) = read_tdm(tmp_path / "doppler.tdm", HUMID.start)
    assert [bias_s for _, bias_s in clock["CLOCK_BIAS"]] == [1e-6] * 2
    assert [list(metadata.getPath()) for metadata, _ in segments] == [[2, 1, 2], [3, 1, 2], [3, 1, 2]]
    for metadata, records in segments:
        sender = metadata.getPath()[0]
        start_s, start_hz = np.transpose(records[f"TRANSMIT_FREQ_{sender}"])
        rate = np.transpose(records[f"TRANSMIT_FREQ_RATE_{sender}"])[1]
        tag_s, received_hz = np.transpose(records["RECEIVE_FREQ_2"])
        _, station = route(truth, metadata, metadata.getPath())
        ends_s = tag_s + np.array([[-0.5], [0.5]]) * metadata.getIntegrationInterval()
        geocentric_s = ends_s
        for _ in range(3):
            geocentric_s = ends_s - station_s(truth, "PROBE", station, geocentric_s, np.array(OFFSET_NRAD) * 1e-9)
        sent_s = geocentric_s.mean(axis=0) - round_trip_s
        ramp = np.searchsorted(start_s, sent_s) - 1
        sent_hz = start_hz[ramp] + rate[ramp] * (sent_s - start_s[ramp])
        turnaround = metadata.getTurnaroundNumerator() / metadata.getTurnaroundDenominator()
        predicted_hz = turnaround * sent_hz * np.diff(geocentric_s, axis=0)[0] / np.diff(ends_s, axis=0)[0]
        found_m_per_s = np.mean(1 - received_hz / predicted_hz) * 299_792_458 / 2
        assert found_m_per_s == pytest.approx(speed_m_per_s, abs=1e-3)
