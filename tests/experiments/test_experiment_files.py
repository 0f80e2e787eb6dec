"""An experiment is saved and loaded like a result."""

import json

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from cme_rs._output import checksummed
from polars.testing import assert_frame_equal

MODEL = cme.Model({("a", "b"): 1.0, ("b", "c$", 7): -0.6, (7,): 0.2})
FEW = {"replicas": np.int64(5), "seed": 2**70}
EXPERIMENTS = {
    "compare": lambda: cme.compare(MODEL, cme.Glauber(cme.Schedule([0, 1], [2, 1])), [0, 1], **FEW),
    "quench": lambda: cme.quench(MODEL, [1, np.inf], [0, 1], tol=np.float32(1e-4), **FEW),
    "relax": lambda: cme.relax(MODEL, [0.1, 3], ["pair", "exact"], max_time=30),
    "anneal": lambda: cme.anneal(MODEL, [2, 1], ["star", "kmc"], step_time=1, **FEW),
    "pinning": lambda: cme.pinning(MODEL, [0, 0.5], 1, [1, 2], replicas=1),
    "planted_survival": lambda: cme.planted_survival(9, [0.5], 1, "cme", graphs=2),
}


def drawn(experiment):
    ax = experiment.plot()
    points = [np.nan_to_num(line.get_xydata()).tolist() for line in ax.lines]
    return ax.get_xlabel(), ax.get_ylabel(), ax.get_legend_handles_labels()[1], points


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_everything_comes_back(name, tmp_path):
    (made := EXPERIMENTS[name]()).save(path := tmp_path / "experiment.parquet")
    found = cme.load(path)
    assert isinstance(found, cme.Experiment)
    assert_frame_equal(found.table, made.table, check_exact=True)
    assert_frame_equal(pl.read_parquet(path), made.table, check_exact=True)
    assert (found.curves is None) == (made.curves is None)
    if made.curves is not None:
        assert_frame_equal(found.curves, made.curves, check_exact=True)
    assert found.parameters == made.parameters
    assert drawn(found) == drawn(made)
    assert list(found.results) == list(made.results)
    for method, result in made.results.items():
        back = found.results[method]
        assert back.table.equals(result.table)
        assert (back.labels, back.parameters) == (MODEL.labels, result.parameters)
        np.testing.assert_array_equal(back.local, result.local)
        np.testing.assert_array_equal(back.state.joint(["a", "b"]), result.state.joint(["a", "b"]))


def test_a_damaged_file_is_refused(tmp_path):
    (made := EXPERIMENTS["relax"]()).save(path := tmp_path / "experiment.parquet")
    path.write_bytes(path.read_bytes().replace(b"max_time", b"min_time"))
    with pytest.raises(ValueError, match="checksum"):
        cme.load(path)
    for size, words in ((10**15, "do not fill"), (4, "no valid")):
        header = json.dumps({"results": {"pair": size}})
        checksummed.write(path, made.table, 2, [f"{header}\njunk".encode()])
        with pytest.raises(ValueError, match=words):
            cme.load(path)
