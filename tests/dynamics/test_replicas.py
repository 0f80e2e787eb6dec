"""Two-time correlations, overlaps and single replicas."""

import pickle

import cme_rs as cme
import numpy as np
import pytest
from helpers import CLOSURES, agrees, close, engines, sample, with_each_engine
from scipy.special import ive

RNG = np.random.default_rng(1)


def with_real_numbers(model):
    return model.replace(
        couplings=RNG.normal(size=len(model.terms)), fields=RNG.normal(size=model.n)
    )


SYSTEMS = {
    "real couplings": (with_real_numbers(cme.random_poisson(2001, 3, 4, 1)), cme.Glauber(0.8)),
    "lattice": (cme.lattice((45, 47)), cme.Metropolis(2.5, field=0.5)),
    "epidemic": (cme.random_poisson(1500, 2, 4, 1), cme.SIS(0.5)),
    "search": (cme.random_ksat(1100, 3, 3.5, 1), cme.FocusedMetropolis(0.3)),
    "directed": (cme.Model([[0, 1], [1, 0], [1, 2]], [1, -0.4, 2], directed=True), cme.Glauber(1)),
    "offset": (cme.Model([[0, 1]], clauses=[[1, -3], [2, 3]], offset=2.5), cme.Glauber(1)),
}


def chain_autocorrelation(temperature, lags):
    """Glauber's sum of Bessel functions for the endless chain in equilibrium."""
    eta, gamma, distance = np.tanh(1 / temperature), np.tanh(2 / temperature), np.arange(-80, 81)
    terms = eta ** np.abs(distance) * ive(distance, gamma * lags[:, None])
    return np.exp((gamma - 1) * lags) * terms.sum(axis=1)


@pytest.mark.parametrize("engine", engines(cme.lattice(3), cme.Glauber(1)))
def test_the_chain_in_equilibrium_has_glaubers_autocorrelation(engine):
    bonds = np.random.default_rng(2).random((70, 1000)) < (1 + np.tanh(1 / 1.2)) / 2
    start = np.cumprod(np.where(bonds, 1, -1), axis=1)
    start[::2] *= -1
    chain, times = cme.lattice([1000]), [0, 0.5, 2, 3, 6]
    if engine == "packed":
        # It takes no start for each replica, so it finds the equilibrium itself.
        start = sample(chain, cme.Glauber(1.2), [80], 70, 1, 0.0, engine=engine).state
    found = sample(
        chain, cme.Glauber(1.2), times, None, 1, start, engine=engine, waiting_times=[0, 1.5]
    ).correlations
    assert found.height == 8
    assert found["correlation_stderr"].max() < 0.01
    lags = (found["time"] - found["waiting_time"]).to_numpy()
    agrees(found, "correlation", chain_autocorrelation(1.2, lags))


def test_exact_has_glaubers_autocorrelation_on_a_ring():
    ring, lags = cme.lattice([10]), np.array([0, 0.5, 2])
    found = cme.solve(ring, cme.Glauber(3), 30 + lags, "exact", 0, waiting_times=[30])
    close(found.correlations["correlation"], chain_autocorrelation(3, lags), 1e-4)


@pytest.mark.parametrize("method", CLOSURES)
def test_a_closure_names_the_methods_that_correlate(method):
    with pytest.raises(ValueError, match=r"simulate.*exact"):
        cme.solve(cme.lattice([4]), cme.Glauber(1), [1], method, waiting_times=[0])


@pytest.mark.parametrize("replicas", [3, 75])
def test_the_overlap_has_no_bias_and_an_honest_error(replicas):
    """Free spins have m = exp(-t), and the square of a mean would be off by up to 1 / replicas."""
    times, free = np.array([0.3, 3]), cme.Model(n=400)
    runs = [
        cme.simulate(free, cme.Glauber(1), times, replicas, seed, threads=1, overlap=True).table
        for seed in range(100)
    ]
    values = np.array([run["overlap"] for run in runs])
    scatter = values.std(axis=0, ddof=1)
    assert (np.abs(values.mean(axis=0) - np.exp(-2 * times)) < 4 * scatter / 10).all()
    if replicas < 4:
        assert runs[0]["overlap_stderr"].null_count() == 2
    else:
        claimed = np.sqrt(np.mean(np.square([run["overlap_stderr"] for run in runs]), axis=0))
        close(claimed / scatter, 1, 0.3)


def test_one_replica_has_no_overlap():
    with pytest.raises(ValueError, match="at least 2"):
        cme.simulate(cme.Model(n=3), cme.Glauber(1), [1], 1, overlap=True)


# The real couplings would need too many tables of rates for packing.
@pytest.mark.parametrize(
    ("name", "engine"), [x for x in with_each_engine(SYSTEMS) if x != ("real couplings", "packed")]
)
def test_each_replica_keeps_its_start_and_its_row(name, engine):
    model, rule = SYSTEMS[name]
    count = {"automatic": 203, "floats": 203, "packed": 203 + 30_000 // model.n}.get(engine, 19)
    initial = start = np.where(np.random.default_rng(3).random((count, model.n)) < 0.6, 1, -1)
    if engine == "packed":
        # It takes different starts only from a state whose replicas share clocks.
        initial = sample(model, cme.Glauber(1), [0], count, 1, 0.2, engine=engine).state
        start = initial.spins
    wanted = {"per_replica": True, "waiting_times": [0]}
    found = sample(model, rule, [0, 0.1, 0.2], None, 1, initial, [1], engine=engine, **wanted)
    assert found.per_replica["replica"].to_list() == np.arange(count).repeat(3).tolist()
    m, e = (found.per_replica[x].to_numpy().reshape(-1, 3) for x in ("magnetization", "energy"))
    end = found.state.spins
    for row, spins in ((0, start), (2, end)):
        close(m[:, row], spins.mean(axis=1), 1e-12)
        close(e[:, row], model.energy(spins) / model.n, 1e-9)
    close(e.mean(axis=0), found.table["energy"], 1e-9)
    close(model.energy(found.best) / model.n, e.min(), 1e-9)
    close(found.correlations["correlation"][-1], (start * end).mean(), 1e-12)
    assert 0.5 < (start * end).mean() < 1
    assert (start[:, 1] == end[:, 1]).all()


@pytest.mark.parametrize(
    "start",
    [np.zeros((2, 3)), np.ones((2, 4)), np.ones((0, 3)), [[1, 1, np.nan]], [[1, 1, 1], [1]]],
)
def test_bad_starts_for_each_replica_are_refused(start):
    with pytest.raises(ValueError, match="initial"):
        cme.simulate(cme.Model(n=3), cme.Glauber(1), [1], initial=start)


@pytest.mark.parametrize(
    ("n", "replicas", "count", "wanted"),
    [
        (3, 10**7, 10**5, {"per_replica": True}),
        (10**5, 10**6, 2, {"waiting_times": np.linspace(0, 1, 10**3)}),
        (3, 4, 10**6, {"waiting_times": np.linspace(0, 1, 3 * 10**4)}),
        (10**6, 4, 10**6, {"overlap": True}),
    ],
)
def test_too_much_for_memory_is_refused(n, replicas, count, wanted):
    with pytest.raises(ValueError, match="of memory"):
        cme.simulate(cme.Model(n=n), cme.Glauber(1), np.linspace(0, 1, count), replicas, **wanted)


@pytest.mark.parametrize("replicas", [1, 37, None])
@pytest.mark.parametrize("waits", [[0, 0.5], [9]])
@pytest.mark.filterwarnings("ignore:waiting_times past")
def test_all_of_it_is_saved_and_pickled(replicas, waits, tmp_path):
    model = cme.Model({("a", "b"): 1.0, ("b", 3): 0.5})
    rule = cme.SIS(cme.Schedule([0, 1], [0, 2]), {"a": 1, "b": 2, 3: 0.5})
    wanted = {"waiting_times": waits, "overlap": replicas != 1}
    if replicas is None:
        made = cme.solve(model, rule, [0, 1], "exact", **wanted)
    else:
        made = cme.simulate(model, rule, [0, 1], replicas, **wanted, per_replica=True)
    made.save(tmp_path / "result")
    for back in (cme.load(tmp_path / "result"), pickle.loads(pickle.dumps(made))):
        assert back.parameters == made.parameters
        np.testing.assert_array_equal(back.best, made.best, strict=True)
        for name in ("table", "correlations", "per_replica"):
            ours, theirs = getattr(back, name), getattr(made, name)
            assert ours is theirs is None or (ours.equals(theirs) and ours.schema == theirs.schema)
