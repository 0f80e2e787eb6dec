"""What `cme info` says that a closure needs is what a run is held to."""

from unittest import mock

import cme_rs as cme
import numpy as np
import pytest
from cme_rs._dynamics import run


@pytest.mark.parametrize("method", ["cme", "pair"])
def test_the_tables_of_a_hub_are_counted(method):
    hub = cme.Model([(0, leaf) for leaf in range(1, 2001)])
    need = run.memory(hub, method, None, 1, run.TOLERANCE)
    # The hub keeps the law of its field before each of its edges, if it is up and if it is down.
    assert need > 16 * 2000**2 / 2

    def solve(room):
        with mock.patch("cme_rs._runtime.job.available", return_value=room):
            cme.solve(hub, cme.Glauber(1), [0], method, np.linspace(0, 1, hub.n), threads=1)

    solve(1.05 * need)
    with pytest.raises(ValueError, match="needs about"):
        solve(0.9 * need)
