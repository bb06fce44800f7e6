"""A report on a net that can only be simulated."""

import pytest

import srn

RACE = """place up = 1
timed wear: up -> none  delay uniform(0, 1)
timed rust: up -> none  delay uniform(0, 1)
measure life = mtta()
measure alive[t in 1..3] = prob(up == 1, at=t / 5)
"""


def test_racing_clocks_are_simulated(tmp_path):
    found = srn.parse(RACE).report(tmp_path / "race.html")
    assert isinstance(found, srn.Simulation) and abs(found["life"].value - 1 / 3) < 2 * found["life"].error
    assert found.notes[0].startswith("the measures are simulated, since the clocks of `wear` and `rust`")
    page = (tmp_path / "race.html").read_text(encoding="utf-8")
    assert "95% confidence" in page and "<polyline" in page and page.count("Left out: the net was simulated") == 3


def test_a_proof_is_not_replaced_by_a_simulation(tmp_path):
    with pytest.raises(srn.ModelError, match="run together"):
        srn.parse(RACE).report(tmp_path / "race.html", certify=True)
