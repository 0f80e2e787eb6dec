"""The Cavity Master Equation and kinetic Monte Carlo for spins on sparse hypergraphs."""

from cme_rs._core import VERSION as __version__
from cme_rs._ensembles import planted, random_ksat, random_poisson, random_regular
from cme_rs._model import Model
from cme_rs._networkx import from_networkx, to_networkx
from cme_rs._result import Result
from cme_rs._rules import SIS, CustomRate, FocusedMetropolis, Glauber, Metropolis
from cme_rs._run import simulate, solve
from cme_rs._state import State
