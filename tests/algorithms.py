"""The equations of docs/equations.md, written out slowly, by enumerating every neighbour."""

import itertools
import math

import cme_rs as cme
import numpy as np
from scipy.integrate import solve_ivp


def states(count):
    return list(itertools.product([1, -1], repeat=count))


def flipped(state, k):
    return (*state[:k], -state[k], *state[k + 1 :])


class Literal:
    def __init__(self, model, rule, initial, pinned):
        self.model, self.rule, self.pinned = model, rule, set(pinned)
        self.initial = np.broadcast_to(initial, model.n)
        self.factors = [
            (tuple(term), lambda s, J=J: -J * math.prod(s))
            for term, J in zip(model.terms, model.couplings, strict=True)
        ] + [
            (
                tuple(abs(k) - 1 for k in clause),
                lambda s, c=clause: float((c * np.array(s) < 0).all()),
            )
            for clause in map(np.array, model.clauses)
        ]
        # The factors of each spin, with its place in each.
        self.around = [
            [(a, spins.index(i)) for a, (spins, _) in enumerate(self.factors) if i in spins]
            for i in range(model.n)
        ]

    def rate(self, i, spin, seen):
        """Of spin i, given the state of each of its factors. Focused rates are yet to get 1 / e."""
        rule, field = self.rule, self.model.fields[i]
        change, share = 2 * field * spin, max(0, -2 * field * spin)
        infected = 0
        for (a, k), state in zip(self.around[i], seen, strict=True):
            energy = self.factors[a][1]
            change += energy(flipped(state, k)) - energy(state)
            share += max(0, energy(state) - energy(flipped(state, k))) / len(state)
            infected += abs(energy(state)) * (state[k - 1] == 1)
        change = round(change, 11)
        if i in self.pinned:
            return 0
        if isinstance(rule, cme.SIS):
            return rule.recovery if spin == 1 else rule.infection * infected
        if isinstance(rule, cme.FocusedMetropolis):
            return share * (1 if change <= 0 else rule.eta**change)
        if isinstance(rule, cme.CustomRate):
            return rule.function(spin, change * spin / 2)
        ratio = change and (change / rule.temperature if rule.temperature else change * math.inf)
        if isinstance(rule, cme.Glauber):
            return rule.rate * (1 - math.tanh(ratio / 2)) / 2
        return rule.rate * (1 if ratio <= 0 else math.exp(-ratio))

    def neighbourhoods(self, i, spin):
        """Every state of the factors of spin i in which it has this value, and its rate there."""
        choices = [
            [s for s in states(len(self.factors[a][0])) if s[k] == spin] for a, k in self.around[i]
        ]
        return [(seen, self.rate(i, spin, seen)) for seen in itertools.product(*choices)]

    def chance(self, spins, state):
        return math.prod((1 + s * self.initial[i]) / 2 for i, s in zip(spins, state, strict=True))

    def solve(self, method, times, tolerance=1e-8):
        """Local magnetizations and the energy per spin, at each time."""
        self.rates = {
            (i, s): self.neighbourhoods(i, s) for i in range(self.model.n) for s in (1, -1)
        }
        start = self.start(method)
        keys = list(start)

        def slope(_, values):
            p = dict(zip(keys, values, strict=True))
            change = self.star(p) if method == "star" else self.factorwise(method, p)
            is_focused = isinstance(self.rule, cme.FocusedMetropolis)
            return np.array([change[key] for key in keys]) / (
                self.energy(method, p) if is_focused else 1
            )

        accuracy = {"rtol": tolerance, "atol": tolerance / 10}
        found = solve_ivp(slope, (0, times[-1]), list(start.values()), "DOP853", times, **accuracy)
        laws = [dict(zip(keys, values, strict=True)) for values in found.y.T]
        local = [[p["spin", i, 1] - p["spin", i, -1] for i in range(self.model.n)] for p in laws]
        return np.array(local), np.array([self.energy(method, p) for p in laws])

    def start(self, method):
        p = {("spin", i, s): self.chance([i], [s]) for i, s in self.rates}
        for a, (spins, _) in enumerate(self.factors):
            for state in states(len(spins)):
                if method == "pair":
                    p["pair", a, state] = self.chance(spins, state)
                for k in range(len(spins) * (method == "cme")):
                    p["cme", a, k, state] = self.chance(np.delete(spins, k), np.delete(state, k))
        for (i, s), rates in self.rates.items() if method == "star" else ():
            for seen, _ in rates:
                arms = zip(self.around[i], seen, strict=True)
                others = (
                    self.chance(np.delete(self.factors[a][0], k), np.delete(x, k))
                    for (a, k), x in arms
                )
                p["star", i, s, seen] = p["spin", i, s] * math.prod(others)
        return p

    def given(self, method, p, a, k, state):
        """q(the rest of factor a | its k-th spin)."""
        if method == "cme":
            return p["cme", a, k, state]
        total = sum(p["pair", a, other] for other in states(len(state)) if other[k] == state[k])
        return p["pair", a, state] / total if total > 0 else 0

    def factorwise(self, method, p):
        q = {
            (a, k, state): self.given(method, p, a, k, state)
            for a, (spins, _) in enumerate(self.factors)
            for k, state in itertools.product(range(len(spins)), states(len(spins)))
        }
        change, mean_rate = dict.fromkeys(p, 0.0), dict.fromkeys(q, 0.0)
        for (i, s), rates in self.rates.items():
            for seen, rate in rates:
                arms = [(a, k, state) for (a, k), state in zip(self.around[i], seen, strict=True)]
                flow = rate * p["spin", i, s] * math.prod(q[arm] for arm in arms)
                change["spin", i, s] -= flow
                change["spin", i, -s] += flow
                for arm in arms:
                    mean_rate[arm] += rate * math.prod(q[other] for other in arms if other != arm)
        for (a, j, state), rate in mean_rate.items():
            cavities = [("cme", a, k) for k in range(len(state)) if k != j]
            for law in cavities if method == "cme" else [("pair", a)]:
                change[*law, state] -= rate * p[*law, state]
                change[*law, flipped(state, j)] += rate * p[*law, state]
        return change

    def star(self, p):
        change, flux, weight = dict.fromkeys(p, 0.0), {}, {}
        for (i, s), rates in self.rates.items():
            for seen, rate in rates:
                for (a, k), state in zip(self.around[i], seen, strict=True):
                    flux[a, k, state] = flux.get((a, k, state), 0) + rate * p["star", i, s, seen]
                    weight[a, k, state] = weight.get((a, k, state), 0) + p["star", i, s, seen]
        for (i, s), rates in self.rates.items():
            for seen, rate in rates:
                here = ("star", i, s, seen)
                turned = tuple(
                    flipped(x, k) for (_, k), x in zip(self.around[i], seen, strict=True)
                )
                moves = [
                    (here, ("star", i, -s, turned), rate),
                    (("spin", i, s), ("spin", i, -s), rate),
                ]
                for arm, ((a, k), state) in enumerate(zip(self.around[i], seen, strict=True)):
                    for j in set(range(len(state))) - {k}:
                        mean = (
                            flux[a, j, state] / weight[a, j, state]
                            if weight[a, j, state] > 0
                            else 0
                        )
                        there = ("star", i, s, (*seen[:arm], flipped(state, j), *seen[arm + 1 :]))
                        moves.append((here, there, mean))
                for source, target, speed in moves:
                    change[source] -= speed * p[here]
                    change[target] += speed * p[here]
        return change

    def factor_law(self, method, p, a, state):
        spins = self.factors[a][0]
        if method == "pair":
            return p["pair", a, state]
        if method == "cme":
            views = [p["spin", i, state[k]] * p["cme", a, k, state] for k, i in enumerate(spins)]
            return sum(views) / len(spins)
        return sum(
            p["star", i, state[k], seen] / len(spins)
            for k, i in enumerate(spins)
            for seen, _ in self.rates[i, state[k]]
            if seen[self.around[i].index((a, k))] == state
        )

    def energy(self, method, p):
        total = self.model.offset
        total -= sum(
            h * (p["spin", i, 1] - p["spin", i, -1]) for i, h in enumerate(self.model.fields)
        )
        for a, (spins, energy) in enumerate(self.factors):
            total += sum(energy(s) * self.factor_law(method, p, a, s) for s in states(len(spins)))
        return total / self.model.n
