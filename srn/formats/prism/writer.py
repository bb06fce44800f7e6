"""Writes a net of exponential transitions as a CTMC in the language of PRISM, which Storm reads too."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from srn.analysis.solve.request import Request
from srn.errors import LimitError
from srn.formats.guarded_net import GuardedNet, GuardedTransition, writing_for
from srn.formats.infix import QUERY, Infix, Typed, decimal
from srn.language import queries as q
from srn.statespace.explore import explore
from srn.statespace.space import StateSpace
from srn.statespace.unboundedness import Unbounded
from srn.statespace.unfold.expansion import require_exponential
from srn.statespace.unfold.terms import Ask, Inexpressible, Ref, Term, apply, labels
from srn.statespace.unfold.unfolded_net import blaming

_TOOL = "PRISM"
_MAX_MARKINGS = 2_000_000  # explored for the ranges of the places; empirical, and trades having ranges against time
_KEYWORDS = """A bool C ceil clock const ctmc ctmdp deadlock double dtmc E endinit endinvariant endmodule endobservables
endplayer endrewards endsystem F false filter floor formula func G global I init int invariant label log ma max mdp min
mod module nondeterministic observable observables of P player Pmax Pmin pomdp popta pow prob probabilistic pta R rate
rewards Rmax Rmin round S smg stochastic system true U W X"""


class _Extent(NamedTuple):
    """What exploring shows: the type of each place's variable, and whether a marking may be dead."""

    ranges: dict[str, str]
    may_die: bool


def write(request: Request, path: Path) -> tuple[dict[Path, Iterable[str]], Sequence[str]]:
    """The ranges hold only for the present values of the parameters that shape the net, so those become numbers."""
    with writing_for(_TOOL):
        require_exponential(request.net)
        net = GuardedNet(request.unfolded(), _TOOL)
        if shaping := set(labels("param", *net.counts, *(t.guard for t in net.transitions))):
            net = GuardedNet(request.unfolded(shaping), _TOOL)
        lines = [f"{line}\n" for line in _Prism(net).lines(_explore(request, net))]
    return {path: lines}, net.warnings


def _explore(request: Request, net: GuardedNet) -> _Extent:
    try:
        limit = int(request.options.max_states or _MAX_MARKINGS)
        space = StateSpace(explore(request.solution().base.flat_net, limit), limit)
    except (LimitError, Unbounded):
        net.warnings.append("the net is unbounded or large, so its places have no ranges: use an explicit engine.")
        return _Extent(dict.fromkeys(net.places, "int"), may_die=True)
    most = np.max([block.max(axis=0) for block in space.markings()], axis=0)
    ranges = {place: f"[0..{max(1, tokens)}]" for place, tokens in zip(net.places, most.tolist(), strict=True)}
    return _Extent(ranges, bool(space.dead.any()))


class _Prism(Infix):
    """One module, with a variable for each place and a command for each transition. The measures are comments."""

    KEYWORDS = _KEYWORDS.split()
    SIGNS: ClassVar = {"and": "&", "or": "|", "eq": "="}
    FORMS: ClassVar = {
        **{"true": "true", "false": "false", "place": "{}", "if": "({} ? {} : {})"},
        **{"min": "min({}, {})", "max": "max({}, {})", "floor": "floor({})", "ceil": "ceil({})"},
        **{"abs": "max({0}, -({0}))", "pow": "pow({}, {})", "sqrt": "pow({}, 0.5)"},
        **{"exp": f"pow({math.e}, {{}})", "log": f"log({{}}, {math.e})"},
    }

    def __init__(self, net: GuardedNet) -> None:
        super().__init__(net)
        self._net = net
        self._transitions = {t.label: t for t in net.transitions}
        self._rewards: dict[str, str] = {}  # the name of each, by its text
        self._measure = ""  # the one that is being written, or empty where no query may stand

    def lines(self, extent: _Extent) -> Iterator[str]:
        yield from ("// Written by srn. A variable is a place, and a command a transition.", "ctmc", "")
        for name, value in self._net.parameters.items():
            yield f"const double {self.names[Ref('param', name)]} = {decimal(value)};"
        if self._net.parameters:
            yield ""
        yield from self._module(extent)
        properties = list(self._properties())  # which gathers the rewards
        for text, name in self._rewards.items():
            yield from ("", f'rewards "{name}"', f"  true : {text};", "endrewards")
        if properties:
            yield from ("", "// The measures, for a file of properties:", *properties)

    def _module(self, extent: _Extent) -> Iterator[str]:
        yield f"module {self.fresh('net')}"
        for place, (member, tokens) in self._net.places.items():
            with blaming(member.origin):
                yield f"  {self.names[Ref('place', place)]} : {extent.ranges[place]} init {self.count(tokens).text};"
        yield ""
        yield from map(self._command, self._net.transitions)
        if extent.may_die:
            yield f"  [] {self._dead()} -> 1 : true;  // without a command, Storm drops a dead marking's rewards"
        yield "endmodule"

    def _dead(self) -> str:
        return self.truth(apply("not", apply("or", *(t.enabled for t in self._net.transitions)))).text

    def _command(self, t: GuardedTransition) -> str:
        with blaming(t.origin):
            moved = [p for p in {**t.inputs, **t.outputs} if t.inputs.get(p) != t.outputs.get(p)]
            updates = " & ".join(f"({self.names[place]}' = {self._after(t, place)})" for place in moved) or "true"
            name = self.names[Ref("transition", t.label)]
            return f"  [{name}] {self.truth(t.enabled).text} -> {self.number(t.speed).text} : {updates};"

    def _after(self, t: GuardedTransition, place: Ref) -> str:
        """The tokens in the place after a firing."""
        taken = t.inputs.get(place, 0.0)
        left = 0.0 if taken == place else apply("sub", place, taken)
        return self.count(apply("add", left, t.outputs.get(place, 0.0))).text

    def _properties(self) -> Iterator[str]:
        for measure, term in self._net.measures.items():
            with self._net.leaving_out(measure):
                self._measure = measure
                yield f'// "{self.fresh(measure)}": {self.number(term).text};'

    def reference(self, ref: Ref) -> Typed:
        """A transition fires, on average, at its speed while it is enabled."""
        if ref.kind != "transition":
            return super().reference(ref)
        t = self._transitions[ref.label]
        return self.number(apply("if", t.enabled, t.speed, 0.0))

    def query(self, ask: Ask) -> Typed:
        """A measure may do arithmetic on its queries, but one query cannot stand inside another."""
        measure = self._measure
        if not measure:
            return super().query(ask)
        self._measure = ""
        text = self._property(ask, f"{measure}_reward")
        self._measure = measure
        return Typed(text, float, QUERY)

    def _property(self, ask: Ask, reward_name: str) -> str:
        """The query in PRISM's logic, which is CSL with rewards."""
        match query := ask.query:
            case q.Probability(condition, math.inf):
                return f"S=? [ ({self.truth(condition).text}) ]"
            case q.Probability(condition, at):
                time = self.real(at).text
                return f"P=? [ F[{time},{time}] ({self.truth(condition).text}) ]"
            case q.Reach(condition, by):
                return f"P=? [ F{self._up_to(by)} ({self.truth(condition).text}) ]"
            case q.Mean(reward, at) | q.Throughput(reward, at):
                return self._expected(reward, reward_name, "S" if at == math.inf else f"I={self.real(at).text}")
            case q.Total(reward, until, before):
                if before is None:
                    return self._expected(reward, reward_name, f"C{self._up_to(until)}")
                if until == math.inf:
                    return self._expected(reward, reward_name, f"F {self.truth(before).text}")
            case q.TimeTo(condition):
                return self._expected(1.0, "time", f"F {self.truth(condition).text}")
            case q.TimeToAbsorption():
                return self._expected(1.0, "time", f"F {self._dead()}")
            case q.Windowed() | q.VarianceRate() | q.Sojourn() | q.Chance() | q.Quantile() | q.Deviation():
                pass
            case _:
                q.refuse(query, "the writer for PRISM")
        raise Inexpressible(f"`{ask.function}` here")

    def _up_to(self, time: float) -> str:
        return "" if time == math.inf else f"<={self.real(time).text}"

    def _expected(self, reward: Term, wish: str, formula: str) -> str:
        """A query of a reward, which is declared once however many ask for it."""
        text = self.number(reward).text
        if text not in self._rewards:
            self._rewards[text] = self.fresh(wish)
        return f'R{{"{self._rewards[text]}"}}=? [ {formula} ]'
