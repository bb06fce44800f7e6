"""Writes a net of exponential transitions as a CTMC in the language of PRISM, which Storm reads too."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from srn.analysis.solve.request import Request
from srn.formats.guarded_net import GuardedNet, GuardedTransition, writing_for
from srn.formats.infix import QUERY, Typed, decimal
from srn.formats.prism.expressions import Expressions
from srn.formats.prism.extent import Extent, find_extent, shaping_parameters
from srn.language import queries as q
from srn.statespace.unfold.expansion import require_exponential
from srn.statespace.unfold.terms import Ask, Inexpressible, Ref, Term, apply, is_known
from srn.statespace.unfold.unfolded_net import blaming

_TOOL = "PRISM"


def write(request: Request, path: Path) -> tuple[dict[Path, Iterable[str]], Sequence[str]]:
    """The ranges hold only for the present values of the parameters that shape the net, so those become numbers."""
    with writing_for(_TOOL):
        require_exponential(request.net)
        net = GuardedNet(request.unfolded(), _TOOL)
        if shaping := shaping_parameters(net):
            net = GuardedNet(request.unfolded(shaping), _TOOL)
        lines = [f"{line}\n" for line in _Prism(net, find_extent(request, net)).lines()]
    return {path: lines}, net.warnings


class _Prism(Expressions):
    """One module, with a variable for each place and a command for each transition. The measures are comments."""

    def __init__(self, net: GuardedNet, extent: Extent) -> None:
        super().__init__(net, extent)
        self._net = net
        self._transitions = {t.label: t for t in net.transitions}
        self._rewards: dict[str, str] = {}  # the name of each, by its text
        self._measure = ""  # the one that is being written, or empty where no query may stand

    def lines(self) -> Iterator[str]:
        yield from ("// Written by srn. A variable is a place, and a command a transition.", "ctmc", "")
        for name, value in self._net.parameters.items():
            yield f"const double {self.names[Ref('param', name)]} = {decimal(value)};"
        if self._net.parameters:
            yield ""
        yield from self._module()
        properties = list(self._properties())  # which gathers the rewards
        for text, name in self._rewards.items():
            yield from ("", f'rewards "{name}"', f"  true : {text};", "endrewards")
        if properties:
            yield from ("", "// The measures, for a file of properties:", *properties)

    def _module(self) -> Iterator[str]:
        yield f"module {self.fresh('net')}"
        for place, (member, tokens) in self._net.places.items():
            with blaming(member.origin):
                most = self.extent.most.get(place)
                kind = "int" if most is None else f"[0..{self.count(float(most)).text}]"
                yield f"  {self.names[Ref('place', place)]} : {kind} init {self.count(tokens).text};"
        if not self._net.places:
            yield f"  {self.fresh('unused')} : [0..1] init 0;  // a model must have a variable"
        yield ""
        yield from map(self._command, self._net.transitions)
        if self.extent.may_die:
            yield f"  [] {self._dead()} -> 1 : true;  // without a command, Storm drops a dead marking's rewards"
        yield "endmodule"

    def _dead(self) -> str:
        return self.truth(apply("not", apply("or", *(t.enabled for t in self._net.transitions)))).text

    def _command(self, t: GuardedTransition) -> str:
        with blaming(t.origin):
            moved = [p for p in {**t.inputs, **t.outputs} if t.inputs.get(p) != t.outputs.get(p)]
            updates = " & ".join(f"({self.names[p]}' = {self.count(_after(t, p)).text})" for p in moved) or "true"
            guard = self.truth(apply("and", t.enabled, *(each for p in moved for each in self._in_range(t, p))))
            name = self.names[Ref("transition", t.label)]
            return f"  [{name}] {guard.text} -> {self.number(t.speed).text} : {updates};"

    def _in_range(self, t: GuardedTransition, place: Ref) -> Iterator[Term]:
        """The conditions that the firing leaves a place within its range. They hold in every marking that is reached.

        PRISM's symbolic engines reject a command that could leave a range, even from a marking that is never reached.
        """
        if (most := self.extent.most.get(place.label)) is None:
            return
        taken, given = t.inputs.get(place, 0.0), t.outputs.get(place, 0.0)
        if is_known(taken) and is_known(given):
            if given > taken:
                yield apply("le", place, most - given + taken)
            return
        after = _after(t, place)
        if self.extent.range_of(after).high > most:
            yield apply("le", after, float(most))
        if self.extent.range_of(given).low < 0:
            yield apply("ge", after, 0.0)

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
        """A query of a reward. PRISM refuses one below 0, so if it could be, the loss is taken from the gain."""
        if self.extent.range_of(reward).low >= 0:
            return self._of_reward(reward, wish, formula)
        gain = self._of_reward(apply("max", reward, 0.0), f"{wish}_gain", formula)
        loss = self._of_reward(apply("max", apply("neg", reward), 0.0), f"{wish}_loss", formula)
        return f"({gain}) - ({loss})"

    def _of_reward(self, reward: Term, wish: str, formula: str) -> str:
        """A reward is declared once, however many ask for it."""
        text = self.number(reward).text
        if text not in self._rewards:
            self._rewards[text] = self.fresh(wish)
        return f'R{{"{self._rewards[text]}"}}=? [ {formula} ]'


def _after(t: GuardedTransition, place: Ref) -> Term:
    """The tokens in the place after a firing."""
    taken = t.inputs.get(place, 0.0)
    left = 0.0 if taken == place else apply("sub", place, taken)
    return apply("add", left, t.outputs.get(place, 0.0))
