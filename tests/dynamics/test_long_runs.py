"""Long runs take long steps. Their cost is counted in evaluations, which no machine changes."""

import cme_rs as cme
import numpy as np
import pytest
from helpers import close


@pytest.mark.parametrize("seed", range(16))
def test_the_noise_at_a_fixed_point_is_not_taken_for_growth(seed):
    model = cme.planted(300, temperature=0.6, seed=seed)
    assert cme.solve(model, cme.Glauber(0.6), [8000], "cme")._details["evaluations"] < 7000


def test_a_run_that_is_solved_again_still_takes_long_steps_at_rest():
    couplings = np.random.default_rng(1).uniform(0.8, 1.2, 48)
    model, rule = (
        cme.random_regular(24, 2, 4, seed=1).replace(couplings=couplings),
        cme.Glauber(1.5),
    )
    found = cme.solve(model, rule, [20_000], "pair", 1e-6)
    assert found._details["evaluations"] < 20_000
    close(found.table["energy"], cme.relax(model, [1.5], "pair").table["energy"], 1e-5)
