"""What the replications say of one probe.

Replications are dealt into `GROUPS` groups, whose means are independent and nearly normal. That fails for an event that
few replications saw, so the exact binomial interval of Clopper and Pearson then widens the error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from srn.analysis.simulation.steps import AT_LEAST, AT_MOST, BESIDE, CUT, LEAST, MOST, SAME, SUM
from srn.runtime.native.kernel import F64

GROUPS = 32
FEW = 100  # replications that differ from the rest


class Sample(NamedTuple):
    value: float
    deviations: F64  # of the groups, scaled so that their norm is the standard error
    margin: float  # of error, beyond what they show
    differing: int | None = None  # how many replications differ from all the rest, if few do
    trouble: str = ""
    apart: bool = False  # whether long runs kept to different parts of the net


def student(confidence: float) -> float:
    return float(special.stdtrit(GROUPS - 1, 0.5 + 0.5 * confidence))


def deviations(means: F64) -> F64:
    """Along the first axis."""
    return (means - means.mean(axis=0)) / math.sqrt(GROUPS * (GROUPS - 1))  # type: ignore[no-any-return]


def norm(values: F64) -> float:
    return math.hypot(*values.tolist())  # the squares of tiny probabilities would underflow


def certain(value: float, margin: float = 0.0, trouble: str = "") -> Sample:
    return Sample(value, np.zeros(GROUPS), margin, trouble=trouble)


def merged(a: F64, b: F64) -> F64:
    """Two tallies as one."""
    both = a + b
    for extreme, count, pick in ((LEAST, AT_LEAST, np.minimum), (MOST, AT_MOST, np.maximum)):
        both[..., extreme] = pick(a[..., extreme], b[..., extreme])
        both[..., count] = sum(t[..., count] * _same(t[..., extreme], both[..., extreme]) for t in (a, b))
    return both


def _same(a: F64, b: F64 | float) -> F64:
    return np.isclose(a, b, rtol=SAME, atol=0.0)  # type: ignore[return-value]


def differing(tally: F64, replications: int) -> int | None:
    """The number of replications that are not at the commoner extreme, if they are few."""
    at_least = tally[:, AT_LEAST] @ _same(tally[:, LEAST], tally[:, LEAST].min())
    at_most = tally[:, AT_MOST] @ _same(tally[:, MOST], tally[:, MOST].max())
    others = GROUPS * replications - int(max(at_least, at_most))
    return others if others < min(FEW, GROUPS * replications / 2) else None


def _unseen(seen: int, trials: int, confidence: float) -> float:
    """How far the chance of an event may lie above the share of trials that saw it. With none, it is one-sided."""
    level = 0.5 + 0.5 * confidence if seen else confidence
    return float(special.betaincinv(seen + 1, trials - seen, level)) - seen / trials


def of_mean(tally: F64, replications: int, confidence: float, scale: float) -> Sample:
    """If all replications agree, one that does not is taken to differ by `scale`, or by their value if that is more."""
    means = tally[:, SUM] / replications
    value = float(means.mean())
    if not math.isfinite(value):  # one path that earns for ever makes the mean infinite
        return certain(0.0, math.inf) if math.isnan(value) else certain(value)
    sample, few = Sample(value, deviations(means), SAME * abs(value)), differing(tally, replications)
    if few is None:
        return sample
    spread = max(scale, float(tally[:, MOST].max() - tally[:, LEAST].min()) if few else abs(value))
    return _widened(sample, few, spread * _unseen(few, GROUPS * replications, confidence), confidence)


def _widened(sample: Sample, few: int, error: float, confidence: float) -> Sample:
    return sample._replace(
        margin=max(sample.margin, error - student(confidence) * norm(sample.deviations)), differing=few
    )


def of_ratio(tally: F64, replications: int, confidence: float) -> Sample:
    """For weighted paths. One that carries much of the weight hints at others, so it counts towards the error."""
    found, lasted = tally[:, SUM], float(tally[:, BESIDE].mean())
    if not (found.any() and 0 < lasted < math.inf):
        return certain(0.0, math.inf)._replace(differing=0)
    value = float(found.mean()) / lasted
    heaviest = float(tally[:, MOST].max()) / (GROUPS * lasted)
    sample = Sample(value, deviations((found - value * tally[:, BESIDE]) / lasted), heaviest + SAME * value)
    if (few := differing(tally, replications)) is None:
        return sample
    trials = GROUPS * replications
    return _widened(sample, few, heaviest * trials * _unseen(few, trials, confidence), confidence)


def reciprocal(sample: Sample, confidence: float) -> Sample:
    value, error = sample.value, student(confidence) * norm(sample.deviations) + sample.margin
    if error >= value:
        return sample._replace(value=value and 1 / value, margin=math.inf)
    curvature = error * error / (value - error)
    return Sample(
        1 / value, -sample.deviations / value / value, (sample.margin + curvature) / value / value, sample.differing
    )


def cut_share(tally: F64, replications: int) -> float:
    return float(tally[:, CUT].sum()) / (GROUPS * replications)
