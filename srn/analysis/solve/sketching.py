"""Finds which random quantities the measures ask about, and lays out the charts of each in its own units."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from srn.analysis.checked import CheckedModel
from srn.analysis.selection import MeasureSpec
from srn.analysis.solve import balls
from srn.analysis.solve.attempt import Target
from srn.analysis.solve.balls import Ball, ball
from srn.analysis.solve.binding import Asked, BoundNet, Given
from srn.analysis.solve.distributions import Steps, interval, is_reversed, scaled
from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.solve.options import Options
from srn.analysis.solve.outline import Outline, Split
from srn.analysis.solve.request import Request, Settings, asks_distributions, within_limits
from srn.errors import Error
from srn.language import queries as q
from srn.language.net import CheckedNet, Symbol
from srn.language.quantity_text import quantity_text
from srn.results.sketches import Mark, Sketch, Sketches, View
from srn.results.tables import supported_digits
from srn.results.values import Estimate
from srn.runtime.text import counted, shortened
from srn.statespace.codegen.operations import Fault, Value
from srn.statespace.codegen.questions import Observable

# These are empirical.
_MOST_QUANTITIES = 8
_MOST_MARKS = 6  # of one quantity
_DIGITS = 4  # of a number in a label
_TOLERANCE = 1e-6  # enough for those digits, where the measures are solved again
_TITLE_LENGTH = 60
_SMALL = 0.02  # a smaller chance gets a chart of its tail,
_TINY = 1e-250  # unless it is near to underflowing
_BEYOND = 0.1  # a chart goes on past its last mark by this share of its width
_CROWDED = 100  # x is logarithmic if the chart ends at this many times its first mark,
_BEFORE = 4  # and then starts at that mark over this


class _Question(NamedTuple):
    measure: str  # the first that asked it
    asked: Asked
    answer: Ball


class _Asks(NamedTuple):
    """A question as its label and the values of the bare quantity that it points at, each as for a `Split`."""

    label: str
    at: list[tuple[float, bool]]


def sketches(model: CheckedModel, settings: Settings, specs: tuple[MeasureSpec, ...], options: Options) -> Sketches:
    """Solve the measures as roughly as a drawing allows, and sketch their distributions."""
    found = Sketches([], [])
    rough = replace(options, tolerance=max(options.tolerance, _TOLERANCE), certify=False)
    with within_limits():
        add_sketches(Request(model, settings, specs, rough), found)
    return found


def add_sketches(request: Request, found: Sketches) -> None:
    """Add each sketch as it is finished, so that a caller who stops the work keeps the earlier ones."""
    net = request.solution().base
    tracing = _Tracing(net)
    for measure in request.measures:
        for indices in net.indices(measure.symbol):
            tracing.measure = measure.label(indices)
            tracing.value(measure.symbol, indices)
    if any(asks_distributions(each, request.solver.cache) for each in tracing.inner_nets):
        found.remarks.append("Distributions in inner nets are not drawn. Solve such a net by itself to see them.")
    groups: dict[Hashable, list[_Question]] = {}
    for question in tracing.questions:
        groups.setdefault(_identity(net.net, question.asked), []).append(question)
    if (others := len(groups) - _MOST_QUANTITIES) > 0:
        found.remarks.append(f"Not drawn: {counted(others, 'more distribution')}. Pick measures with --measure.")
    titles = [_title(net.net, group[0].asked) for group in groups.values()]
    uses = Counter(titles)
    for title, group in zip(titles[:_MOST_QUANTITIES], groups.values(), strict=False):
        name = title if uses[title] == 1 else f"{title} in {group[0].measure}"
        try:
            found.drawn.append(Sketch(name, list(_views(net, group))))
        except (Fault, Error) as reason:
            found.remarks.append(f"`{name}` is not drawn: {str(reason).replace('{}', 'it')}")


class _Tracing(BoundNet):
    """Runs the measures again on the answers of a solved net, and notes the questions about distributions."""

    def __init__(self, solved: Evaluation) -> None:
        self._solved = solved
        self.measure = ""
        self.questions: list[_Question] = []
        self.inner_nets: set[CheckedNet] = set()
        super().__init__(solved.program, solved.given, balls.operations(lambda each: each.unmoved), self._inner)

    def answer(self, asked: Asked) -> Value:
        answer = self._solved.ask(asked.number, *asked.captured, *asked.numbers)
        if isinstance(asked.query, q.Chance | q.Quantile | q.Deviation | q.Sojourn):
            self.questions.append(_Question(self.measure, asked, ball(answer)))
        return answer

    def _inner(self, measure: Symbol, given: Given, indices: Sequence[float]) -> Ball:
        self.inner_nets.add(measure.net)
        return self._solved.solve_inner(measure, given, indices)


def _subject(asked: Asked) -> q.Scaled[Observable, float]:
    query = asked.query
    assert isinstance(query, q.Chance | q.Quantile | q.Deviation | q.Sojourn)
    return q.Scaled(query) if isinstance(query, q.Sojourn) else query.of


def _identity(net: CheckedNet, asked: Asked) -> Hashable:
    """What is the same for all questions about one quantity in one unit."""
    subject = _subject(asked)
    times = tuple(each for each in vars(subject.quantity).values() if isinstance(each, float))
    return quantity_text(net, asked.call.node).behind, asked.captured, times, subject.steps


def _title(net: CheckedNet, asked: Asked) -> str:
    text = shortened(quantity_text(net, asked.call.node).written, _TITLE_LENGTH)
    quantity = _subject(asked).quantity
    return f"{text} at time {quantity.at:g}" if isinstance(quantity, q.Snapshot) and quantity.at < math.inf else text


def _asks(question: _Question) -> _Asks:
    query, answer, steps = question.asked.query, question.answer, _subject(question.asked).steps
    value = supported_digits(Estimate(answer.value, answer.radius, ""), _DIGITS)
    if isinstance(query, q.Chance):
        (low, with_low), (high, with_high) = interval(query)
        return _Asks(f"P({_event(query)}) = {value}", [(low, not with_low), (high, with_high)])
    if isinstance(query, q.Deviation):
        return _Asks(f"deviation = {value}", [])
    name = f"{100 * query.share:.12g}% quantile" if isinstance(query, q.Quantile) else "mean"
    slope = scaled(Ball(1.0, 0.0), steps, shifts=False).value * (-1 if is_reversed(steps) else 1)
    return _Asks(f"{name} = {value}", [((answer.value - _in_units(0.0, steps)) / slope, not is_reversed(steps))])


def _event(query: q.Chance[Observable, float]) -> str:
    if query.low and not query.high:
        return f"X {'≥' if query.low[1] else '>'} {query.low[0]:g}"
    low = f"{query.low[0]:g} {'≤' if query.low[1] else '<'} " if query.low else ""
    return f"{low}X {'≤' if query.high[1] else '<'} {query.high[0]:g}" if query.high else "X"


def _in_units(x: float, steps: Steps) -> float:
    return scaled(Ball(x, 0.0), steps).value + 0.0 if steps else x


def _views(net: Evaluation, group: Sequence[_Question]) -> Iterator[View]:
    """The distribution function, and each tail in which a question found a small chance."""
    first = group[0].asked
    subject = _subject(first)
    law = net.law_of(first, subject.quantity, Target(_TOLERANCE, 0.0))
    asks = list({each.label: each for each in map(_asks, group)}.values())
    if len(asks) > _MOST_MARKS:
        asks = [asks[k * (len(asks) - 1) // (_MOST_MARKS - 1)] for k in range(_MOST_MARKS)]
    exact = Outline(law, _TINY)
    marked = {each.label: [exact.at(*at) for at in each.at if math.isfinite(at[0])] for each in asks}
    splits = [split for each in marked.values() for split in each]
    rare = {above: [each for each in splits if _TINY < _side(each, above) < _SMALL] for above in (False, True)}
    least = min((_side(each, above) for above, some in rare.items() for each in some), default=1.0)
    outline = Outline(law, least)
    low, high = outline.bulk()
    reach = (high - low) / 2 or math.inf  # a mark this near to the bulk is worth a wider chart
    near = [each.x for each in splits if low - reach <= each.x <= high + reach]
    low, high = min([low, *near]), max([high, *near])
    reverses = is_reversed(subject.steps)

    def view(above: bool, is_tail: bool, shown: Sequence[Split]) -> View:
        """`above` is the side of the bare quantity, and the chart reaches as far as the points `shown`."""
        xs = [each.x for each in shown]
        left, right = min([low, *xs]), max([high, *xs])
        margin = _BEYOND * (right - left)
        left = max(min([left, *(x - margin for x in xs)]), min(law.least, left))
        right = min(max([right, *(x + margin for x in xs)]), max(law.most, right))
        keeps_ratios = not reverses and _in_units(0.0, subject.steps) == 0
        if log_x := keeps_ratios and law.least >= 0 and 0 < _CROWDED * min(xs, default=0.0) < right:
            left = min(xs) / _BEFORE
        inside = [each.x for each in splits if left <= each.x <= right]
        points = [
            (_in_units(each.x, subject.steps), Estimate(_side(each, above), each.error, ""))
            for each in outline.curve(left, right, inside, log_x, is_tail)
            if not is_tail or _side(each, above) > each.error
        ]
        marks = []
        for label, some in marked.items():
            visible = [each for each in some if each.x in inside and (not is_tail or each in shown)]
            if visible or not is_tail:
                marks.append(Mark(label, [(_in_units(each.x, subject.steps), _side(each, above)) for each in visible]))
        if not is_tail and law.most == math.inf and (never := outline.at(math.inf, past=False)).above > never.error:
            chance = supported_digits(Estimate(never.above, never.error, ""), _DIGITS)
            marks.append(Mark(f"P(X = {_in_units(math.inf, subject.steps)}) = {chance}", []))
        return View(above != reverses, is_tail, log_x, points[::-1] if reverses else points, marks)

    yield view(reverses, False, [each for each in splits if min(each.below, each.above) >= _SMALL])
    for above, some in rare.items():
        if some and (tail := view(above, True, some)).points:
            yield tail


def _side(split: Split, above: bool) -> float:
    return split.above if above else split.below
