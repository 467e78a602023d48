"""Seeded properties of the parsers. benchmarks/fuzz.py runs the same targets for much longer."""

import pytest
from fuzz_targets import TARGETS, clean_inputs, survives
from hypothesis import given
from hypothesis import strategies as st

from dorfringe.host._formats import format_utc, parse_number, parse_utc
from dorfringe.pipeline._common import NS


@pytest.mark.parametrize("name", TARGETS)
def test_mutated_input_loads_or_is_refused_plainly(name, tmp_path):
    for data in clean_inputs(name):
        (tmp_path / "input").write_bytes(data)
        TARGETS[name][0](tmp_path / "input")
    assert {survives(name, seed, tmp_path) for seed in range(150)} == {True, False}


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"), st.sampled_from("eEdD"))
def test_numbers_read_back_exactly(value, point, exponent):
    assert parse_number(f"{value:.17e}".replace(".", point).replace("e", exponent)) == value


@given(st.integers(-800_000_000 * NS, 3_000_000_000 * NS))
def test_times_read_back_exactly(time_ns):
    assert parse_utc(format_utc(time_ns, "ns")[0]) == time_ns
