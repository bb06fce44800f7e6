"""Every steady-state method, run directly on small rate matrices and held against exact fractions.

A chain is a dict from (source, target) to a rate. Every double is a fraction, so the expected values are exact.
"""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from checks import assert_covers

from srn.markov import bobbio_trivedi
from srn.markov.censoring import TimelessTrap, censor
from srn.markov.direct import dissection
from srn.markov.rates import RateMatrix
from srn.markov.steady import aggregation, blocks, cycles, gth, stationary, wide_range
from srn.markov.steady.absorption import OccupationTimes
from srn.markov.steady.gauss_seidel import GaussSeidel
from srn.markov.steady.iteration import Iteration
from srn.markov.steady.longrun import LongRun
from srn.markov.steady.poisson import Poisson
from srn.markov.steady.stationary import METHODS, Stationary
from srn.markov.steady.stopping import Stop
from srn.markov.steady.through_vanishing import ThroughVanishing
from srn.markov.vectors import Tolerance

pytestmark = pytest.mark.usefixtures("path")

EVERY_ENTRY = Tolerance((), 1e-9)
CANDIDATES = list(dict.fromkeys(candidate for name in METHODS for candidate in stationary.plan(name)))


def line(up, down):
    return {(k, k + 1): rate for k, rate in enumerate(up)} | {(k + 1, k): rate for k, rate in enumerate(down)}


def grid(side):
    """Has more states than a leaf of the dissection, and a drift that makes it irreversible."""
    chain = {}
    for row, column in np.ndindex(side, side):
        state = row * side + column
        chain[state, row * side + (column + 1) % side] = 1 + row
        chain[state, (state + side) % side**2] = 2 + column % 3
    return chain


def two_rings(coupling):
    """Nearly decomposable: two rings of three states, and a slow arc each way."""
    rings = {(0, 1): 1, (1, 2): 2, (2, 0): 3, (3, 4): 5, (4, 5): 1, (5, 3): 2}
    return rings | {(2, 3): coupling, (4, 0): 3 * coupling}


CHAINS = {
    "two states": {(0, 1): 2, (1, 0): 3},
    "queue": line([1] * 7, [3] * 7),
    "periodic against the sweep": {(0, 3): 1, (3, 2): 2, (2, 1): 3, (1, 0): 4},
    "complete": {(i, j): 1 + (3 * i + j) % 5 for i in range(5) for j in range(5) if i != j},
    "grid": grid(5),
    "rates far apart": line([1e6, 1e-6, 1], [1e-3, 1, 1e4]),
}
each_chain = pytest.mark.parametrize("chain", CHAINS.values(), ids=list(CHAINS))
each_method = pytest.mark.parametrize("method", [None, *METHODS])


def size_of(chain):
    return 1 + max(map(max, chain))


def matrix(chain):
    sources, targets = np.array(list(chain)).T
    return RateMatrix.from_arcs(size_of(chain), sources, targets, np.array(list(chain.values()), float))


def generator(chain):
    q = np.full((size_of(chain),) * 2, Fraction(0))
    for (source, target), rate in chain.items():
        q[source, target] += Fraction(rate)
        q[source, source] -= Fraction(rate)
    return q


def solve_exactly(a, b):
    """The x with a x = b, by Gauss-Jordan elimination."""
    rows = np.column_stack([a, [Fraction(entry) for entry in b]])
    for k in range(len(rows)):
        pivot = next(i for i in range(k, len(rows)) if rows[i, k])
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        for i in range(len(rows)):
            if i != k and rows[i, k]:
                rows[i] -= rows[i, k] * rows[k]
    return rows[:, -1]


def exact_stationary(chain):
    equations = generator(chain).T
    equations[0] = Fraction(1)
    return solve_exactly(equations, [1] + [0] * (len(equations) - 1))


def exact_deviation_and_bias(chain):
    """For a reward equal to the number of the state. The bias of state 0 is 0."""
    reward = np.arange(size_of(chain)).astype(object)
    deviation = reward - exact_stationary(chain) @ reward
    bias = solve_exactly(generator(chain)[1:, 1:], -deviation[1:])
    return deviation.astype(float), np.append(0.0, bias.astype(float))


def assert_vector(found, exact, within=1e-9):
    """Every entry lies within its error of the truth, with no allowance, and that error meets the tolerance."""
    for value, error, truth in zip(found.values, found.absolute_errors() + found.lost, exact, strict=True):
        assert np.isfinite([value, error]).all()
        estimate = SimpleNamespace(value=Fraction(value), error=Fraction(error))
        assert_covers(estimate, Fraction(truth), known_to=0, within=within)


@each_chain
@pytest.mark.parametrize("candidate", CANDIDATES, ids=repr)
def test_each_method_finds_every_probability(candidate, chain):
    found = candidate.start(matrix(chain)).solve(EVERY_ENTRY)
    assert found.method == candidate.name
    assert_vector(found, exact_stationary(chain))


@each_chain
def test_wide_exponents_give_the_nearest_doubles(chain):
    rates = matrix(chain)
    found = wide_range.stationary(rates, dissection.plan(rates.pattern, [], wide_range.MOST_WORK))
    np.testing.assert_array_max_ulp(found, exact_stationary(chain).astype(float), 1)


@each_method
def test_a_method_asked_again_does_better_and_leaves_its_first_answer_alone(method):
    chain = CHAINS["grid"]
    solver = Stationary(matrix(chain), method)
    rough = solver.solve(Tolerance((), 1e-3))
    kept = rough.values.copy()
    assert_vector(rough, exact_stationary(chain), within=1e-3)
    assert_vector(solver.solve(Tolerance((), 1e-11)), exact_stationary(chain), within=1e-11)
    assert np.array_equal(rough.values, kept)


@pytest.mark.parametrize("method", [None, "gth", "aggregation"])
def test_a_nearly_decomposable_chain(method):
    chain = two_rings(1e-18)
    assert_vector(Stationary(matrix(chain), method).solve(EVERY_ENTRY), exact_stationary(chain))


def test_gauss_seidel_claims_nothing_about_a_nearly_decomposable_chain():
    iteration = Iteration(matrix(two_rings(1e-18)), GaussSeidel, patience=1000)
    assert iteration.solve(EVERY_ENTRY).lost == 1
    assert iteration.stop is Stop.ILL_CONDITIONED


def test_an_iteration_that_converges_has_no_reason_to_stop():
    iteration = Iteration(matrix(two_rings(0.1)), GaussSeidel, patience=1000)
    assert iteration.solve(EVERY_ENTRY).lost == 0
    assert iteration.stop is None


def test_slow_arcs_separate_blocks():
    assert blocks.find_blocks(matrix(two_rings(1e-18))).count == 2


WELLS = {
    "rings": two_rings(1e-18),
    "no slow arc": line([0.02] * 10 + [1] * 10, [1] * 10 + [0.03] * 10),
    "three wells": line([1e-30, 1e-30, 1, 1, 1e-9, 1, 1], [1, 1, 1e-20, 1e-20, 1, 1e-25, 1e-25]),
}


@pytest.mark.parametrize("chain", (CHAINS | WELLS).values(), ids=list(CHAINS | WELLS))
def test_aggregation_through_every_level(chain, monkeypatch):
    monkeypatch.setattr(cycles, "_COARSEST", 1)
    assert_vector(aggregation.Aggregation(matrix(chain)).solve(EVERY_ENTRY), exact_stationary(chain))


@pytest.mark.parametrize("coarsest", [1, 4, 200])
def test_aggregation_claims_nothing_across_a_barrier_that_doubles_cannot_hold(coarsest, monkeypatch):
    monkeypatch.setattr(cycles, "_COARSEST", coarsest)
    chain = line([1e-100] * 4 + [1] * 4, [1] * 4 + [3e-100] * 4)
    assert aggregation.Aggregation(matrix(chain)).solve(EVERY_ENTRY).lost == 1


def test_gth_crosses_a_barrier_that_doubles_cannot_hold():
    chain = line([1e-100] * 4 + [1] * 4, [1] * 4 + [3e-100] * 4)
    assert_vector(Stationary(matrix(chain), "gth").solve(EVERY_ENTRY), exact_stationary(chain))


def test_the_automatic_plan():
    assert list(map(repr, stationary.plan(None))) == [
        "gth if it is cheap",
        "gauss-seidel if it is quick",
        "aggregation if memory allows",
        "gauss-seidel on any chain",
        "gth if time and memory allow",
    ]
    assert stationary.plan("uniformisation") == stationary.plan(None)


@pytest.mark.parametrize("name", METHODS)
def test_a_chosen_method_is_the_whole_plan(name):
    assert [candidate.name for candidate in stationary.plan(name)] == [name]


def test_levels_are_built_only_once_gauss_seidel_has_failed(monkeypatch):
    searched, start = [], aggregation.Aggregation
    monkeypatch.setattr(aggregation, "Aggregation", lambda rates: searched.append(rates) or start(rates))
    monkeypatch.setattr(gth, "cheap_work", lambda rates: 0.0)
    assert Stationary(matrix(CHAINS["queue"]), None).solve(EVERY_ENTRY).method == "gauss-seidel"
    assert not searched
    assert Stationary(matrix(two_rings(1e-18)), None).solve(EVERY_ENTRY).method == "aggregation"
    assert len(searched) == 1


def test_elimination_is_the_last_resort(monkeypatch):
    """The barrier is too high for any iteration in doubles."""
    chain = line([1e-100] * 4 + [1] * 4, [1] * 4 + [3e-100] * 4)
    monkeypatch.setattr(gth, "cheap_work", lambda rates: 0.0)
    found = Stationary(matrix(chain), None).solve(EVERY_ENTRY)
    assert found.method == "gth"
    assert_vector(found, exact_stationary(chain))


@each_method
@pytest.mark.parametrize("absorption", [1, 1e-20])
def test_times_until_absorption(method, absorption):
    chain = line([1, 2, 1], [3, 1, 2]) | {(3, 4): absorption}
    initial = np.array([0.25, 0, 0.5, 0, 0.25])
    times = solve_exactly(-generator(chain)[:4, :4].T, initial[:4])
    solver = OccupationTimes(matrix(chain), initial, np.arange(5) < 4, method)
    assert_vector(solver.solve(Tolerance(tuple(np.eye(5)), 1e-9)), [*times, 0])


@each_method
def test_the_limit_of_a_chain_with_several_closed_classes(method):
    """From state 0 the chance of ending in 2 or 3 is 1/3 + 2/3 · 1/4 of itself, which makes 2/5."""
    chain = {(0, 1): 2, (1, 0): 1, (0, 2): 1, (1, 4): 3, (2, 3): 1, (3, 2): 4}
    found = LongRun(matrix(chain), np.eye(5)[0], method).solve(Tolerance(tuple(np.eye(5)), 1e-9))
    assert_vector(found, [0, 0, Fraction(8, 25), Fraction(2, 25), Fraction(3, 5)])


@each_chain
@pytest.mark.parametrize("iterated", [False, True])
def test_the_poisson_equation(chain, iterated, monkeypatch):
    if iterated:
        monkeypatch.setattr(gth, "cheap_work", lambda rates: 0.0)
    deviation, bias = exact_deviation_and_bias(chain)
    poisson = Poisson(matrix(chain), exact_stationary(chain).astype(float), iterated)
    found = poisson.solve(deviation)
    assert (poisson._factors is None) == iterated
    np.testing.assert_allclose(found - found[0], bias, rtol=0, atol=1e-9 * np.abs(bias).max())


def test_the_poisson_equation_through_vanishing_states():
    chain = CHAINS["complete"]
    vanishing = np.array([False, True, False, True, False])
    probabilities = exact_stationary(chain).astype(float)
    tangible = probabilities[~vanishing]
    poisson = Poisson(censor(matrix(chain), vanishing).rates, tangible / tangible.sum(), iterated=False)
    through = ThroughVanishing(matrix(chain), vanishing, poisson, tangible)
    deviation, bias = exact_deviation_and_bias(chain)
    found = through.solve(deviation, enough=1e-14)
    np.testing.assert_allclose(through.stationary, probabilities, rtol=1e-13)
    np.testing.assert_allclose(found - found[0], bias, rtol=1e-12)


@pytest.mark.parametrize("name", ["queue", "complete", "grid", "rates far apart"])
def test_censoring_keeps_the_proportions_of_the_tangible_states(name):
    vanishing = np.arange(size_of(CHAINS[name])) % 3 != 0
    exact = exact_stationary(CHAINS[name])[~vanishing]
    found = Stationary(censor(matrix(CHAINS[name]), vanishing).rates, "gth").solve(EVERY_ENTRY)
    np.testing.assert_allclose(found.values, (exact / exact.sum()).astype(float), rtol=1e-14)


def test_censoring_names_a_state_of_a_timeless_trap():
    with pytest.raises(TimelessTrap, match=r"^1$"):
        censor(matrix({(0, 1): 1, (1, 2): 1, (2, 1): 1}), np.array([False, True, True]))


def test_bobbio_trivedi_is_wrong_by_about_the_ratio_of_the_rates():
    chain = two_rings(1e-8)
    rates = matrix(chain)
    fast = bobbio_trivedi.fast_arcs(rates)
    assert fast.arcs == 6
    found = bobbio_trivedi.approximate(
        rates, fast, np.eye(6)[0], lambda small, initial: LongRun(small, initial, None).solve(EVERY_ENTRY)
    )
    assert 1e-10 < np.abs(found / exact_stationary(chain).astype(float) - 1).max() < 1e-7
