"""The checks that the tests of the numerics share. Each fails on an error that is missing or says nothing."""

import math
from fractions import Fraction
from pathlib import Path

import srn

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
USEFUL = 1e-6  # the largest relative error that passes for an answer, unless a test says otherwise
NEGLIGIBLE = 1e-300  # doubles end near here, so srn may report any smaller number as 0 with this error


def load(name, **settings):
    return srn.load(DATA / f"{name}.srn").set(settings)


def assert_covers(estimate, truth, known_to=1e-15, within=USEFUL, scale=None):
    """The truth lies within the reported error, and that error is at most `within` times the truth.

    `known_to` is the relative error of the expected value itself. Where terms cancel, `scale` gives their size, and
    the error is held against that.
    """
    assert 0 <= estimate.error < math.inf, f"{estimate} has no error to check"
    if math.isinf(truth):
        assert estimate.value == truth
        return
    assert abs(estimate.value - truth) <= estimate.error + known_to * abs(truth), f"{estimate} misses {truth}"
    size = abs(truth) if scale is None else scale
    assert estimate.error <= within * size + NEGLIGIBLE, f"{estimate} says nothing about {truth}"


def assert_gives_up(result, name, truth, known_to=1e-15):
    """The measure comes with a warning, and its error, which may be infinite, still covers the truth."""
    assert any(warning.startswith(f"`{name}`") for warning in result.warnings), f"no warning for {result[name]}"
    found = result[name]
    assert not math.isnan(found.value) and not math.isnan(found.error), f"{found} is not a number"
    assert found.error == math.inf or abs(found.value - truth) <= found.error + known_to * abs(truth)


def assert_exact(result, expected, scale=None):
    """As `assert_covers`, for each name in `expected`, in exact fractions."""
    for name, exact in expected.items():
        found = result[name]
        assert_covers(found, exact, scale=scale)
        assert abs(Fraction(found.value) - Fraction(exact)) <= Fraction(found.error), (name, found, exact)


def assert_right(model, truths, known_to=1e-15, scale=None, **how):
    """`truths` maps expressions to their values. Each must meet the tolerance, and lie within its error."""
    model = srn.parse(model) if isinstance(model, str) else model
    result = model.solve([f"m{k} = {text}" for k, text in enumerate(truths)], **how)
    within = max(USEFUL, 10 * how.get("tolerance", 0.0))
    for k, truth in enumerate(truths.values()):
        assert_covers(result[f"m{k}"], truth, known_to, within, scale)
    return list(result.values())
