"""Solves a model at random settings of its uncertain parameters, and sums up how each measure varies."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from numbers import Integral
from typing import Any

import numpy as np

from srn.analysis.experiments import estimators
from srn.analysis.experiments.estimators import UNDEFINED
from srn.analysis.experiments.points import solve_points
from srn.analysis.experiments.priors import Prior, prior
from srn.analysis.solve.request import Request, Settings
from srn.errors import LimitError, ModelError, UsageError
from srn.results.records import Sweep
from srn.results.spreads import CHANCES, Shares, Spread, Uncertainty
from srn.results.values import Estimate, Point
from srn.runtime.parallel.workers import Scheduler
from srn.runtime.text import counted, describe

_MOST_SOLVES = 1_000_000  # as for a sweep
_MOST_PARAMETERS = 1000  # far fewer than Sobol's sequence has dimensions
_LEAST_SAMPLES = 8
_HOPELESS = 64  # if this many solves fail before one succeeds, the distributions do not fit the model

# Both are empirical, from how often the intervals held known values.
_FEW_SAMPLES = 128
_LONG_TAIL = 0.35  # of the variance, from the most extreme hundredth of the samples


def uncertainty(
    request: Request,
    vary: Mapping[str, Any],
    samples: int,
    seed: int,
    jobs: int | None,
    scheduler: Scheduler,
    require_fit: Callable[[Iterable[Settings]], None],
) -> Uncertainty:
    """Draw the samples A. For the indices, draw B too, and solve A with each parameter in turn taken from B.

    All is drawn here from the seed, before any solve, so the workers have no part in the result.
    """
    priors = [prior(name, text) for name, text in vary.items()]
    _require_sizes(samples, seed, len(priors))
    samples, seed = int(samples), int(seed)
    chances, groups = estimators.design(samples, len(priors), seed)
    a = [each.at(chances[:, k]) for k, each in enumerate(priors)]
    b = [each.at(chances[:, len(priors) + k]) for k, each in enumerate(priors)]
    matrices = [a] if len(priors) == 1 else [a, b, *([*a[:k], b[k], *a[k + 1 :]] for k in range(len(priors)))]
    settings = [row for columns in matrices for row in zip(*columns, strict=True)]
    require_fit(dict(zip(vary, row, strict=True)) for row in settings)
    points = _solve(request, priors, settings, jobs, scheduler)

    failed = [point for point in points if point.failure]
    warned = [point for point in points if point.warnings]
    warnings = _troubles(priors, failed, warned, len(points))
    notes = _notes(points, samples)
    spreads = {}
    for name in dict.fromkeys(name for point in points for name in point.measures):
        estimates = [point.measures.get(name, UNDEFINED) for point in points]
        values, errors = np.array([(each.value, each.error) for each in estimates]).T.reshape(2, -1, samples)
        if absent := int(np.isnan(values).sum()) - len(failed):
            warnings.append(f"`{name}` does not exist in {counted(absent, 'solve')}. Its figures describe the others.")
        spreads[name] = _spread(name, list(vary), values, errors, groups, warnings, notes)
    drawn = Sweep(tuple(vary), tuple(spreads), points[:samples])
    return Uncertainty(spreads, samples, seed, len(points), len(failed), len(warned), drawn, (*warnings,), (*notes,))


def _require_sizes(samples: Any, seed: Any, parameters: int) -> None:
    if not 0 < parameters <= _MOST_PARAMETERS:
        raise UsageError(f"name 1 to {_MOST_PARAMETERS:,} uncertain parameters, as in --vary 'mttr=uniform(2, 8)'.")
    most = _MOST_SOLVES // (parameters + 2)
    if not (isinstance(samples, Integral) and _LEAST_SAMPLES <= int(samples) <= most):
        limits = f"from {_LEAST_SAMPLES} to {most:,} for {counted(parameters, 'parameter')}"
        raise UsageError(f"the number of samples is a whole number {limits}, and not {samples!r:.30}.")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise UsageError(f"the seed is a whole number from 0, and not {seed!r:.30}.")


def _solve(
    request: Request, priors: Sequence[Prior], rows: Sequence[tuple[Any, ...]], jobs: int | None, scheduler: Scheduler
) -> list[Point]:
    """The point for each row of values. Equal rows are solved once.

    But for the first few, rows that share their discrete values are solved together, since those may shape the net,
    and a state space is kept only while nothing but rates changes.
    """
    distinct = list(dict.fromkeys(rows))
    discrete = [k for k, each in enumerate(priors) if each.is_discrete]
    distinct[_HOPELESS:] = sorted(distinct[_HOPELESS:], key=lambda row: repr([row[k] for k in discrete]))
    settings = [{each.name: value for each, value in zip(priors, row, strict=True)} for row in distinct]
    solved: list[Point] = []
    with closing(solve_points(request, settings, jobs, scheduler)) as solving:
        for point in solving:
            solved.append(point)
            if len(solved) == min(_HOPELESS, len(distinct)) and all(each.failure for each in solved):
                failure = solved[0].failure
                message = f"none of the first {counted(len(solved), 'sample')} could be solved. {_why(priors, solved)}"
                if isinstance(failure, ModelError):
                    raise ModelError(message, failure.file, failure.line, failure.column)
                raise LimitError(message)
    by_row = dict(zip(distinct, solved, strict=True))
    return [by_row[row] for row in rows]


def _why(priors: Sequence[Prior], failed: Sequence[Point]) -> str:
    """The first failure, with advice if it may come from the kind of a distribution."""
    first = failed[0]
    text = f"The first was at {describe(first.parameters)}:\n{first.failure}"
    if "whole number" in str(first.failure) and not all(each.is_discrete for each in priors):
        return f"{text}\nGive a parameter that counts a distribution such as discrete([1, 2, 3], [0.2, 0.5, 0.3])."
    for each in priors:
        if each.form.name == "normal" and first.parameters[each.name] < 0:
            return f"{text}\nA normal distribution makes `{each.name}` negative at times. A lognormal one never does."
    return text


def _troubles(priors: Sequence[Prior], failed: Sequence[Point], warned: Sequence[Point], solves: int) -> list[str]:
    warnings = []
    if failed:
        effect = "The figures describe only the samples that were solved"
        warnings.append(f"{len(failed):,} of {solves:,} solves failed. {effect}. {_why(priors, failed)}")
    if warned:
        first = f"The first was at {describe(warned[0].parameters)}: {warned[0].warnings[0]}"
        effect = "They are kept, and the half-widths include their errors"
        warnings.append(f"{len(warned):,} of {solves:,} solves gave a warning. {effect}. {first}")
    return warnings


def _notes(points: Sequence[Point], samples: int) -> list[str]:
    """The commonest note of the solves, and one if the samples are few."""
    notes = []
    if said := Counter(text for point in points for text in point.notes):
        noted = sum(bool(point.notes) for point in points)
        notes.append(f"{noted:,} of {len(points):,} solves have notes, such as: {said.most_common(1)[0][0]}")
    if samples < _FEW_SAMPLES:
        notes.append(f"with under {_FEW_SAMPLES} samples, the half-widths are rough. Raise --samples.")
    return notes


def _spread(
    name: str, parameters: Sequence[str], values: Any, errors: Any, groups: Any, warnings: list[str], notes: list[str]
) -> Spread:
    """The figures of one measure. What must be said about them is added to `warnings` and `notes`."""
    solved = ~np.isnan(values)
    shares = dict.fromkeys(parameters, Shares(UNDEFINED, UNDEFINED))
    if not solved[0].any():
        return Spread(UNDEFINED, UNDEFINED, dict.fromkeys(CHANCES, UNDEFINED), shares)
    sample = values[0, solved[0]], errors[0, solved[0]], groups[solved[0]]
    whole = solved[:2].all(axis=0)
    if infinite := int(np.isinf(values).sum()):
        where = f"{infinite:,} of {values.size:,} solves"
        notes.append(f"`{name}` is infinite in {where}, so it has no variance to share out. Read its percentiles.")
    elif estimators.is_constant(values[solved], errors[solved]):
        notes.append(f"`{name}` is the same in every sample, within its error, so it has no variance to share out.")
    elif len(parameters) == 1:
        shares = {parameters[0]: Shares(Estimate(1.0, 0.0, "exact"), Estimate(1.0, 0.0, "exact"))}
    elif whole.any() and solved[:, whole].all():
        # Every mixture of two solved settings was solved. So each parameter fails by itself, and among the solved
        # samples the parameters are still independent, as the indices require.
        found = estimators.indices(values[:, whole], errors[:, whole], groups[whole])
        shares = {parameter: Shares(*pair) for parameter, pair in zip(parameters, found, strict=True)}
    else:
        warnings.append(
            f"`{name}` has no Sobol' indices: whether it can be solved depends on several parameters together, so "
            "they are not independent in the solved samples. Narrow the distributions until none fails."
        )
    mean, deviation = estimators.moments(*(sample if not infinite else (values[solved], errors[solved], None)))
    if not infinite and _has_long_tail(sample[0], deviation, sample[1]):
        notes.append(
            f"`{name}` has a long tail: 1% of the samples give over a third of its variance. The half-widths of "
            "its mean and deviation may be too small, but those of its percentiles hold. For steadier indices, add "
            f"its logarithm with --measure 'L = log({name})'."
        )
    return Spread(mean, deviation, {chance: estimators.quantile(*sample, chance) for chance in CHANCES}, shares)


def _has_long_tail(values: Any, deviation: Estimate, errors: Any) -> bool:
    varies = math.isfinite(deviation.value) and not estimators.is_constant(values, errors)
    return varies and len(values) >= _FEW_SAMPLES and estimators.largest_share(values) > _LONG_TAIL
