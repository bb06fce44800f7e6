"""A net in the usual notation, as DOT. It is drawn from the syntax, so nothing is explored or solved."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

from srn.analysis.solve.request import Settings
from srn.errors import LimitError
from srn.language import printer
from srn.language import syntax as s
from srn.report import graphviz
from srn.report.graphviz import BLUE, GREY, INK, Dot, quoted, text
from srn.runtime.text import describe, shortened

_MOST_NODES = 100_000  # a file that is used twice is drawn twice, so a short text can ask for very many
_WIDTH, _MOST_NOTES = 26, 6
_DOTS = {0: [], 1: ["●"], 2: ["● ●"], 3: ["●", "● ●"], 4: ["● ●", "● ●"]}
_CIRCLE = "shape=circle, fixedsize=shape, margin=0"
_FRAME = 'labelloc=t, margin=14, style="rounded,filled", color="#c5ccd6", fillcolor="#f6f8fa"'
_BARS = {"rate": (11, "white"), "immediate": (4, INK), "deterministic": (11, INK), "other": (11, "#aab2bf")}


def draw(statements: Sequence[s.Node], settings: Settings) -> Dot:
    drawer = _Drawer()
    body = list(drawer.net(statements, "", settings))
    notes = [*_wrapped(f"with {describe(settings)}", 80) * bool(settings), *_notes(statements)]
    return graphviz.graph([*body, *[f"label=<{text(*notes, colour=GREY)}>"] * bool(notes)], drawer.nodes, drawer.edges)


class _Drawer:
    def __init__(self) -> None:
        self.nodes = self.edges = 0

    def net(self, statements: Sequence[s.Node], scope: str, settings: Settings) -> Iterator[str]:
        places = [node for node in statements if isinstance(node, s.Place)]
        transitions = [node for node in statements if isinstance(node, s.Transition)]
        self.nodes += len(places) + len(transitions) or 1
        if self.nodes > _MOST_NODES:
            raise LimitError(f"the drawing has more than {_MOST_NODES:,} nodes. Draw an inner net's file by itself.")
        known = {} if scope else _plain_values(statements, settings)  # an inner net's are for its caller to give
        for place in sorted(places, key=lambda place: place.tokens is None):  # the layout starts from the first
            yield f"{quoted(scope + place.name)} [{_place(place, known)}]"
        for transition in transitions:
            name = quoted(f"{scope}{transition.name}:")
            yield f"{name} [{_transition(transition)}]"
            arcs = list(_arcs(transition, f"{name}:bar:c", scope))
            self.edges += len(arcs)
            yield from arcs
        if not (places or transitions):
            yield f"{quoted(scope + ':')} [shape=plaintext, label=<{text('formulas only, no places', colour=GREY)}>]"
        for inner in statements:
            if isinstance(inner, s.Subnet):
                yield from self._cluster(inner, f"{scope}{inner.name}.")

    def _cluster(self, net: s.Subnet, scope: str) -> Iterator[str]:
        title = text(f"net {net.name}" + f" ({shortened(net.path or '', 50)})" * bool(net.path), size=12, colour=INK)
        label = "<br/>".join(filter(None, [title, text(*_notes(net.statements), size=10, colour=GREY)]))
        yield f"subgraph {quoted('cluster ' + scope)} {{"
        yield f"  graph [label=<{label}>, {_FRAME}]"
        yield from (f"  {line}" for line in self.net(net.statements, scope, {}))
        yield "}"


def _plain_values(statements: Sequence[s.Node], settings: Settings) -> dict[str, float]:
    """The parameters that are given as a number."""
    defaults = {
        node.name: node.default.value
        for node in statements
        if isinstance(node, s.Param) and isinstance(node.default, s.Literal)
    }
    return {name: value for name, value in {**defaults, **settings}.items() if type(value) is float}


def _notes(statements: Sequence[s.Node]) -> list[str]:
    """What shapes the net's behaviour, and has no symbol."""
    notes = []
    for node in statements:
        if isinstance(node, s.Fixpoint):
            notes.append(f"fixpoint {node.name} = {printer.expression(node.body)}")
        elif isinstance(node, s.Rule) and node.kind == "halt":
            notes.append(f"halt when {printer.expression(node.condition)}")
    more = [f"and {len(notes) - _MOST_NOTES:,} more"] * (len(notes) > _MOST_NOTES)
    return [shortened(note, 70) for note in notes[:_MOST_NOTES]] + more


def _wrapped(line: str, width: int = _WIDTH) -> list[str]:
    lines = textwrap.wrap(line[: 4 * width], width, break_long_words=False, break_on_hyphens=False)
    return [shortened(each, width + 10) for each in (*lines[:1], " ".join(lines[1:])) if each]


def _labelled(shape: str, node: s.Place | s.Transition, inside: str, below: Sequence[str]) -> str:
    """One label holds the text above and below the symbol, so that the layout keeps room for it."""
    name, bracket, family = printer.head(node).partition("[")
    above = [shortened(name, 40), *_wrapped(bracket + family)]
    height = max(4 + 12 * len(above), 2 + 11 * len(below))
    title = "<br/>".join(filter(None, [text(above[0]), text(*above[1:], size=10)]))
    rows = [(height, "bottom", title), (38, "middle", inside), (height, "top", text(*below, size=10, colour=BLUE))]
    cells = "".join(f'<tr><td height="{h}" valign="{side}">{content}</td></tr>' for h, side, content in rows)
    table = f'<table border="0" cellspacing="0" cellpadding="0">{cells}</table>'
    return f"{shape}, label=<{table}>"


def _place(place: s.Place, known: Mapping[str, float]) -> str:
    tokens = place.tokens or s.Literal(place.at, 0.0)
    shape = f"{_CIRCLE}, {'width=0.38, peripheries=2' if place.family else 'width=0.46'}"
    written = printer.expression(tokens)
    count = tokens.value if isinstance(tokens, s.Literal) else known.get(written)
    shown = written if count is None else printer.number(count)
    if count is not None and count in _DOTS:
        inside, shown = text(*_DOTS[int(count)], size=13 if count == 1 else 9), printer.number(count)
    else:
        inside, shown = (text(shown, size=11), shown) if len(shown) <= 4 else (text("…"), "")
    return _labelled(shape, place, inside, _wrapped(written) * (shown != written))


def _transition(transition: s.Transition) -> str:
    kind = "immediate" if transition.immediate else "rate"
    if transition.delay is not None:
        kind = "deterministic" if getattr(transition.delay, "name", "") == "deterministic" else "other"
    clauses = [re.sub("^(rate|delay|weight) ", "", clause) for clause in printer.clauses(transition)]
    width, fill = _BARS[kind]
    size = f'cellpadding="0" fixedsize="true" width="{width}" height="32"'
    cell = f'<td port="bar" border="1" bgcolor="{fill}" {size}></td>'
    bar = f'<table border="0" cellspacing="0" {size}>'
    below = [line for clause in clauses for line in _wrapped(clause)]
    return _labelled("shape=plain", transition, f"{bar}<tr>{cell}</tr></table>", below)


def _arcs(transition: s.Transition, name: str, scope: str) -> Iterator[str]:
    inputs, outputs = _by_place(transition.inputs), _by_place(transition.outputs)
    for place, terms in inputs.items():
        style = ["dir=both"] if outputs.get(place) == terms else ["arrowhead=normalnormal"] * _flushes(terms)
        yield _arc(quoted(scope + place), name, terms, style)
    for place, terms in outputs.items():
        if inputs.get(place) != terms:
            yield _arc(name, quoted(scope + place), terms, [])
    for place, terms in _by_place(transition.inhibit).items():
        beside = place in inputs or place in outputs  # Graphviz lays two arcs with no label on top of each other
        yield _arc(quoted(scope + place), name, terms, ["arrowhead=odot", "arrowsize=0.9"], always_labelled=beside)


def _by_place(arcs: Iterable[s.Arc]) -> dict[str, list[s.Arc]]:
    grouped: dict[str, list[s.Arc]] = {}
    for arc in arcs:
        grouped.setdefault(arc.place, []).append(arc)
    return grouped


def _flushes(terms: Sequence[s.Arc]) -> bool:
    return any(term.multiplicity is None for term in terms)


def _arc(tail: str, head: str, terms: Sequence[s.Arc], style: list[str], always_labelled: bool = False) -> str:
    label = " + ".join(map(_term, terms))
    style = style + [f"label=<{text(*_wrapped(label))}>"] * (always_labelled or label != "1")
    return f"{tail} -> {head}" + f" [{', '.join(style)}]" * bool(style)


def _term(arc: s.Arc) -> str:
    times = "all" if arc.multiplicity is None else printer.expression(arc.multiplicity)
    if not arc.indices:
        return times
    member = f"[{', '.join(map(printer.expression, arc.indices))}]"
    return member if times == "1" else f"all {member}" if arc.multiplicity is None else f"{_bound(times)} × {member}"


def _bound(factor: str) -> str:
    return f"({factor})" if " " in factor else factor
