"""The sweeps and the commands behind the files in `fixtures/8075e36`, which that release wrote.

Its stores hold hashes of the functions below, so leave their code as it is.
"""

import cme_rs as cme

RAMP = cme.Schedule([0, 1], [2.0, 1.0])
EDGES = "source,target\n3,1\n1,2\n2,7\n7,3\n"


def network():
    return cme.Model([[0, 1], [1, 2], [2, 3], [3, 0]], [1, -0.5, 2, 1], labels=[3, 1, 2, 7])


def cooled(x, seed, model):
    return cme.solve(model, cme.Glauber(RAMP), [0, x], "pair")


def averaged(x):
    sample = cme.simulate(cme.lattice(8), cme.Glauber(x), [20, 30], 16, 1, per_replica=True)
    return sample.averages(20)


def counted(x):
    return cme.read(x).n


def carried_on(x, earlier, found):
    return {"y": x * float(earlier.best.sum() + earlier.state.spins.sum() + found.spins.sum())}


def sweep(name, folder, store, **more):
    """`folder` has the saved results."""
    loaded = {
        "earlier": cme.load(folder / "kmc.parquet"),
        "found": cme.load(folder / "found.parquet"),
    }
    function, grid, seeds, settings = {
        "plain": (cooled, {"x": [1, 2.5]}, 2, {"model": network()}),
        "averages": (averaged, {"x": [2.0]}, None, {}),
        "file": (counted, {"x": ["ring.csv"]}, None, {}),
        "results": (carried_on, {"x": [1, 2]}, None, loaded),
    }[name]
    return cme.sweep(function, grid, seeds, settings=settings, store=store, **more)


STORES = ("plain", "averages", "file", "results")
COMMAND_SWEEPS = {
    "events": "sweep ring.csv --rule sis --infection 1,2 --times 0,1 --methods kmc --replicas 4 "
    "--events --configurations",
    "averages": "sweep --shape 3x3 -T 2,3 --times 20,30 --methods kmc --replicas 8 --averages 20",
}
# Each has finished pair, and was stopped during kmc.
_TIMES = "--times 0:4:5 --methods pair,kmc --replicas 8 --checkpoint 1"
RUNS = {
    "glass": f"run --n 12 --p 2 --couplings gaussian --seed 2 --per-replica {_TIMES}",
    "narrow": f"run --shape 2x3 --seed 2 {_TIMES}",
    "epidemic": f"run ring.csv --rule sis --infection 2 --events --seed 2 {_TIMES}",
}
