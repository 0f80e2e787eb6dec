"""`device="gpu"` against the CPU and against exact results.

Without a GPU, PoCL runs the same kernels on the CPU. It compiles slowly, and anew for each set of
shapes or of degrees, so the tests share a few models.
"""

import json
import os
import sys

import cme_rs as cme
import numpy as np
import polars as pl
import pytest
from helpers import close, python

RNG = np.random.default_rng(0)
TIMES = [0, 0.3, 1, 4]
GLAUBER = cme.Glauber(0.9)
PLANTED = cme.planted(60, temperature=0.9, seed=1)
RING = cme.lattice(12)


def random_terms(n, orders):
    return [RNG.choice(n, order, replace=False).tolist() for order in orders]


def uneven_model():
    """Real couplings and fields, clauses of one literal, a hub, and spins in no factor."""
    terms = random_terms(30, [2] * 25) + [(30, leaf) for leaf in range(10)]
    clauses = [[1, -2, 3], [-4, -5, 20], [3, 8, -9], [-7], [12]]
    couplings, fields = RNG.normal(size=len(terms)), RNG.normal(size=33)
    return cme.Model(terms, couplings, fields, clauses=clauses, n=33)


UNEVEN = uneven_model()


@pytest.fixture(scope="module")
def opencl():
    """Picks the usual device, or else PoCL's under either of its names."""
    problems = []
    with pytest.MonkeyPatch.context() as patch:
        for name in (os.environ.get("CME_RS_DEVICE", ""), "pthread", "cpu"):
            patch.setenv("CME_RS_DEVICE", name)
            try:
                cme.solve(PLANTED, GLAUBER, [0], "cme", device="gpu")
            except ValueError as error:
                problems.append(str(error))
                assert "OpenCL" in problems[-1]
            else:
                yield
                return
    assert not os.environ.get("CME_RS_TESTS_NEED_OPENCL"), problems[0]
    pytest.skip(f"these need a GPU, or Debian's pocl-opencl-icd: {problems[0]}")


needs_opencl = pytest.mark.usefixtures("opencl")


def on_both(model, rule, times, method, **more):
    """The run on the GPU, which must have taken the CPU's steps to the CPU's results."""
    cpu, gpu = (
        cme.solve(model, rule, times, method, local=True, device=device, **more)
        for device in ("cpu", "gpu")
    )
    assert (gpu.parameters["device"], "device" in cpu.parameters) == ("gpu", False)
    close(gpu.local, cpu.local, 1e-9)
    close(gpu.table["energy"], cpu.table["energy"], 1e-9)
    close(gpu.state._arrays()["tables"], cpu.state._arrays()["tables"], 1e-9)
    assert gpu._details["evaluations"] == cpu._details["evaluations"]
    return gpu


@needs_opencl
def test_a_ring_follows_glaubers_solution():
    start, times = RNG.uniform(-1, 1, 12), np.array(TIMES)
    found = cme.solve(RING, GLAUBER, times, "pair", 1.0, device="gpu", tol=1e-9, symmetry=False)
    exact = np.exp(-(1 - np.tanh(2 / 0.9)) * times)
    close(found.table["magnetization"], exact, 1e-8)
    free = cme.solve(RING, cme.Glauber(np.inf), times, "pair", start, local=True, device="gpu")
    close(free.local, np.exp(-times)[:, None] * start, 1e-5)


@needs_opencl
@pytest.mark.parametrize("method", ["cme", "pair"])
@pytest.mark.parametrize(
    "rule",
    [
        GLAUBER,
        cme.Metropolis(0.0),
        cme.Glauber(
            cme.Schedule([0, 3], [2, 0.5]), field=cme.Schedule([0, 1, 1, 4], [0, 0, 1, -1])
        ),
        cme.Metropolis(1.5, rate=np.linspace(0.5, 2, 33)),
        cme.CustomRate(lambda spin, field: 0.1 + (spin * field < 0.3)),
    ],
    ids=["Glauber", "zero temperature", "schedules", "own rates", "tabulated"],
)
def test_an_uneven_model_with_pins(method, rule):
    on_both(UNEVEN, rule, TIMES, method, initial=np.linspace(-1, 1, 33), pinned=[2, 11])


@needs_opencl
@pytest.mark.parametrize("method", ["cme", "pair"])
def test_long_terms_and_clauses(method):
    terms, clauses = random_terms(24, [8] * 9 + [9]), [[1, -2, 3, 4, -5, 6, 7, -24]]
    # At the usual tol, the CPU would solve so many numbers in single precision.
    on_both(cme.Model(terms, clauses=clauses, n=24), GLAUBER, [1], method, initial=0.7, tol=5e-7)


@needs_opencl
def test_a_hub_with_equal_couplings_and_arcs():
    arcs = [(leaf, 0) for leaf in range(1, 80)] + [(0, leaf) for leaf in range(1, 40)]
    model = cme.Model(arcs, RNG.choice([-0.1, 0.1], len(arcs)), directed=True)
    on_both(model, GLAUBER, TIMES, "pair", initial=np.linspace(-1, 1, 80))


@needs_opencl
@pytest.mark.parametrize("method", ["cme", "pair"])
def test_classes_of_alike_spins(method):
    found = on_both(cme.random_regular(30, seed=1), cme.Glauber(1.5), TIMES, method)
    assert found._details["classes"] == 1


@needs_opencl
@pytest.mark.parametrize("n", [0, 3])
def test_a_model_without_factors(n):
    on_both(cme.Model([], n=n), GLAUBER, TIMES, "cme")


@needs_opencl
def test_a_model_that_is_copied_in_several_parts_keeps_to_tol():
    model = cme.planted(90_000, temperature=0.9, seed=1)
    start = np.linspace(0.2, 1, model.n)
    cpu = cme.solve(model, GLAUBER, [0.05], "cme", start, tol=1e-7)
    gpu = cme.solve(model, GLAUBER, [0.05], "cme", start, device="gpu")
    close(gpu.state._arrays()["tables"], cpu.state._arrays()["tables"], 1e-5)
    close(gpu.table["energy"], cpu.table["energy"], 1e-5)


@needs_opencl
def test_long_and_stiff_runs_keep_to_tol():
    for rule, times in [
        (cme.Glauber(0.6), [10, 3000]),
        (cme.Glauber(0.9, rate=np.where(np.arange(60) < 5, 300.0, 1.0)), [1, 10]),
    ]:
        found = cme.solve(PLANTED, rule, times, "cme", local=True, device="gpu")
        assert found._details["stabilized_steps"] > 0
        close(found.local, cme.solve(PLANTED, rule, times, "cme", local=True, tol=1e-9).local, 1e-5)


@needs_opencl
def test_a_small_mode_grows_and_an_even_start_stays_even():
    model, rule = cme.random_regular(30, 2, 4, seed=1), cme.Glauber(1.5)
    found = cme.solve(model, rule, [20, 80], "pair", 1e-8, local=True, device="gpu").local
    assert found[-1].min() > 1e-4
    close(found, cme.solve(model, rule, [20, 80], "pair", 1e-8, local=True, tol=1e-11).local, 1e-5)
    # With unequal couplings, the rates of the two signs are rounded differently.
    model = model.replace(couplings=np.linspace(0.8, 1.2, len(model.terms)))
    cpu, gpu = (
        cme.solve(model, rule, [600], "pair", 0.0, device=device).table for device in ("cpu", "gpu")
    )
    assert gpu["magnetization"][0] == 0
    close(gpu["energy"], cpu["energy"], 1e-5)


@needs_opencl
@pytest.mark.parametrize(("first", "second"), [("gpu", "cpu"), ("cpu", "gpu")])
def test_a_state_carries_on_under_the_other_device(first, second, tmp_path):
    cme.solve(PLANTED, GLAUBER, [2], "cme", device=first).save(tmp_path / "half.cme")
    half = cme.load(tmp_path / "half.cme").state
    later = cme.solve(PLANTED, GLAUBER, [3], initial=half, local=True, device=second)
    close(later.local, cme.solve(PLANTED, GLAUBER, [5], "cme", local=True, tol=1e-9).local, 1e-5)


@needs_opencl
@pytest.mark.parametrize(
    ("call", "column"),
    [
        (lambda **x: cme.compare(PLANTED, GLAUBER, TIMES, seed=1, **x), "local_error"),
        (lambda **x: cme.quench(PLANTED, [1, 2], TIMES, ["cme"], **x), "magnetization"),
        (lambda **x: cme.relax(PLANTED, [0.9, 2], "pair", **x), "energy"),
        (lambda **x: cme.anneal(PLANTED, [2, 1.5, 1], "pair", **x), "energy"),
        (lambda **x: cme.pinning(PLANTED, [0.2], 1, [2], "cme", seed=1, **x), "magnetization"),
        (lambda **x: cme.planted_survival(60, [0.5, 3], 9, "cme", graphs=2, seed=1, **x), "lost"),
    ],
    ids=["compare", "quench", "relax", "anneal", "pinning", "planted_survival"],
)
def test_the_protocols(call, column, monkeypatch):
    found = call(device="gpu")
    close(found.table[column].drop_nulls(), call().table[column].drop_nulls(), 1e-7)
    assert found.parameters["device"] == "gpu"
    monkeypatch.setenv("CME_RS_DEVICE", "abacus")
    with pytest.raises(ValueError, match='"abacus" in its name; set CME_RS_DEVICE to a part of'):
        call(device="gpu")


@needs_opencl
def test_the_command(cli, tmp_path):
    run = "run --n 60 --seed 1 --times 0,1,2 --methods cme,kmc --checkpoint 1"
    cli(f"{run} --out cpu")
    cli(f"{run} --out gpu --device gpu")
    cpu, gpu = (cme.load(tmp_path / folder / "cme.cme") for folder in ("cpu", "gpu"))
    assert gpu.parameters["device"] == "gpu"
    close(gpu.local, cpu.local, 1e-9)
    settings = [json.loads((tmp_path / x / "run.json").read_text()) for x in ("cpu", "gpu")]
    assert settings[0] == settings[1]

    sweep = "sweep --n 60 --temperature 1,2 --times 0,1 --methods pair --seeds 1"
    cli(f"{sweep} --out a")
    cli(f"{sweep} --out b --device gpu")
    cpu, gpu = (pl.read_parquet(tmp_path / folder / "sweep.parquet") for folder in "ab")
    close(gpu["energy"], cpu["energy"], 1e-9)


@pytest.mark.parametrize(
    ("rule", "method", "words"),
    [
        (GLAUBER, "star", '"star" does not run on a GPU; use device="cpu", or one of'),
        (GLAUBER, "exact", '"exact" does not run on a GPU'),
        (cme.SIS(0.5), "pair", 'no epidemic or focused search; use device="cpu"'),
        (cme.FocusedMetropolis(0.3), "cme", "no epidemic or focused search"),
        (cme.SIR(0.5), "pair", 'no Contagion; use device="cpu"'),
    ],
)
def test_what_a_gpu_cannot_take_is_refused_with_or_without_one(rule, method, words):
    model, initial = (
        (RING, {"I": 0.1}) if rule._states else (cme.random_ksat(9, alpha=0.5, seed=1), None)
    )
    with pytest.raises(ValueError, match=words):
        cme.solve(model, rule, [1], method, initial, device="gpu")
    with pytest.raises(ValueError, match=words):
        cme.compare(model, rule, [1], [method, "kmc"], initial=initial, device="gpu")


def test_an_unknown_or_unused_device_is_refused():
    with pytest.raises(ValueError, match=r"device.*'cpu'.*'gpu'"):
        cme.solve(RING, GLAUBER, [1], "cme", device="cuda")
    with pytest.raises(ValueError, match="does not run KMC"):
        cme.quench(RING, [1.0], [1], "kmc", device="gpu")


@needs_opencl
def test_a_hub_that_only_the_cpu_can_take_is_refused():
    model = cme.Model([(0, leaf) for leaf in range(1, 31)], RNG.normal(size=30))
    with pytest.raises(ValueError, match=r'in 30 factors.*on a GPU.*device="cpu"'):
        cme.solve(model, GLAUBER, [1], "pair", device="gpu")


REFUSAL = """
    import cme_rs as cme
    model, rule = cme.planted({n}, temperature=0.9, seed=1), cme.Glauber(0.9)
    try:
        cme.solve(model, rule, [1], "cme", device="gpu")
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there can the drivers be hidden")
def test_a_missing_driver_is_named(tmp_path):
    printed = python(REFUSAL.format(n=60), OCL_ICD_VENDORS=str(tmp_path), OCL_ICD_FILENAMES="")
    assert "needs an OpenCL driver" in printed


@needs_opencl
def test_too_little_memory_on_the_device_is_refused():
    if os.environ["CME_RS_DEVICE"] not in ("pthread", "cpu"):
        pytest.skip("only PoCL's memory can be made small")
    printed = python(REFUSAL.format(n=600_000), POCL_MEMORY_LIMIT="1")
    assert 'which offers 1.07 GB; use device="cpu"' in printed


@needs_opencl
@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_ctrl_c_threads_and_a_forked_child():
    printed = python("""
        import os, signal, threading, cme_rs as cme
        from concurrent.futures import ThreadPoolExecutor
        model = cme.planted(60, temperature=0.9, seed=1)
        def energy(temperature, end=1, device="gpu"):
            rule = cme.Glauber(temperature)
            return cme.solve(model, rule, [end], "cme", device=device).table["energy"][0]
        before = [energy(temperature) for temperature in (1, 2, 3)]
        threading.Timer(0.25, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            energy(cme.Schedule(range(10**5), [1, 2] * 50_000), 10**5)
        except KeyboardInterrupt:
            print("interrupted")
        with ThreadPoolExecutor(3) as pool:
            print(list(pool.map(energy, (1, 2, 3))) == before, flush=True)
        if os.fork() == 0:
            try:
                energy(1)
            except ValueError as error:
                print('"spawn"' in str(error), energy(1, device="cpu") < 0, flush=True)
            os._exit(0)
        os.wait()
    """)
    assert printed.split() == ["interrupted", "True", "True", "True"]
