"""The rules by which spins flip. Each kind has a module, and `RULES` lists those of the command."""

from cme_rs._dynamics.rules.contagion import Contagion
from cme_rs._dynamics.rules.custom import CustomRate
from cme_rs._dynamics.rules.epidemics import SEIR, SIR, SIRS
from cme_rs._dynamics.rules.focused import FocusedMetropolis
from cme_rs._dynamics.rules.rule import Command, Rule, checked
from cme_rs._dynamics.rules.sis import SIS
from cme_rs._dynamics.rules.thermal import Glauber, Metropolis

__all__ = [
    "RULES",
    "SEARCHES",
    "SEIR",
    "SIR",
    "SIRS",
    "SIS",
    "Command",
    "Contagion",
    "CustomRate",
    "FocusedMetropolis",
    "Glauber",
    "Metropolis",
    "Rule",
    "checked",
]

RULES: tuple[type[Rule], ...] = (Glauber, Metropolis, FocusedMetropolis, SIS, SIR, SIRS, SEIR)
# The names, as results record them, of those that end at zero energy.
SEARCHES = tuple(kind.__name__ for kind in RULES if kind._is_search)
