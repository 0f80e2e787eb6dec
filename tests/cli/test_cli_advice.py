"""`cme run` says which method to use when a closure is far from the truth."""

import pytest

CHAIN = "--ensemble lattice --shape 200 -T 1 --times 0,30"
SQUARE = "--ensemble lattice --shape 12,12 -T 2.6 --times 0,100"


def advice(cli, flags):
    lines = [line for line in cli(f"run --seed 1 {flags}").splitlines() if "is far from" in line]
    assert len(lines) <= 1
    return lines[0] if lines else None


@pytest.mark.parametrize(
    ("flags", "start", "end"),
    [
        (f"{CHAIN} --methods cme,pair,kmc", "cme is far from kmc", "use pair, which is closest."),
        (CHAIN, "cme is far from kmc", "use kmc, or try --methods pair,ame,star,kmc."),
        (f"{SQUARE} --methods pair,kmc", "pair is far", "try --methods kikuchi,ame,star,kmc."),
        (f"{SQUARE} --methods cme,pair,star,kmc", "even ", "or try --methods kikuchi,ame,kmc."),
        (
            "--ensemble lattice --shape 10 -T 1 --times 0,30 --methods cme,pair,exact",
            "cme is far from exact here, by 0.3 in magnetization",
            "use pair, which is closest.",
        ),
        (
            "--ensemble lattice --shape 12,12 --rule sir --infection 1 --initial I=0.01",
            "pair is far from kmc",
            "; use kmc.",
        ),
        (
            "--n 999 -T 0.5 --initial 0 --times 0,100 --methods star,kmc --replicas 64",
            "star is far from kmc",
            "in energy; use kmc.",
        ),
    ],
)
def test_the_advice_names_the_method_to_use(cli, flags, start, end):
    line = advice(cli, flags)
    assert line.startswith(start)
    assert line.endswith(end)


@pytest.mark.parametrize(
    "flags",
    [
        f"{CHAIN} --methods pair,star,kmc",
        f"{CHAIN} --methods cme,pair",
        f"{CHAIN} --replicas 1",
        # The distance is real but small.
        "--n 9999 -T 1.5 --times 0,10",
        # The distance is large, but it is only noise.
        "--ensemble lattice --shape 3 -T 1 --methods pair,kmc --replicas 16 --times 0:2:21",
        "--ensemble lattice --shape 10 -T inf --initial 0 --methods cme,exact",
    ],
)
def test_there_is_no_advice_without_cause(cli, flags):
    assert advice(cli, flags) is None


def test_the_help_warns_of_the_default_method(cli):
    assert "off even on a chain" in " ".join(cli("run --help").split())
