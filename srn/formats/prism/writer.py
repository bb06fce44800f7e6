"""A net of exponential transitions as a CTMC in the language of PRISM, which Storm reads too."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from srn.analysis.solve.request import Request
from srn.analysis.unfold.terms import Apply, Inexpressible, Ref, Term, apply, labels
from srn.errors import LimitError
from srn.formats.flat import FlatNet, Transition, expressing, flatten
from srn.formats.infix import Infix, Typed, decimal
from srn.statespace.explore import explore
from srn.statespace.growth import Unbounded
from srn.statespace.space import StateSpace

_TOOL = "PRISM"
_EXPLORED = 2_000_000  # markings, to find the ranges of the places
_KEYWORDS = """A bool C ceil clock const ctmc ctmdp deadlock double dtmc E endinit endinvariant endmodule endobservables
endplayer endrewards endsystem F false filter floor formula func G global I init int invariant label log ma max mdp min
mod module nondeterministic observable observables of P player Pmax Pmin pomdp popta pow prob probabilistic pta R rate
rewards Rmax Rmin round S smg stochastic system true U W X"""
# {0} is a condition or the name of a reward, and {1} the keyword's value.
_CONDITIONS = {
    "prob": "S=? [ {0} ]",
    "prob at": "P=? [ F[{1},{1}] {0} ]",
    "reach": "P=? [ F {0} ]",
    "reach by": "P=? [ F<={1} {0} ]",
}
_REWARDS = {"mean": "S", "mean at": "I={1}", "total": "C", "total until": "C<={1}", "total before": "F {1}"}


def write(request: Request, path: Path) -> tuple[dict[Path, Iterable[str]], Sequence[str]]:
    for node in request.net.transitions.values():
        with expressing(node, _TOOL):
            if node.immediate or node.delay:
                raise Inexpressible("an immediate transition" if node.immediate else "a `delay`")
    net = flatten(request, _TOOL)
    shaping = {*labels("param", *net.counts, *(t.guard for t in net.transitions))}  # the ranges depend on these
    net = flatten(request, _TOOL, shaping) if shaping else net
    return {path: [f"{line}\n" for line in _Prism(net).lines(*_explore(request, net))]}, net.warnings


def _explore(request: Request, net: FlatNet) -> tuple[dict[str, str], bool]:
    """The range of each place, and whether a marking may be dead."""
    try:
        limit = int(request.options.max_states or _EXPLORED)
        space = StateSpace(explore(request.solution().base.flat_net, limit), limit)
    except (LimitError, Unbounded):
        net.warnings.append("the net is unbounded or large, so its places have no ranges: use an explicit engine.")
        return dict.fromkeys(net.places, "int"), True
    most = np.max([block.max(axis=0) for block in space.markings()], axis=0)
    ranges = {place: f"[0..{max(1, tokens)}]" for place, tokens in zip(net.places, most.tolist(), strict=True)}
    return ranges, bool(space.dead.any())


class _Prism(Infix):
    KEYWORDS = _KEYWORDS.split()
    SIGNS: ClassVar = {"and": "&", "or": "|", "eq": "="}
    FORMS: ClassVar = {
        **{"true": "true", "false": "false", "place": "{}", "if": "({} ? {} : {})"},
        **{"min": "min({}, {})", "max": "max({}, {})", "floor": "floor({})", "ceil": "ceil({})"},
        **{"abs": "max({0}, -({0}))", "pow": "pow({}, {})", "sqrt": "pow({}, 0.5)"},
        **{"exp": f"pow({math.e}, {{}})", "log": f"log({{}}, {math.e})"},
    }

    def __init__(self, net: FlatNet) -> None:
        super().__init__(net)
        self._net, self._transitions = net, {t.label: t for t in net.transitions}
        self._rewards: dict[str, str] = {}  # the name of each, by its text
        self._measure = ""  # being written, while no query of it is

    def lines(self, ranges: dict[str, str], may_die: bool) -> Iterator[str]:
        yield from ("// Written by srn. A variable is a place, and a command a transition.", "ctmc", "")
        for name, value in self._net.parameters.items():
            yield f"const double {self.names[Ref('param', name)]} = {decimal(value)};"
        yield from [""] * bool(self._net.parameters)
        yield f"module {self.fresh('net')}"
        for place, (node, tokens) in self._net.places.items():
            with expressing(node, _TOOL):
                yield f"  {self.names[Ref('place', place)]} : {ranges[place]} init {self.count(tokens).text};"
        yield ""
        yield from map(self._command, self._net.transitions)
        if may_die:
            yield f"  [] {self._dead()} -> 1 : true;  // without a command, Storm drops a dead marking's rewards"
        yield "endmodule"
        properties = list(self._properties())
        for text, name in self._rewards.items():
            yield from ("", f'rewards "{name}"', f"  true : {text};", "endrewards")
        yield from ["", "// The measures, for a file of properties:", *properties] * bool(properties)

    def _dead(self) -> str:
        return self.truth(apply("not", apply("or", *(t.enabled for t in self._net.transitions)))).text

    def _command(self, t: Transition) -> str:
        with expressing(t.node, _TOOL):
            moved = [p for p in {**t.inputs, **t.outputs} if t.inputs.get(p) != t.outputs.get(p)]
            updates = " & ".join(f"({self.names[place]}' = {self._after(t, place)})" for place in moved) or "true"
            name = self.names[Ref("transition", t.label)]
            return f"  [{name}] {self.truth(t.enabled).text} -> {self.number(t.speed).text} : {updates};"

    def _after(self, t: Transition, place: Ref) -> str:
        taken = t.inputs.get(place, 0.0)
        left = 0.0 if taken == place else apply("sub", place, taken)
        return self.count(apply("add", left, t.outputs.get(place, 0.0))).text

    def _properties(self) -> Iterator[str]:
        for measure, term in self._net.measures.items():
            with self._net.leaving_out(measure):
                self._measure = measure
                yield f'// "{self.fresh(measure)}": {self.number(term).text};'

    def reference(self, ref: Ref) -> Typed:
        if ref.kind != "transition":
            return super().reference(ref)
        t = self._transitions[ref.label]
        return self.number(apply("if", t.enabled, t.speed, 0.0))

    def operation(self, term: Apply) -> Typed:
        measure = self._measure
        if not (measure and term.name in (*_CONDITIONS, *_REWARDS, "time_to", "mtta")):
            return super().operation(term)
        self._measure = ""
        query = self._query(term.name, term.operands, measure)
        self._measure = measure
        return Typed(query, float, -1)

    def _query(self, name: str, operands: Sequence[Term], measure: str) -> str:
        if name in ("time_to", "mtta"):
            target = self.truth(operands[0]).text if operands else self._dead()
            return f'R{{"{self._reward(1.0, "time")}"}}=? [ F {target} ]'
        given = [(self.truth if name == "total before" else self.real)(term).text for term in operands[1:]]
        if name in _CONDITIONS:
            return _CONDITIONS[name].format(f"({self.truth(operands[0]).text})", *given)
        return f'R{{"{self._reward(operands[0], f"{measure}_reward")}"}}=? [ {_REWARDS[name].format("", *given)} ]'

    def _reward(self, term: Term, wish: str) -> str:
        text = self.number(term).text
        return self._rewards.get(text) or self._rewards.setdefault(text, self.fresh(wish))
