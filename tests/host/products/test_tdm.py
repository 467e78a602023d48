"""Who the TDM says sent what, as another program reads it."""

from dataclasses import replace

import ccsds_ndm
import pytest
from helpers import SMALL, from_correlation

from dorfringe import host
from dorfringe.host._job import validate
from dorfringe.host._products.tdm import group_delay_message
from dorfringe.host._simulator import Recorder, Truth, schedule, write_correlation
from dorfringe.host._simulator.observation import job_text, write_delay_table
from dorfringe.host._store import open_store


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tdm")
    solution = from_correlation(SMALL, folder)
    with open_store(folder / "correlation.h5") as store:
        return store.job, solution


def segments(solved, **keys):
    settings = solved[0].model_dump(by_alias=True, exclude_none=True)
    next(source for source in settings["source"] if source["name"] == "PROBE").update(keys)
    return [
        segment
        for segment in ccsds_ndm.from_str(
            group_delay_message(validate("job", settings), solved[1]).text([])
        ).body.segments
        if segment.metadata.participant_1 == "PROBE"
    ]


def test_a_stated_frequency_replaces_the_received_one(solved):
    received, sent = (segments(solved, **keys)[0].data.observations[0] for keys in ({}, {"transmit_hz": 8470.9e6}))
    assert (received.keyword, sent.keyword, sent.value) == ("TRANSMIT_FREQ_1", "TRANSMIT_FREQ_1", 8470.9e6)
    assert received.value == pytest.approx(8471e6 + SMALL.carrier_offset_hz, rel=0, abs=50)


def test_the_uplink_station_begins_both_paths(solved):
    found = segments(solved, transmit_hz=2110e6, uplink_station="Bj")
    assert [(own.metadata.path_1, own.metadata.path_2, own.metadata.participant_4) for own in found] == [
        ("3,1,2", "3,1,3", None),
        ("4,1,2", "4,1,3", "Bj"),
        ("2,1,2", "2,1,3", None),
    ]
    firsts = [(own.data.observations[0].keyword, own.data.observations[0].value) for own in found]
    assert firsts == [(f"TRANSMIT_FREQ_{n}", 2110e6) for n in (3, 4, 2)]
    assert {(own.metadata.transmit_band, own.metadata.receive_band) for own in found} == {("S", "X")}


@pytest.mark.parametrize(
    ("keys", "ratio"),
    [
        ({"transmit_hz": 7209976136.0}, (880, 749)),
        ({"transmit_hz": 2127.4e6}, (880, 221)),
        ({"transmit_hz": 7000e6}, (None, None)),
        ({"transmit_hz": 7000e6, "turnaround": [121, 100]}, (121, 100)),
    ],
)
def test_the_turnaround_ratio_is_the_jobs_or_a_standard_one(keys, ratio, solved):
    metadata = segments(solved, uplink_station="Sh", **keys)[0].metadata
    assert (metadata.turnaround_numerator, metadata.turnaround_denominator) == ratio


def test_a_turnaround_ratio_that_is_upside_down_is_refused(solved):
    with pytest.raises(host.InputError, match="749/880 does not lead from"):
        segments(solved, uplink_station="Sh", transmit_hz=7209976136.0, turnaround=[749, 880])


def test_each_record_has_a_row_with_its_sigmas_and_clocks(tmp_path):
    recorders = Recorder(clock_offset_s=2e-6), Recorder(hidden_offset_s=400e-9)
    scenario = replace(SMALL, recorders=recorders, scans=schedule(2, 4, 2), clock_spread_s=0.0, channel_delay_s=0.0)
    write_correlation(Truth(scenario), tmp_path)
    host.solve(tmp_path)
    table = host.load(tmp_path).tdm_records
    message = ccsds_ndm.from_file(str(tmp_path / "delta_dor.tdm"))
    records = [
        record
        for segment in message.body.segments
        for record in segment.data.observations
        if "FREQ" not in record.keyword
    ]
    assert [(str(record.epoch), record.keyword) for record in records] == list(zip(table["time_utc"], table["keyword"]))
    assert [record.value for record in records] == pytest.approx(list(table["delay_s"]), rel=0, abs=1e-17)
    assert set(table["source"]) == {"PROBE", "REF", "CAL"}
    assert 0 < table["sigma_s"].min() < table["sigma_s"].max() < 1e-9
    assert (set(table["clock_s"]), list(table["residual_clock_s"])) == (
        {-2e-6},
        pytest.approx([400e-9] * len(table), rel=0.02),
    )
    assert message.header.message_id.startswith("simulation-delta_dor-")


def test_a_pass_that_loses_only_its_delta_dors_is_not_good(tmp_path):
    write_correlation(Truth(replace(SMALL, scans=schedule(2, 4, 2), correlation={"CAL": 0.2, "REF": 0.0})), tmp_path)
    summary = host.solve(tmp_path)
    assert (summary["verdict"], summary["verdicts"]["delta_dor"]) == ("degraded", "failed")
    assert "PROBE on Sh-Bj: 2 of 2 Delta-DOR rows are flagged: no_reference." in summary["warnings"]


def test_a_table_that_is_no_longer_written_does_not_survive(tmp_path):
    write_correlation(Truth(SMALL), tmp_path)
    (tmp_path / "ionosphere_free_delay.csv").write_text("time_utc,source\n")
    host.solve(tmp_path)
    assert "ionosphere_free_delay" not in host.load(tmp_path)


@pytest.mark.parametrize(
    ("ramps", "warning"),
    [
        (["2011-04-01T04:00:00,2127.376e6,0", "2011-04-03T04:00:15,7209.976e6,0.1"], None),
        (["2011-04-02T04:00:00,7209.976e6,50"], "too far from what the job says was sent"),
        (["2011-04-03T04:00:00,7209.976e5,0"], "No standard turnaround ratio"),
        (["2011-04-03T05:00:03,7209.976e6,0"], "begin after the signal"),
    ],
    ids=["an earlier pass at S band", "stale", "a typing error", "too late"],
)
def test_the_ramp_in_force_is_held_against_the_carrier(ramps, warning, tmp_path):
    write_correlation(truth := Truth(SMALL), tmp_path)
    write_delay_table(truth, tmp_path / "delays.csv")
    (tmp_path / "ramps-1.csv").write_text("\n".join(["time_utc,frequency_hz,rate_hz_per_s", *ramps]))
    keys = 'name = "PROBE"\nuplink_station = "Sh"\nuplink_ramps = "ramps-*.csv"'
    (tmp_path / "job.toml").write_text(job_text(SMALL).replace('name = "PROBE"', keys))
    summary = host.solve(tmp_path, job=tmp_path / "job.toml")
    metadata = ccsds_ndm.from_file(str(tmp_path / "doppler.tdm")).body.segments[0].metadata
    if warning:
        assert (warning in summary["warnings"][0], metadata.data_quality) == (True, "DEGRADED")
    else:
        assert (summary["warnings"], metadata.transmit_band, metadata.turnaround_denominator) == ([], "X", 749)
