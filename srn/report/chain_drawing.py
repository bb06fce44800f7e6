"""A small Markov chain with its markings, rates and long-run probabilities, as DOT."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from dataclasses import replace

import numpy as np

from srn.analysis.solve.chain import TangibleChain
from srn.analysis.solve.request import Request
from srn.errors import LimitError, UsageError
from srn.markov.vectors import Tolerance
from srn.report import graphviz
from srn.report.graphviz import BLUE, GREY, Dot, text
from srn.results.tables import supported_digits
from srn.results.values import Estimate
from srn.runtime.text import shortened
from srn.statespace.codegen.places import label
from srn.statespace.graph import VANISHING
from srn.statespace.space import StateSpace

MOST_STATES = 100
_MOST_EXPLORED = 10_000  # with the vanishing markings, and in inner nets
_ADVICE = "Make it smaller with --set, or list the markings with `srn states`."


def of_task(request: Request) -> Dot:
    """`max_states` takes the place of both limits."""
    limit = request.options.max_states
    try:
        chain = Request(
            request.model, request.settings, (), replace(request.options, max_states=limit or _MOST_EXPLORED)
        ).chain()
    except LimitError as failure:
        if limit or f"more than {_MOST_EXPLORED:,} markings" not in str(failure):
            raise
        raise LimitError(
            f"the net, or one inside it, has over {_MOST_EXPLORED:,} markings: too many to draw. {_ADVICE} "
            "--max-states raises the limit."
        ) from None
    if len(chain) > (limit or MOST_STATES):
        raise LimitError(
            f"the chain has {len(chain):,} states, and a drawing holds {MOST_STATES}. {_ADVICE} "
            "--max-states raises the limit."
        )
    return draw(chain)


def draw(chain: TangibleChain) -> Dot:
    space = chain.space
    if space.has_clock:
        raise UsageError("a net with a `delay` other than `erlang` has no Markov chain to draw. Drop --chain.")
    chances = _probabilities(chain)
    lines = ['node [shape=box, style="rounded,filled", fillcolor=white, fontsize=11, margin="0.1,0.05", height=0.3]']
    for state, (marking, chance, dead) in enumerate(zip(_markings(chain), chances, space.dead, strict=True)):
        content = "<br/>".join(filter(None, [text(*marking), text(chance, colour=BLUE)]))
        lines.append(f"{state} [label=<{content}>" + ', fillcolor="#e3e7ed"' * bool(dead) + "]")
    lines.append("start [shape=point, width=0.08, fillcolor=black]")
    for state in np.flatnonzero(space.initial).tolist():
        share = space.initial[state]
        lines.append(f"start -> {state}" + f' [label="{share:.4g}"]' * bool(share < 1))
    rates: dict[tuple[int, int], float] = {}
    start, target, which, values = space.rates.arrays
    sources = np.repeat(np.arange(len(chain)), np.diff(start)).tolist()
    for source, to, rate in zip(sources, target.tolist(), values[which].tolist(), strict=False):
        rates[source, to] = rates.get((source, to), 0.0) + rate
    causes = _causes(space)
    for (source, to), rate in rates.items():
        names = text(shortened(", ".join(causes.get((source, to), ())), 30), size=9, colour=GREY)
        lines.append(f"{source} -> {to} [label=<{'<br/>'.join(filter(None, [names, f'{rate:.4g}']))}>]")
    return graphviz.graph(lines, len(chain), len(rates))


def _probabilities(chain: TangibleChain) -> list[str]:
    vector = chain.probabilities(math.inf, Tolerance((), 1e-6))
    pairs = zip(vector.values.tolist(), (vector.absolute_errors() + vector.lost).tolist(), strict=True)
    return [f"π = {supported_digits(Estimate(value, error, ''), most=4)}" for value, error in pairs]


def _markings(chain: TangibleChain) -> list[list[str]]:
    """The places that hold tokens. States that differ only in the stages of Erlang delays are numbered."""
    rows = [tuple(row) for row in chain.markings.tolist()]
    total, seen, labels = Counter(rows), Counter[tuple[int, ...]](), []
    for row in rows:
        seen[row] += 1
        held = " ".join(f"{place}={tokens}" for place, tokens in zip(chain.places, row, strict=True) if tokens)
        lines = textwrap.wrap(held or "empty", 24, max_lines=8, placeholder=" …", break_long_words=False)
        labels.append(lines + [f"phase {seen[row]} of {total[row]}"] * (total[row] > 1))
    return labels


def _causes(space: StateSpace) -> dict[tuple[int, int], dict[str, None]]:
    """The timed transitions that lead from one state of the chain to another, through any vanishing markings."""
    graph, firings = space.graph, space.firings
    transitions = list(graph.flat_net.program.net.transitions.values())
    tangible = graph.kinds != VANISHING
    number, (start, target) = (np.cumsum(tangible) - 1).tolist(), graph.rates.arrays[:2]
    causes: dict[tuple[int, int], dict[str, None]] = {}
    for k in np.flatnonzero(tangible[firings.source]).tolist():
        transition = transitions[firings.transition[k]]
        name = label(transition.name, firings.indices[k, : len(transition.family)].tolist())
        pending = [int(firings.target[k])]
        seen = set(pending)
        for state in pending:
            if tangible[state]:
                causes.setdefault((number[firings.source[k]], number[state]), {})[name] = None
            else:
                pending += (new := set(target[start[state] : start[state + 1]].tolist()) - seen)
                seen |= new
    return causes
