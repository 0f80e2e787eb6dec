"""Files of format 4 open whole. Never write them again: they stand for what users have stored."""

import shutil

import cme_rs as cme
import numpy as np
import pytest
from helpers import TESTS, close

FIXTURES = TESTS / "fixtures"
SPINS = cme.Model({("a", "b"): 1, ("b", "c"): -0.5, ("c", "d"): 1, ("d", "a"): 1, ("a", "c"): 0.7})
POTTS = SPINS.replace(colors=3)
GROUPS = cme.Model({("a", "b"): 1, ("a", "b", "c"): 2, ("c", "d"): 0.5})
HEAT = cme.Glauber(0.9)
# name: the model, the rule, the method and the start of a run to t = 1
SOLVED = {
    "ame": (SPINS, HEAT, "ame", 0.5),
    "kikuchi": (SPINS, HEAT, "kikuchi", 0.5),
    "potts-pair": (POTTS, HEAT, "pair", 0.5),
    "potts-exact": (POTTS, HEAT, "exact", 0.5),
    "groups-pair": (GROUPS, cme.SIR(1.5), "pair", {"I": 0.3}),
}


@pytest.mark.parametrize("name", SOLVED)
def test_a_state_carries_on_as_one_run_does(name):
    model, rule, method, initial = SOLVED[name]
    saved = cme.load(FIXTURES / f"version-4-{name}.parquet")
    whole = cme.solve(model, rule, [1, 2], method, initial, local=True)
    later = cme.solve(saved.model, rule, [1], initial=saved.state, local=True)
    close(saved.local[-1], whole.local[0], 1e-4)
    close(later.local[0], whole.local[1], 1e-4)


def test_found_colors_have_their_energy():
    found = cme.load(FIXTURES / "version-4-potts-found.parquet")
    first, second = np.transpose(found.model.terms)
    assert found.model.colors == 3
    assert found.energy == np.sum(found.spins[first] == found.spins[second]) == 0


def test_a_checkpoint_of_colors_remembers_its_waiting_time(cli):
    shutil.copytree(FIXTURES / "version-4-run-potts", "out")
    cli(
        "run --shape 3x4 --colors 3 -T 0.9 --configurations --waiting-times 0.4 --times 0,0.4,2 "
        "--methods kmc --replicas 8 --seed 1 --checkpoint 0.7 --out out --resume"
    )
    result = cme.load("out/kmc.cme")
    earlier = cme.load(FIXTURES / "version-4-run-potts" / "kmc.checkpoint")
    assert (result.configurations[:2] == earlier.configurations).all()
    same = np.mean(result.configurations[1] == result.configurations[2])
    close(result.correlations["correlation"][-1], (3 * same - 1) / 2, 1e-12)
