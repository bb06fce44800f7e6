"""Draws a net in the usual notation, as DOT. It is drawn from the syntax, so nothing is explored or solved."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from srn.analysis.solve.request import Settings
from srn.errors import LimitError
from srn.language import printer
from srn.language import syntax as s
from srn.language.tree import steps_of
from srn.report import graphviz
from srn.report.arc_ends import PORT
from srn.report.graphviz import BLUE, GREY, INK, Dot, quoted, stacked, text
from srn.runtime.text import describe, shortened

_MOST_NODES = 100_000  # a file that is used twice is drawn twice, so a short text can ask for very many
_MOST_NOTES = 6

# The most characters on a line, for each kind of text.
_LABEL_WIDTH = 26
_OVERHANG = 10  # by which a line may be too long before it is cut
_TOKENS_WIDTH = 4  # inside a place
_NAME_WIDTH = 40
_PATH_WIDTH = 50
_NOTE_WIDTH = 70
_SETTINGS_WIDTH = 80

_DOTS = {0: [], 1: ["●"], 2: ["● ●"], 3: ["●", "● ●"], 4: ["● ●", "● ●"]}
_CIRCLE = "shape=circle, fixedsize=shape, margin=0"
_BOX = 'shape=box, margin="0.14,0.1", style="rounded,filled", fillcolor="#f6f8fa"'
_FRAME = 'labelloc=t, margin=14, style="rounded,filled", color="#c5ccd6", fillcolor="#f6f8fa"'

Nets = Mapping[str, s.Subnet]


class _Bar(NamedTuple):
    """The symbol of a transition."""

    width: int
    fill: str


_EXPONENTIAL = _Bar(11, "white")
_IMMEDIATE = _Bar(4, INK)
_DETERMINISTIC = _Bar(11, INK)
_GENERAL = _Bar(11, "#aab2bf")


def draw(statements: Sequence[s.Node], settings: Settings) -> Dot:
    """The net with its inner nets, and below it the settings and what else has no symbol."""
    return _drawn(statements, settings, False)._replace(to_sides=_drawn(statements, settings, True).text)


def _drawn(statements: Sequence[s.Node], settings: Settings, to_sides: bool) -> Dot:
    drawer = _Drawer(_only_copied(statements), to_sides)
    body = list(drawer.net(statements, "", settings, {}))
    notes = _notes(statements)
    if settings:
        notes = _wrapped(f"with {describe(settings)}", _SETTINGS_WIDTH) + notes
    if notes:
        body.append(f"label=<{text(*notes, colour=GREY)}>")
    if to_sides:
        body.append("ranksep=0.55")  # room for the arcs to turn
    return graphviz.graph(body, drawer.nodes, drawer.edges)


def _only_copied(statements: Sequence[s.Node]) -> set[str]:
    """The names of the nets that are put in as parts and never solved apart. A part's box stands for them."""
    copied, solved = set(), set()
    pending, seen = [statements], {id(statements)}
    for each in pending:
        copied |= {node.net.name for node in each if isinstance(node, s.Part)}
        for node in each:
            if isinstance(node, s.Subnet) and id(node.statements) not in seen:
                seen.add(id(node.statements))
                pending.append(node.statements)
    for node in (node for each in pending for node in each if copied and not isinstance(node, s.Subnet)):
        solved |= {inner.net for inner in node.walk() if isinstance(inner, s.Inner)}
    return copied - solved


class _Drawer:
    """Writes the lines of DOT, and counts the nodes and edges in them. `to_sides` ends the arcs for `arc_ends`."""

    def __init__(self, left_out: Collection[str], to_sides: bool) -> None:
        self.left_out, self.to_sides = left_out, to_sides
        self.nodes = self.edges = 0

    def net(self, statements: Sequence[s.Node], scope: str, settings: Settings, nets: Nets) -> Iterator[str]:
        """The lines of one net. `scope` goes before its names, to keep them apart from those of other nets.

        `nets` are those that are declared around it.
        """
        nets = {**nets, **{node.name: node for node in statements if isinstance(node, s.Subnet)}}
        places = [node for node in statements if isinstance(node, s.Place)]
        transitions = [node for node in statements if isinstance(node, s.Transition)]
        parts = [node for node in statements if isinstance(node, s.Part)]
        shared = [s.Place(node.at, node.name, (), None) for node in statements if isinstance(node, s.Shared)]
        self.nodes += len(places) + len(transitions) + len(parts) + len(shared) or 1
        if self.nodes > _MOST_NODES:
            raise LimitError(f"the drawing has more than {_MOST_NODES:,} nodes. Draw an inner net's file by itself.")
        known = {} if scope else _plain_values(statements, settings)  # an inner net's are for its caller to give
        for place in sorted(places, key=lambda place: place.tokens is None):  # the layout starts from the first
            yield f"{quoted(scope + place.name)} [{_place(place, known)}]"
        for place in shared:
            yield f"{quoted(scope + place.name)} [{_place(place, {})}, style=dashed]"
        boxes = {part.name for part in parts}

        def end(place: str) -> str:
            return quoted(scope + place) + (f":{PORT}" if self.to_sides and place not in boxes else "")

        for part in parts:
            yield from self._part(part, end, nets[part.net.name])
        for transition in transitions:
            name = quoted(f"{scope}{transition.name}:")
            yield f"{name} [{_transition(transition)}]"
            arcs = list(_arcs(transition, f"{name}:{PORT if self.to_sides else 'bar:c'}", end))
            self.edges += len(arcs)
            yield from arcs
        if not (places or transitions or parts or shared):
            yield f"{quoted(scope + ':')} [shape=plaintext, label=<{text('formulas only, no places', colour=GREY)}>]"
        for inner in statements:
            if isinstance(inner, s.Subnet) and inner.name not in self.left_out:
                yield from self._cluster(inner, f"{scope}{inner.name}.", nets)

    def _part(self, part: s.Part, end: Callable[[str], str], net: s.Subnet) -> Iterator[str]:
        """One box for all the copies, with a dashed line to each place that they share."""
        shared = {node.name for node in net.statements if isinstance(node, s.Shared)}
        values = [f"{key.name} = {printer.expression(key.value)}" for key in part.keywords if key.name not in shared]
        if len(values) > _MOST_NOTES:
            values[_MOST_NOTES:] = ["…"]
        label = stacked(
            text(shortened(printer.head(part), _NAME_WIDTH), size=12),
            text(shortened(part.net.name, _NAME_WIDTH), size=10, colour=GREY),
            text(*(shortened(value, _NAME_WIDTH) for value in values), size=10, colour=BLUE),
        )
        box = end(part.name)
        yield f"{box} [{_BOX}, peripheries={2 if part.family else 1}, label=<{label}>]"
        for key in (key for key in part.keywords if key.name in shared):
            place, given = steps_of(key.value)[0].name, printer.expression(key.value)
            words = _wrapped(key.name if given == place else f"{key.name} = {given}")
            self.edges += 1
            yield f"{end(place)} -> {box} [dir=none, style=dashed, label=<{text(*words)}>]"

    def _cluster(self, net: s.Subnet, scope: str, nets: Nets) -> Iterator[str]:
        """An inner net in a frame."""
        title = f"net {net.name}"
        if net.path:
            title += f" ({shortened(net.path, _PATH_WIDTH)})"
        label = stacked(text(title, size=12, colour=INK), text(*_notes(net.statements), size=10, colour=GREY))
        yield f"subgraph {quoted('cluster ' + scope)} {{"
        yield f"  graph [label=<{label}>, {_FRAME}]"
        yield from (f"  {line}" for line in self.net(net.statements, scope, {}, nets))
        yield "}"


def _plain_values(statements: Sequence[s.Node], settings: Settings) -> dict[str, float]:
    """The values of the parameters that are given as a plain number, and so need no solving."""
    defaults = {
        node.name: node.default.value
        for node in statements
        if isinstance(node, s.Param) and isinstance(node.default, s.Literal)
    }
    return {name: value for name, value in {**defaults, **settings}.items() if type(value) is float}


def _notes(statements: Sequence[s.Node]) -> list[str]:
    """A line for each thing that shapes the net's behaviour and has no symbol."""
    notes = []
    for node in statements:
        if isinstance(node, s.Fixpoint):
            notes.append(f"fixpoint {node.name} = {printer.expression(node.body)}")
        elif isinstance(node, s.Rule) and node.kind == "halt":
            notes.append(f"halt when {printer.expression(node.condition)}")
    shown = [shortened(note, _NOTE_WIDTH) for note in notes[:_MOST_NOTES]]
    if len(notes) > _MOST_NOTES:
        shown.append(f"and {len(notes) - _MOST_NOTES:,} more")
    return shown


def _wrapped(line: str, width: int = _LABEL_WIDTH) -> list[str]:
    """The text in at most two lines, cut short if need be."""
    beginning = line[: 4 * width]  # more than two lines can show
    lines = textwrap.wrap(beginning, width, break_long_words=False, break_on_hyphens=False)
    return [shortened(each, width + _OVERHANG) for each in (*lines[:1], " ".join(lines[1:])) if each]


def _labelled(shape: str, node: s.Place | s.Transition, inside: str, below: Sequence[str]) -> str:
    """The attributes of a node with its name above the symbol, and more text below.

    One label holds it all, so that the layout keeps room for it. The rows above and below are equally high, which
    keeps the middle one in the centre of the shape.
    """
    name, bracket, family = printer.head(node).partition("[")
    above = [shortened(name, _NAME_WIDTH), *_wrapped(bracket + family)]
    height = max(4 + 12 * len(above), 2 + 11 * len(below))  # in points: a margin, and the lines in their fonts
    title = stacked(text(above[0]), text(*above[1:], size=10))
    rows = [
        (f'height="{height}" valign="bottom"', title),
        (f'height="38" width="50" port="{PORT}"', inside),
        (f'height="{height}" valign="top"', text(*below, size=10, colour=BLUE)),
    ]
    cells = "".join(f"<tr><td {style}>{content}</td></tr>" for style, content in rows)
    table = f'<table border="0" cellspacing="0" cellpadding="0">{cells}</table>'
    return f"{shape}, label=<{table}>"


def _place(place: s.Place, known: Mapping[str, float]) -> str:
    """A circle with the initial tokens, as dots or as a short text. Their expression stands below if it says more."""
    if isinstance(place, s.Schedule):
        durations = printer.expression(place.durations) + (" repeat" if place.repeats else "")
        return _labelled(f"{_CIRCLE}, width=0.46, style=dotted", place, text("1…", size=11), _wrapped(durations))
    tokens = place.tokens or s.Literal(place.at, 0.0)
    written = printer.expression(tokens)
    count = tokens.value if isinstance(tokens, s.Literal) else known.get(written)
    shown = written if count is None else printer.number(count)
    if count is not None and count in _DOTS:
        inside = text(*_DOTS[int(count)], size=13 if count == 1 else 9)
    elif len(shown) <= _TOKENS_WIDTH:
        inside = text(shown, size=11)
    else:
        inside = shown = "…"
    size = "width=0.38, peripheries=2" if place.family else "width=0.46"
    return _labelled(f"{_CIRCLE}, {size}", place, inside, [] if shown == written else _wrapped(written))


def _transition(transition: s.Transition) -> str:
    """A bar with the clauses below it. The bar tells whether the first is a rate, a delay or a weight."""
    bar = _bar(transition)
    size = f'cellpadding="0" fixedsize="true" width="{bar.width}" height="32"'
    cell = f'<td port="bar" border="1" bgcolor="{bar.fill}" {size}></td>'
    table = f'<table border="0" cellspacing="0" {size}><tr>{cell}</tr></table>'
    clauses = [re.sub("^(rate|delay|weight) ", "", clause) for clause in printer.clauses(transition)]
    return _labelled("shape=plain", transition, table, [line for clause in clauses for line in _wrapped(clause)])


def _bar(transition: s.Transition) -> _Bar:
    if transition.delay is None:
        return _IMMEDIATE if transition.immediate else _EXPONENTIAL
    return _DETERMINISTIC if getattr(transition.delay, "name", "") == "deterministic" else _GENERAL


def _arcs(transition: s.Transition, name: str, end: Callable[[str], str]) -> Iterator[str]:
    """One arc of each kind for each place. An input and an output that are equal share an arc with two heads."""
    inputs, outputs = _by_place(transition.inputs), _by_place(transition.outputs)
    for place, terms in inputs.items():
        style = []
        if outputs.get(place) == terms:
            style.append("dir=both")
        elif any(term.multiplicity is None for term in terms):  # it takes all the tokens
            style.append("arrowhead=normalnormal")
        yield _arc(end(place), name, terms, style)
    for place, terms in outputs.items():
        if inputs.get(place) != terms:
            yield _arc(name, end(place), terms, [])
    for place, terms in _by_place(transition.inhibit).items():
        beside = place in inputs or place in outputs  # Graphviz lays two arcs with no label on top of each other
        yield _arc(end(place), name, terms, ["arrowhead=odot", "arrowsize=0.9"], always_labelled=beside)


def _by_place(arcs: Iterable[s.Arc]) -> dict[str, list[s.Arc]]:
    """The arcs by the node at which they end, which for a place of a part is that part's box."""
    grouped: dict[str, list[s.Arc]] = {}
    for arc in arcs:
        grouped.setdefault(arc.member.steps[0].name if isinstance(arc, s.PartArc) else arc.place, []).append(arc)
    return grouped


def _arc(tail: str, head: str, terms: Sequence[s.Arc], style: list[str], always_labelled: bool = False) -> str:
    label = " + ".join(map(_term, terms))
    if always_labelled or label != "1":
        style = [*style, f"label=<{text(*_wrapped(label))}>"]
    return f"{tail} -> {head} [{', '.join(style)}]" if style else f"{tail} -> {head}"


def _term(arc: s.Arc) -> str:
    """The multiplicity of an arc, and the member of a family that it belongs to, as in `2 × [i + 1]`."""
    times = "all" if arc.multiplicity is None else printer.expression(arc.multiplicity)
    if isinstance(arc, s.PartArc):
        member = printer.expression(arc.member).removeprefix(arc.member.steps[0].name).removeprefix(".")
    elif arc.indices:
        member = f"[{', '.join(map(printer.expression, arc.indices))}]"
    else:
        return times
    if times == "1":
        return member
    if arc.multiplicity is None:
        return f"all {member}"
    return f"({times}) × {member}" if " " in times else f"{times} × {member}"
