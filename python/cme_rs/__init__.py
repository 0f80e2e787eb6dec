"""The Cavity Master Equation and kinetic Monte Carlo for spins on sparse hypergraphs."""

from cme_rs._beliefs import Beliefs, belief_propagation
from cme_rs._compare import compare
from cme_rs._core import VERSION as __version__
from cme_rs._dimod import from_dimod
from cme_rs._ensembles import planted, random_ksat, random_poisson, random_regular
from cme_rs._experiment import Experiment
from cme_rs._formats import read, write
from cme_rs._model import Model
from cme_rs._networkx import from_networkx, to_networkx
from cme_rs._protocols import anneal, pinning, quench, relax
from cme_rs._result import Result
from cme_rs._rules import SIS, CustomRate, FocusedMetropolis, Glauber, Metropolis
from cme_rs._run import simulate, solve
from cme_rs._state import State
from cme_rs._storage import load
from cme_rs._survival import planted_survival
from cme_rs._sweep import sweep
from cme_rs._transitions import Transitions, transitions

__all__ = [
    "SIS",
    "Beliefs",
    "CustomRate",
    "Experiment",
    "FocusedMetropolis",
    "Glauber",
    "Metropolis",
    "Model",
    "Result",
    "State",
    "Transitions",
    "__version__",
    "anneal",
    "belief_propagation",
    "compare",
    "from_dimod",
    "from_networkx",
    "load",
    "pinning",
    "planted",
    "planted_survival",
    "quench",
    "random_ksat",
    "random_poisson",
    "random_regular",
    "read",
    "relax",
    "simulate",
    "solve",
    "sweep",
    "to_networkx",
    "transitions",
    "write",
]
