"""An experiment's `parameters` suffice to repeat it."""

import functools
import inspect
import json

import cme_rs as cme
import pytest

MODEL = cme.random_regular(12, 2, 3, seed=1)
RULE = functools.partial(cme.Metropolis, rate=2)
START = {"initial": 0.3, "pinned": {0: -1}}
EXPERIMENTS = {
    "quench": lambda: cme.quench(MODEL, [1, 2], [0, 1], rule=RULE, replicas=8, **START),
    "replicas": lambda: cme.quench(MODEL, 1, 1, "kmc", initial=[[1] * 12, [1, -1] * 6]),
    "relax": lambda: cme.relax(MODEL, [3, 4], ["cme", "pair"], rule=RULE, max_time=2, **START),
    "anneal": lambda: cme.anneal(MODEL, [3, 2, 3], ["pair", "kmc"], step_time=1, **START),
    "pinning": lambda: cme.pinning(MODEL, [0.5], 2, 1, rule=RULE, target=-1, initial=0.2),
    "compare": lambda: cme.compare(MODEL, RULE(2), [0, 1], replicas=8, symmetry=False, **START),
    "survival": lambda: cme.planted_survival(30, [0.5], [1, 2], "kmc", graphs=2, rule=RULE),
}


def rule_from(record):
    arguments = dict(record)
    return getattr(cme, arguments.pop("name"))(**arguments)


@pytest.mark.parametrize("run", EXPERIMENTS.values(), ids=EXPERIMENTS)
def test_an_experiment_is_repeated_from_its_parameters(run):
    first = run()
    record = json.loads(json.dumps(first.parameters))
    protocol = getattr(cme, record["protocol"])
    names = inspect.signature(protocol).parameters.keys() - {
        "threads",
        "store",
        "stale",
        "executor",
        "device",  # recorded only for a GPU
    }
    arguments = {name: record[name] for name in names}
    if "model" in names:
        arguments["model"] = MODEL
    if protocol is cme.compare:
        arguments["rule"] = rule_from(record["rule"])
    else:
        arguments["rule"] = {x["temperature"]: rule_from(x) for x in record["rules"]}.get
    second = protocol(**arguments)
    assert second.parameters == record
    assert second.table.drop("seconds", strict=False).equals(
        first.table.drop("seconds", strict=False)
    )


@pytest.mark.parametrize("rule", [cme.SIS(1), cme.SIR(1)])
def test_recorded_nodes_are_not_taken_for_labels(tmp_path, rule):
    model = cme.Model({(1, 2): 1, (2, 3): 2})
    first = cme.compare(model, rule, [1], "exact", initial={"I": [2]}, pinned=[3])
    first.save(tmp_path / "first.cme")
    for record in (first.parameters, cme.load(tmp_path / "first.cme").parameters):
        start = {name: record[name] for name in ("initial", "pinned")}
        assert cme.compare(model, rule, [1], "exact", **start).curves.equals(first.curves)
