"""Which method runs when none is named. No closure is safe everywhere, so none runs unasked."""

import math

from cme_rs._dynamics import engines, rules
from cme_rs._dynamics.rules import Rule
from cme_rs._dynamics.run import TOLERANCE
from cme_rs._dynamics.state import State
from cme_rs._models.model import Model, checked_model
from cme_rs._runtime.job import Job

# The full master equation is quick up to 2 to this power of configurations.
_EXACT_BITS = 14

# What each closure is good for, in the order in which to try them.
_USES = {
    "pair": "with few short loops",
    "star": "closer and slower",
    "cme": "to follow the paper",
}


def implied(model: Model, rule: Rule, initial: object) -> str:
    """The method of `solve` that needs no choice: a state's own, or `exact` on a small model."""
    if isinstance(initial, State):
        return initial.method
    states = len(rules.checked(rule)._states) or 2
    if checked_model(model).n * math.log2(states) <= _EXACT_BITS:
        return "exact"
    raise ValueError(
        f"solve needs a method on {model.n:,} {rule._states.noun}, as a closure is approximate and "
        f"none is safe everywhere. {advice(model, rule)}. For the true dynamics with errors, call "
        "simulate or predict"
    )


def advice(model: Model, rule: Rule) -> str:
    """A sentence with the closures that can run this model under this rule."""
    job = Job(labels=model._labels or ())
    engines.of(rule).check(model, rule, [], TOLERANCE, job)
    suited = []
    for method, use in _USES.items():
        try:
            engines.of(rule).check(model, rule, [method], TOLERANCE, job)
        except ValueError:
            continue
        suited.append(f"{method!r} ({use})")
    return f"Name one of {', '.join(suited)}" if suited else "No closure can take this model"
