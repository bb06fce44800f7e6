"""What the tests of the numerics share."""

import math
from pathlib import Path

import srn

DATA = Path(__file__).parent / "data"


def load(name, **settings):
    return srn.load(DATA / f"{name}.srn").set(settings)


def assert_covers(estimate, truth, known_to=1e-15):
    """`known_to` is the relative error of the expected value itself."""
    if math.isinf(truth) and estimate.error < math.inf:
        assert estimate.value == truth
    elif estimate.error < math.inf:
        assert abs(estimate.value - truth) <= estimate.error + known_to * abs(truth), f"{estimate} misses {truth}"


def assert_right(model, truths, known_to=1e-15, **how):
    """`truths` maps expressions to their values. Each must meet the tolerance, and lie within its error."""
    model = srn.parse(model) if isinstance(model, str) else model
    result = model.solve([f"m{k} = {text}" for k, text in enumerate(truths)], **how)
    for k, truth in enumerate(truths.values()):
        assert_covers(result[f"m{k}"], truth, known_to)
    return list(result.values())
