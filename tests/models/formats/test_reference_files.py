"""The reference files, which have the quirks of public ones."""

import json
import warnings

import numpy as np
import pytest
from helpers import REFERENCE

CASES = json.loads((REFERENCE / "files.json").read_text())
# The reference lets these be refused, and they are: the word that the refusal must hold.
REFUSED = {"two symmetric Pajek matrices": "one relation"}


@pytest.mark.parametrize("title", CASES)
def test_reference_file(read, title):
    case = CASES[title]
    warnings.filterwarnings("ignore", ".*self-loops")
    if "refused" in case or (title in REFUSED and case["may_refuse"]):
        with pytest.raises(
            ValueError, match=f"{case['name']}.*{case.get('refused', '')}"
        ) as raised:
            read(case["text"], name=case["name"], **case["options"])
        assert REFUSED.get(title, "") in str(raised.value)
        return
    model, expected = read(case["text"], name=case["name"], **case["options"]), case["reads"]
    assert (model.n, len(model.couplings)) == (expected["n"], expected["terms"])
    spins = np.broadcast_to(expected["spins"], model.n)
    assert model.energy(spins) == pytest.approx(expected["energy"])
    assert list(model.labels) == expected.get("labels", list(model.labels))
    assert model.directed == (expected | case["options"]).get("directed", False)
