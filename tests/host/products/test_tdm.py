"""Who the TDM says sent what, as another program reads it."""

import ccsds_ndm
import pytest
from helpers import SMALL, from_correlation

from dorfringe.host._job import validate
from dorfringe.host._products.tdm import group_delay_message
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
