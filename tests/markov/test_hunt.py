"""The quick hunt for wrong numbers: each family once, and some of them again."""

import pytest
from families import FAMILIES, draw
from hunt import RIGHT, is_fault, verdicts

from srn.runtime.native.kernel import policy


@pytest.mark.parametrize("seed", [*range(len(FAMILIES)), 9, 11, 13, 14, 16, 22])
def test_every_value_lies_within_its_error(seed, monkeypatch):
    monkeypatch.setattr(policy, "forced", "compiled")
    found = list(verdicts(draw(seed, 500, 4000)[1]))
    assert [each for each in found if is_fault(*each[:2])] == []
    assert ("auto", RIGHT) in [each[:2] for each in found]
