"""Passes drawn at random, from samples to tables. `make trials` runs all 500."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from signal_trials import trial

TRIALS = int(os.environ.get("DORFRINGE_TRIALS", 60))


@pytest.mark.long
def test_at_most_one_trial_in_500_has_an_unflagged_row_beyond_5_sigma(tmp_path):
    with ProcessPoolExecutor(min(os.cpu_count(), 4), get_context("spawn")) as pool:
        scores = list(pool.map(trial, range(TRIALS), [tmp_path] * TRIALS))
    wrong = {seed: found for seed, found in enumerate(scores) if not found.worst_sigmas <= 5}
    assert len(wrong) <= TRIALS // 500, wrong
    # Flagging everything would pass that. Some trials are too weak, too fast, or have a poor orbit and no first rung.
    assert sum(found.good_share >= 0.5 for found in scores) >= 0.65 * TRIALS
