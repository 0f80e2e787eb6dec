"""Files of format 3 open whole. Never write them again: they stand for what users have stored."""

import shutil

import cme_rs as cme
import numpy as np
import pytest
from helpers import TESTS, close

FIXTURES = TESTS / "fixtures"


def assert_replays(result):
    """The events, the configurations and the persistence of one run must tell one story."""
    values = {"S": -1, "I": 1} if "infected" in result.table else {"S": 0, "I": 1, "R": 2}
    now = result.configurations[0].copy()
    changed = np.zeros(now.shape, bool)
    assert result.events.height > 20
    for row, end in enumerate(result.table["time"]):
        for replica, time, label, _, new, _ in result.events.iter_rows():
            if time <= end:
                node = result.model.index(label)
                now[replica, node], changed[replica, node] = values[new], True
        assert (now == result.configurations[row]).all()
        close(result.table["persistence"][row], 1 - changed.mean(), 1e-12)
    assert (now == result.state.spins).all()


@pytest.mark.parametrize(("name", "column"), [("sis", "infected"), ("contagion", "I")])
def test_events_configurations_and_persistence(name, column):
    result = cme.load(FIXTURES / f"version-3-{name}.parquet")
    assert_replays(result)
    assert set(result.events["source"]) <= {None, *"abcd"}
    close(result.averages(2)[column], result.table[column][2], 1e-12)


@pytest.mark.parametrize("rule", ["sis", "sirs"])
def test_a_checkpoint_resumes_with_all_that_it_had_seen(cli, rule):
    shutil.copytree(FIXTURES / f"version-3-run-{rule}", "out")
    earlier = cme.load("out/kmc.checkpoint")
    cli(
        f"run --shape 3x4 --rule {rule} --infected 0.3 --persistence --configurations --events "
        "--times 0,0.4,2 --methods kmc --replicas 8 --seed 1 --checkpoint 0.7 --out out --resume"
    )
    result = cme.load("out/kmc.cme")
    assert_replays(result)
    assert (result.configurations[:2] == earlier.configurations).all()
