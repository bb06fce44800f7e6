"""Every method on random stiff chains: the mpmath value must lie within each reported error.

SRN_CHAINS sets the number of chains, and SRN_FIRST_CHAIN the first seed. With `pytest -s` the counts are shown.
"""

import math
import os
from collections import Counter
from random import Random

import pytest
from random_chains import draw, expected, is_inside, model_of
from reference import mp

from srn.runtime.native.kernel import policy

TIMELESS = ("chance", "gain", "ever", "wait", "gain_before", "variance")
TIMED = ("chance_at", "gain_at", "gain_until", "by")
METHODS = {
    "auto": TIMELESS + TIMED,
    **dict.fromkeys(("gth", "gauss-seidel", "aggregation"), TIMELESS),
    **dict.fromkeys(("uniformisation", "squaring", "implicit"), TIMED),
    "bobbio-trivedi": ("chance", "gain", "chance_at", "gain_until"),
}


def faults(seed, counts):
    """Each chain is asked some of the measures, by every method; by a named one, at times with a loose tolerance."""
    chain, random = draw(seed), Random(seed)
    asked = random.choice([TIMELESS[:2], TIMELESS[2:5], ("gain", "variance")])
    asked += random.choice([TIMED[:2], TIMED[2:3], TIMED[3:]])
    model, truths = model_of(*chain), {name: find() for name, find in expected(*chain).items() if name in asked}
    for method, names in METHODS.items():
        if not (measures := [name for name in names if name in truths]):
            continue
        tolerance = 1e-9 if method == "auto" else random.choice([1e-9, 1e-6, 1e-3])
        result = model.solve(measures, method=method, tolerance=tolerance, strict=False)
        assert set(result) == set(measures)
        counts["values"] += len(result)
        counts[f"{method} values"] += len(result)
        counts[f"{method} missed the tolerance"] += len(result.warnings)
        for name, estimate in result.items():
            if not is_inside(estimate, truths[name]):
                counts["outside their error"] += 1
                yield f"chain {seed}, {method}: {name} is {mp.nstr(truths[name], 17)}, not {estimate}"
            if estimate.error == math.inf and not any(text.startswith(f"`{name}`") for text in result.warnings):
                yield f"chain {seed}, {method}: {name} is {estimate}, without a warning"
        if method == "auto":
            yield from (f"chain {seed}: {warning}" for warning in result.warnings)


def test_the_truth_lies_within_every_error():
    first, counts, found = int(os.environ.get("SRN_FIRST_CHAIN", 0)), Counter({"outside their error": 0}), []
    for seed in range(first, first + int(os.environ.get("SRN_CHAINS", 60))):
        found += faults(seed, counts)
        counts["chains"] += 1
    print(dict(counts))
    assert not found, "\n".join(found)
    for method in METHODS:  # a method that always gave up would be inside every error
        assert counts[f"{method} missed the tolerance"] < counts[f"{method} values"] / 2


@pytest.mark.parametrize("seed", [130, 162, 432, 3392, 3442, 3759, 5993, 6207, 6386, 7357, 8325])
def test_chains_on_which_an_error_is_hard_to_estimate(seed):
    assert not list(faults(seed, Counter()))


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 6])
def test_both_paths_give_the_same_bits(seed, monkeypatch):
    """On the first chain uniformisation runs out of steps, which on most such chains takes plain Python long."""
    results = []
    for path in ("plain", "compiled"):
        monkeypatch.setattr(policy, "forced", path)
        model = model_of(*draw(seed))
        results.append([model.solve(measures=METHODS[m][:4], method=m, strict=False).to_dict() for m in METHODS])
    assert results[0] == results[1]


def test_a_run_that_stands_still_by_chance_is_not_taken_for_converged():
    assert not list(faults(2278, Counter()))
