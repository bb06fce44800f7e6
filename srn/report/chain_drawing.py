"""Draws a small Markov chain as DOT, with its markings, rates and long-run probabilities."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from srn.analysis.solve.chain import TangibleChain
from srn.analysis.solve.request import Request
from srn.errors import LimitError, TooManyMarkings, UsageError
from srn.markov.vectors import Tolerance
from srn.report import graphviz
from srn.report.graphviz import BLUE, GREY, Dot, stacked, text
from srn.results.tables import supported_digits
from srn.results.values import Estimate
from srn.runtime.text import shortened
from srn.statespace.codegen.places import label
from srn.statespace.graph import VANISHING
from srn.statespace.space import StateSpace

_MOST_STATES = 100
_MOST_EXPLORED = 10_000  # with the vanishing markings, and in inner nets
_ADVICE = "Make it smaller with --set, or list the markings with `srn states`. --max-states raises the limit."
_TOLERANCE = Tolerance((), 1e-6)  # ample for the four digits that are shown
_MARKING_WIDTH = 24  # characters
_MARKING_LINES = 8
_CAUSES_WIDTH = 30
_BOX = 'shape=box, style="rounded,filled", fillcolor=white, fontsize=11, margin="0.1,0.05", height=0.3'
_DEAD = 'fillcolor="#e3e7ed"'

_Arc = tuple[int, int]  # from one state to another


def of_request(request: Request) -> Dot:
    """Explore the net and draw its chain, unless it is too large. `max_states` takes the place of both limits."""
    limit = request.options.max_states
    options = replace(request.options, max_states=limit or _MOST_EXPLORED)
    try:
        chain = Request(request.model, request.settings, (), options).chain()
    except TooManyMarkings:
        if limit:
            raise
        raise LimitError(
            f"the net, or one inside it, has over {_MOST_EXPLORED:,} markings: too many to draw. {_ADVICE}"
        ) from None
    if len(chain) > (limit or _MOST_STATES):
        raise LimitError(f"the chain has {len(chain):,} states, and a drawing holds {_MOST_STATES}. {_ADVICE}")
    return draw(chain)


def draw(chain: TangibleChain) -> Dot:
    """A box for each state, and an arrow for each rate, with the transitions that cause it."""
    space = chain.space
    if space.has_clock:
        raise UsageError("a net with a `delay` other than `erlang` has no Markov chain to draw. Drop --chain.")
    if space.graph.flat_net.program.net.ageing:
        raise UsageError("a net whose rates read `time` has no one Markov chain to draw. Drop --chain.")
    if chain.has_periods:
        raise UsageError("a net with a `schedule` has other rates in each period, and no chain to draw. Drop --chain.")
    lines = [f"node [{_BOX}]", *_states(chain), *_start(space)]
    rates = _rates(space)
    causes = _causes(space)
    for (source, target), rate in rates.items():
        names = text(shortened(", ".join(causes.get((source, target), ())), _CAUSES_WIDTH), size=9, colour=GREY)
        lines.append(f"{source} -> {target} [label=<{stacked(names, f'{rate:.4g}')}>]")
    return graphviz.graph(lines, len(chain), len(rates))


def _states(chain: TangibleChain) -> Iterator[str]:
    states = zip(_markings(chain), _probabilities(chain), chain.space.dead, strict=True)
    for state, (marking, probability, is_dead) in enumerate(states):
        attributes = f"label=<{stacked(text(*marking), text(probability, colour=BLUE))}>"
        if is_dead:
            attributes += f", {_DEAD}"
        yield f"{state} [{attributes}]"


def _start(space: StateSpace) -> Iterator[str]:
    """A dot with an arrow to each initial state. There may be several if the initial marking is vanishing."""
    yield "start [shape=point, width=0.08, fillcolor=black]"
    for state in np.flatnonzero(space.initial).tolist():
        probability = space.initial[state]
        yield f'start -> {state} [label="{probability:.4g}"]' if probability < 1 else f"start -> {state}"


def _probabilities(chain: TangibleChain) -> list[str]:
    vector = chain.probabilities(math.inf, _TOLERANCE)
    pairs = zip(vector.values.tolist(), (vector.absolute_errors() + vector.lost).tolist(), strict=True)
    return [f"π = {supported_digits(Estimate(value, error, ''), most=4)}" for value, error in pairs]


def _markings(chain: TangibleChain) -> Iterator[list[str]]:
    """The lines that name the tokens of each state. States that differ only in stages of Erlang delays are numbered."""
    rows = [tuple(row) for row in chain.markings.tolist()]
    total = Counter(rows)
    seen = Counter[tuple[int, ...]]()
    for row in rows:
        seen[row] += 1
        held = " ".join(f"{place}={tokens}" for place, tokens in zip(chain.places, row, strict=True) if tokens)
        lines = textwrap.wrap(
            held or "empty", _MARKING_WIDTH, max_lines=_MARKING_LINES, placeholder=" …", break_long_words=False
        )
        if total[row] > 1:
            lines.append(f"phase {seen[row]} of {total[row]}")
        yield lines


def _rates(space: StateSpace) -> dict[_Arc, float]:
    """The rate from one state to another, summed over the arcs between them."""
    start, targets, which, values = space.rates.arrays
    sources = np.repeat(np.arange(space.rates.size), np.diff(start)).tolist()
    rates: dict[_Arc, float] = {}
    for source, target, rate in zip(sources, targets.tolist(), values[which].tolist(), strict=False):
        rates[source, target] = rates.get((source, target), 0.0) + rate
    return rates


def _causes(space: StateSpace) -> dict[_Arc, dict[str, None]]:
    """The timed transitions that lead from one state of the chain to another, through any vanishing markings."""
    graph, firings = space.graph, space.firings
    transitions = list(graph.flat_net.program.net.transitions.values())
    tangible = graph.kinds != VANISHING
    state_of = (np.cumsum(tangible) - 1).tolist()
    start, targets = graph.rates.arrays[:2]
    causes: dict[_Arc, dict[str, None]] = {}
    for k in np.flatnonzero(tangible[firings.source]).tolist():
        transition = transitions[firings.transition[k]]
        name = label(transition.name, firings.indices[k, : len(transition.family)].tolist())
        pending = [int(firings.target[k])]
        seen = set(pending)
        for marking in pending:
            if tangible[marking]:
                causes.setdefault((state_of[firings.source[k]], state_of[marking]), {})[name] = None
            else:
                new = set(targets[start[marking] : start[marking + 1]].tolist()) - seen
                pending += new
                seen |= new
    return causes
