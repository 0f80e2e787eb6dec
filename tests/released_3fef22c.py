"""The commands and the systems behind the files in `fixtures/3fef22c`, which that release wrote."""

import json
from pathlib import Path
from unittest import mock

import cme_rs as cme
from cme_rs._cli import main

LABELS = list("abcde")
EDGES = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "a"), ("a", "c")]
RATES = {"a": 0.5, "b": 1.0, "c": 0.25, "d": 2.0, "e": 0.75}


def network():
    return cme.Model([[LABELS.index(name) for name in edge] for edge in EDGES], labels=LABELS)


# The files that the commands below read from the folder that they run in.
INPUTS = {
    "network.edges": "".join(f"{a} {b}\n" for a, b in EDGES),
    "rates.csv": "".join(f"{name},{rate}\n" for name, rate in RATES.items()),
}

COMMAND_SWEEPS = {
    "observables": "sweep --shape 3x3 --open --couplings gaussian --rule metropolis -T 2 "
    "--field 0@0,1@2 --times 0,1,2 --methods exact,kmc --replicas 8 --waiting-times 1 --overlap "
    "--per-replica",
    "epidemic": "sweep network.edges --rule seir --infection 1,2 --onset 2@0,1@2 "
    "--recovery rates.csv --infected a --pinned d=R --times 0,2 --methods pair",
    "search": "sweep --ensemble xorsat --n 20 --alpha 0.3,0.5 --eta 0.3 --times 0,5 --methods kmc "
    "--replicas 8",
}

# Each run was stopped at `STOP`. The next output time is so close that no replica moves before it.
STOP = 2
TIMES = [0, 1, STOP, STOP + 1e-12, 3, 4]
_SPINS = "-T 3@0,1.5@4 --field 0@0,0@3,-1@3 --rate rates.csv"
_EPIDEMIC = "--rule sirs --infection 2@0,0.5@4 --recovery rates.csv --waning 0.3 --infected a"
_RUNS = {
    "spins-kmc": f"{_SPINS} --methods kmc --replicas 64 --waiting-times 1,3 --overlap "
    "--per-replica",
    "spins-pair": f"{_SPINS} --methods pair --overlap",
    "spins-exact": f"{_SPINS} --methods exact --waiting-times 1,3",
    "epidemic-kmc": f"{_EPIDEMIC} --methods kmc --replicas 64 --per-replica",
    "epidemic-pair": f"{_EPIDEMIC} --methods pair",
}
RUNS = {
    name: f"run network.edges {flags} --times {','.join(map(str, TIMES))} --seed 1 --checkpoint 1"
    for name, flags in _RUNS.items()
}

# Most flags get their default from the rule or the ensemble, out of argparse's sight.
BARE_RUNS = [
    *(
        f"run network.edges --rule {rule} --methods pair --seed 1"
        for rule in ("glauber", "metropolis", "sis", "sir", "sirs", "seir")
    ),
    *(
        f"run --ensemble {ensemble} --n 30 --times 0 --methods kmc --seed 1"
        for ensemble in ("regular", "poisson", "planted", "ksat", "xorsat")
    ),
    "run --ensemble ksat --n 30 --rule focused --methods cme --seed 1",
    "run --shape 3x4 --couplings signs --times 0 --methods kmc --seed 1",
    "run --shape 3x4 --couplings gaussian --times 0 --methods kmc --seed 1",
]

ENSEMBLES = [
    "random_regular(99, seed=1)",
    "random_regular(9, 3, 28, seed=2**70)",
    "random_regular(100, 2, 3, 5)",
    "random_poisson(200, seed=3)",
    "random_poisson(200, 2, 2.5, seed=3)",
    "planted(300, temperature=0.9, seed=4)",
    "planted(60, 4, 3, temperature=0, seed=4)",
    "random_ksat(100, seed=5)",
    "random_ksat(100, 4, 7.5, seed=5)",
    "random_xorsat(100, seed=6)",
    "random_xorsat(100, 4, 0.9, seed=2**70)",
    "lattice((3, 4, 5))",
    "lattice((4, 3), periodic=False)",
]


def write_inputs():
    for name, text in INPUTS.items():
        Path(name).write_text(text)


def command(line, out, *more):
    """Run a command without drawing its plot, which is slow. Returns the exit status."""
    with mock.patch("cme_rs._cli.report.write"):
        return main([*line.split(), "--out", str(out), *more])


def settings_of(line):
    """What a run records of its model, rule, times and start."""
    assert command(line, "bare", "--overwrite") == 0
    return json.loads(Path("bare", "run.json").read_text())
