"""The sweep of `fixtures/version-2-store`, which holds hashes of this code: leave it as it is."""

import collections
import dataclasses
import enum
import functools
import types

import cme_rs as cme
import networkx as nx
import numpy as np

LAB = types.ModuleType("lab")
LAB.scale = 3
Pair = collections.namedtuple("Pair", "first second")


class Colour(enum.Enum):
    RED = 1


@dataclasses.dataclass(frozen=True, order=True)
class Line:
    slope: float
    marks: list = dataclasses.field(default_factory=list)


class Annotated:
    height: int = 2

    def __init__(self, width: float) -> None:
        self.width = width

    @property
    def label(self) -> str:
        return f"{self.width:>{self.height}} {[2 * k + 1 for k in range(3)]}"


@functools.cache
def scale_of(module):
    import math

    return math.floor(module.scale)


def applied(x, curve, things=()):
    return curve(x) * scale_of(LAB)


def everything(store):
    things = [Pair(1, 2.5), Colour.RED, Line(0.5), Annotated(1), {"b": {1, "a"}, "a": None}]
    things += [np.arange(3.0), nx.path_graph(3), cme.lattice((3,)), cme.Glauber(1.5), np.tanh]
    things += [functools.partial(cme.planted, 30), cme.SIR(cme.Schedule([0, 1], [1, 2]))]
    grid = {"x": [1], "curve": [lambda x: 2 * x + 1, lambda x: 2 * x + 5]}
    return cme.sweep(applied, grid, settings={"things": things}, store=store)
