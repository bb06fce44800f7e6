"""Chains of Erlang stages are narrow however they are numbered, and elimination must be chosen for them."""

from fractions import Fraction

import numpy as np
import pytest
from checks import assert_right, load

from srn.markov.direct import dissection
from srn.markov.rates import RateMatrix


def staged_queue(stages, room, resets):
    """A ring of stages beside a queue, numbered in blocks of stages. With `resets`, any stage may lead to the first."""
    state = np.arange(stages * room)
    stage, length = state % stages, state // stages
    targets = [
        state - stage + (stage + 1) % stages,
        state + stages * (length < room - 1),
        state - stages * (length > 0),
    ]
    if resets:
        targets.append(state - stage)
    source = np.tile(state, len(targets))
    return RateMatrix.from_arcs(len(state), source, np.concatenate(targets), np.ones(len(source))).pattern


def test_the_width_does_not_depend_on_the_numbering(path):
    assert dissection.typical_width(staged_queue(2000, 4, resets=False)) == 4


def test_a_wide_chain_stays_wide():
    state = np.arange(1 << 16)
    target = np.concatenate([state ^ (1 << bit) for bit in range(16)])
    cube = RateMatrix.from_arcs(len(state), np.tile(state, 16), target, np.ones(len(target)))
    assert dissection.typical_width(cube.pattern) > 5000


@pytest.mark.parametrize(("stages", "room"), [(2000, 30), (300, 200)])
def test_stages_that_can_be_interrupted_are_cheap_to_eliminate(stages, room):
    assert dissection.plan(staged_queue(stages, room, resets=True), [], 2e9) is not None


def test_day_and_night_beside_a_queue():
    full = Fraction(3, 4) ** 9 / sum(Fraction(3, 4) ** k for k in range(10))
    (found,) = assert_right(load("stiff/daynight_ss"), {"prob(day == 1 and jobs == 9)": float(full / 2)})
    assert found.method == "gth"


def test_two_delays_that_race_with_failures():
    model = """place up[i in 1..2] = 1, down[i in 1..2]
        timed renew[i in 1..2]: up[i] -> down[i] delay erlang(150, 50.0)
        timed fail[i in 1..2]: up[i] -> down[i] rate 0.25
        timed mend[i in 1..2]: down[i] -> up[i] rate 2"""
    mean_life = 4 * (1 - Fraction(200, 201) ** 150)
    (found,) = assert_right(model, {"prob(down[1] + down[2] == 2)": float(1 / (1 + 2 * mean_life) ** 2)})
    assert found.method == "gth"
