"""Finds the token distributions of a net whose whole chain is too large, by queries that its reductions answer.

Places that can be exchanged have one distribution, which is therefore also the average of theirs. A query about that
average keeps the symmetry, where one about a single member would break it.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.solve.request import Request
from srn.language import syntax as s
from srn.language.source import Position
from srn.report.data.distributions import MOST_PLACES, TOLERANCE, WIDEST_UNGROUPED, Bins, Distribution, Distributions
from srn.results.values import Estimate
from srn.statespace.codegen.places import family_of

_MOST_WHOLE = 100_000  # markings of a whole chain that is built for the report alone; empirical, about a second's work
_COUNT = "number of tokens"  # a name that no text can spell


def needs_reductions(request: Request) -> bool:
    net = request.solution().base
    most = min(_MOST_WHOLE, request.options.max_states or _MOST_WHOLE)
    return (
        net.reduced is not None
        and net.chain is None
        and (sum(net.count_markings().values()) > most or net.reduced.truncates)
    )


def distributions(request: Request) -> Distributions:
    """One distribution for each of the first few sets of like places. One that is too wide is left out.

    The counts are asked for in turn from 0, until the chance of any more is below the lowest bar of a chart.
    """
    groups = _alike(request.solution().base)
    chosen = groups[:MOST_PLACES]
    specs = tuple(
        _measure(f"{comparison} {k}", request, group, comparison)
        for k, group in enumerate(chosen)
        for comparison in ("eq", "gt", "")
    )
    options = replace(request.options, tolerance=TOLERANCE.relative, abs_tolerance=TOLERANCE.absolute, certify=False)
    asking = Request(request.model, request.settings, specs, options)
    solution = asking.solution()

    def estimate(number: int, *count: float) -> Estimate:
        found = solution.measure(asking.measures[number].symbol, count)
        return Estimate(found.value, found.radius, "")

    shown = []
    for k, group in enumerate(chosen):
        equal, more, mean = range(3 * k, 3 * k + 3)
        counts = map(float, range(WIDEST_UNGROUPED + 1))
        if (most := next((n for n in counts if estimate(more, n).value <= TOLERANCE.absolute), None)) is not None:
            bins = Bins(0, int(most))
            probabilities = [estimate(equal, float(n)) for n in bins.starts]
            shown.append(Distribution(group[0], k, bins, probabilities, estimate(mean), tuple(group[1:])))
    left_out = sum(map(len, groups)) - sum(1 + len(each.alike) for each in shown)
    return Distributions(shown, {}, left_out, ends=False)


def _alike(net: Evaluation) -> list[list[str]]:
    """The places, in sets whose members the symmetry of the net maps onto one another."""
    from srn.statespace.reductions.symmetry.blocks import find_symmetry
    from srn.statespace.reductions.symmetry.circuit import Circuit
    from srn.statespace.unfold.bound_terms import UNWRITABLE, BoundTerms

    positions = net.places.positions
    try:
        orbits = find_symmetry(Circuit(BoundTerms(net))).level_out(range(len(positions)))
    except UNWRITABLE:
        return [[place] for place in positions]
    groups = defaultdict(list)
    for place, position in positions.items():
        groups[orbits[position]].append(place)
    return list(groups.values())


def _measure(name: str, request: Request, places: Sequence[str], comparison: str) -> s.Measure:
    """The mean tokens, or with a `comparison` the family of the chances that it holds against each count."""
    if not comparison:
        call = mean_over(request, places)
        return s.Measure(call.at, name, (), call)
    call = mean_over(request, places, lambda p: _row(p.at, "comparison", comparison, [p, s.Name(p.at, _COUNT)]))
    counts = s.Index(call.at, _COUNT, s.Literal(call.at, 0.0), s.Literal(call.at, float(WIDEST_UNGROUPED)))
    return s.Measure(call.at, name, (counts,), call)


def mean_over(
    request: Request, places: Sequence[str], of: Callable[[s.Expression], s.Expression] = lambda tokens: tokens
) -> s.Call:
    """The query `mean(of(p))`, with the average over the places inside it if there are several."""
    terms = [of(_tokens(request, place)) for place in places]
    at, reward = terms[0].at, terms[0]
    if len(terms) > 1:
        total = _row(at, "arithmetic", "add", terms)
        reward = _row(at, "arithmetic", "div", [total, s.Literal(at, float(len(terms)))])
    return s.Call(at, "mean", (reward,), built_in=True)


def _row(at: Position, kind: str, operator: str, operands: Sequence[s.Expression]) -> s.Operation:
    return s.Operation(at, kind, tuple(operands), (s.Name(at, operator),) * (len(operands) - 1))


def _tokens(request: Request, place: str) -> s.Expression:
    """The expression `p`, or `p[1, 2]` for a member of a family."""
    symbol = request.model.net.symbols[family_of(place)]
    at, indices = symbol.at, ",".join(re.findall(r"\[(.*?)\]", place))
    if not indices:
        return s.Name(at, symbol.name)
    return s.Subscript(at, s.Name(at, symbol.name), tuple(s.Literal(at, float(i)) for i in indices.split(",")))
