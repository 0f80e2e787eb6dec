"""`ame` and `kikuchi` as docs/equations.md states them, written out slowly.

An *arm* is a spin's place `(a, k)` in a pair `a`. Only the rates come from `algorithms`.
"""

import itertools
import math
from collections import Counter, defaultdict
from functools import cache

import networkx as nx
from algorithms import Literal, flipped, states


def ratio(flux, weight):
    return flux / weight if weight > 0 else 0


def capped(value, cap):
    if value <= (cap + 1) / 2:
        return value
    v = (value - (cap + 1) / 2) / (cap - 1)
    return cap if v > 1 else value - (cap - 1) * (v**3 - v**4 / 2)


class OfPairs(Literal):
    def neighbour(self, arm):
        return self.factors[arm[0]][0][1 - arm[1]]

    def pair_state(self, arm, spin, other):
        return (other, spin) if arm[1] else (spin, other)

    def rate_among(self, i, spin, others):
        seen = [
            self.pair_state(arm, spin, x) for arm, x in zip(self.around[i], others, strict=True)
        ]
        return self.rate(i, spin, seen)

    def given_spin(self, p, arm, spin, other):
        law = {x: max(p["pair", arm[0], self.pair_state(arm, spin, x)], 0) for x in (1, -1)}
        return ratio(law[other], sum(law.values()))

    def weights(self, p, i, spin):
        """The chance of each state of the neighbours of i, were they independent given it."""
        return {
            others: math.prod(
                self.given_spin(p, arm, spin, x)
                for arm, x in zip(self.around[i], others, strict=True)
            )
            for others in states(len(self.around[i]))
        }

    def mean_rate(self, i, spin, weights, fixed):
        """Given the neighbours that `fixed` names by their places among the arms."""
        fitting = [x for x in weights if all(x[place] == value for place, value in fixed.items())]
        flux = sum(weights[x] * self.known_rates[i, spin, x] for x in fitting)
        return ratio(flux, sum(weights[x] for x in fitting))

    def start(self, method):
        self.known_rates = {
            (i, s, others): self.rate_among(i, s, others)
            for i, s in self.rates
            for others in states(len(self.around[i]))
        }
        return super().start("pair") | self.further_laws()

    def energy(self, method, p):
        """Each spin estimates a pair's law from its own magnetization."""
        joint = {key: 0.0 for key in p if key[0] == "pair"}
        for i, s in self.rates:
            for arm, x in itertools.product(self.around[i], (1, -1)):
                share = p["spin", i, s] * self.given_spin(p, arm, s, x) / 2
                joint["pair", arm[0], self.pair_state(arm, s, x)] += share
        return super().energy("pair", p | joint)

    def factorwise(self, method, p):
        of_spins, of_arms, moves = self.rates_and_moves(p)
        moves += [(("spin", i, s), ("spin", i, -s), rate) for (i, s), rate in of_spins.items()]
        for (arm, s, x), rate in of_arms.items():
            here, there = (("pair", arm[0], self.pair_state(arm, t, x)) for t in (s, -s))
            moves.append((here, there, rate))
        change = dict.fromkeys(p, 0.0)
        for here, there, rate in moves:
            change[here] -= rate * p[here]
            change[there] += rate * p[here]
        return change


class Ame(OfPairs):
    """An arm's kind is the gap between its two biases, and the higher of them."""

    def bias(self, arm, other):
        """What the arm adds to its spin's field."""
        energy = self.factors[arm[0]][1]
        return (
            energy(self.pair_state(arm, -1, other)) - energy(self.pair_state(arm, 1, other))
        ) / 2

    def kind(self, arm):
        biases = [self.bias(arm, x) for x in (1, -1)]
        return max(biases) - min(biases), max(biases)

    def count(self, i, others, without=None):
        arms = zip(self.around[i], others, strict=True)
        lows = [arm for arm, x in arms if self.bias(arm, x) < self.bias(arm, -x) and arm != without]
        kinds = tuple(sorted(map(self.kind, lows)))
        return kinds if self.counts_by_kind[i] else round(sum(gap for gap, _ in kinds), 9)

    def is_counted_by_kind(self, i):
        """With clauses, or if that takes no more entries than the grid of the field has."""
        kinds = Counter(map(self.kind, self.around[i]))
        hundredths = [round(100 * gap) for gap, _ in kinds.elements()] or [1]
        grid = 1 + sum(hundredths) // math.gcd(*hundredths)
        has_clauses = any(gap != 2 * high for gap, high in kinds)
        return has_clauses or math.prod(count + 1 for count in kinds.values()) <= grid

    def further_laws(self):
        """Also lists, for each arm's `x` and `k`, the states of the neighbours that have them."""
        self.bias, self.kind, self.count = map(cache, (self.bias, self.kind, self.count))
        self.counts_by_kind = list(map(self.is_counted_by_kind, range(self.model.n)))
        laws, self.sets = defaultdict(float), defaultdict(list)
        for i, arms in enumerate(self.around):
            for others, (place, arm) in itertools.product(states(len(arms)), enumerate(arms)):
                entry = i, place, others[place], self.count(i, others, arm)
                self.sets[entry].append(others)
                for s in (1, -1):
                    laws["ame", s, *entry] += self.chance(
                        [i, *map(self.neighbour, arms)], [s, *others]
                    )
        return laws

    def rates_and_moves(self, p):
        flux, weight, by_count = defaultdict(float), defaultdict(float), defaultdict(float)
        for ((i, place, x, k), sets), s in itertools.product(self.sets.items(), (1, -1)):
            chance, arm = max(p["ame", s, i, place, x, k], 0), self.around[i][place]
            by_count[arm, s, x, self.count(i, sets[0])] += chance
            for key in (i, s), (arm, s, x):
                flux[key] += chance * self.known_rates[i, s, sets[0]]
                weight[key] += chance
        means = {key: ratio(flux[key], weight[key]) for key in flux}

        def of_neighbour(arm, s, x):
            return means[(arm[0], 1 - arm[1]), x, s]

        moves = []
        for ((i, place, x, k), sets), s in itertools.product(self.sets.items(), (1, -1)):
            here, arms, whole = ("ame", s, i, place, x, k), self.around[i], self.count(i, sets[0])
            moves.append((here, ("ame", -s, i, place, x, k), self.known_rates[i, s, sets[0]]))
            moves.append((here, ("ame", s, i, place, -x, k), of_neighbour(arms[place], s, x)))
            for others, turning in itertools.product(sets, set(range(len(arms))) - {place}):
                pull = self.bias(arms[turning], others[turning])
                alike = [
                    (arm, y)
                    for arm, y in itertools.product(set(arms) - {arms[place]}, (1, -1))
                    if (self.kind(arm), self.bias(arm, y)) == (self.kind(arms[turning]), pull)
                ]
                chances = {(arm, y): by_count[arm, s, y, whole] for arm, y in alike}
                total = sum(
                    chance * of_neighbour(arm, s, y) for (arm, y), chance in chances.items()
                )
                there = "ame", s, i, place, x, self.count(i, flipped(others, turning), arms[place])
                moves.append((here, there, ratio(total, sum(chances.values())) / len(sets)))
        of_spins = {
            (i, s): means[i, s] if self.around[i] else self.known_rates[i, s, ()]
            for i, s in self.rates
        }
        return of_spins, {key: rate for key, rate in means.items() if len(key) == 3}, moves


class Kikuchi(OfPairs):
    def further_laws(self):
        """Also lists each spin's corners by the places of their arms, with the cycles of each."""
        graph = nx.Graph(spins for spins, _ in self.factors)
        self.cycles = [tuple(cycle) for cycle in nx.chordless_cycles(graph, 4)]
        self.corners = [defaultdict(list) for _ in self.around]
        for cycle in self.cycles:
            for k, i in enumerate(cycle):
                neighbours = list(map(self.neighbour, self.around[i]))
                sides = {neighbours.index(cycle[j]): j for j in (k - 1, (k + 1) % len(cycle))}
                places = tuple(sorted(sides))
                self.corners[i][places].append((cycle, k, [sides[place] for place in places]))
        self.caps = list(map(self.cap, range(self.model.n)))
        return {("cycle", c, x): self.chance(c, x) for c in self.cycles for x in states(len(c))}

    def cap(self, i):
        corners = nx.Graph(list(self.corners[i]))
        branches = len(corners) - nx.number_connected_components(corners)
        loops = len(self.corners[i]) - branches
        return 2 ** (branches / loops) if loops else math.inf

    def rates_and_moves(self, p):
        of_spins, of_arms, moves = {}, {}, []
        for i, s in self.rates:
            arms, weights, entries = self.around[i], self.weights(p, i, s), []
            for places, cycles in self.corners[i].items():
                law = defaultdict(float)
                for cycle, k, sides in cycles:
                    for state in (state for state in states(len(cycle)) if state[k] == s):
                        seen = tuple(state[side] for side in sides)
                        law[seen] += max(p["cycle", cycle, state], 0)
                        entries.append((cycle, state, k, dict(zip(places, seen, strict=True))))
                ratios = {}
                for seen in states(2):
                    alone = [
                        self.given_spin(p, arms[a], s, x) for a, x in zip(places, seen, strict=True)
                    ]
                    together = min(ratio(law[seen], sum(law.values())), 2 * min(alone))
                    ratios[seen] = capped(ratio(together, math.prod(alone)), self.caps[i])
                for others in weights:
                    weights[others] *= ratios[others[places[0]], others[places[1]]]
            for cycle, state, k, fixed in entries:
                here, there = ("cycle", cycle, state), ("cycle", cycle, flipped(state, k))
                moves.append((here, there, self.mean_rate(i, s, weights, fixed)))
            of_spins[i, s] = 0 if arms else self.known_rates[i, s, ()]
            for (place, arm), x in itertools.product(enumerate(arms), (1, -1)):
                of_arms[arm, s, x] = self.mean_rate(i, s, weights, {place: x})
                of_spins[i, s] += self.given_spin(p, arm, s, x) * of_arms[arm, s, x] / len(arms)
        return of_spins, of_arms, moves
