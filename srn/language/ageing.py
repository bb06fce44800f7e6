"""Checks that only rates read `time`: those of transitions, and those at which rewards are earned."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from srn.errors import ModelError
from srn.language import builtins
from srn.language import syntax as s
from srn.language.net import CheckedNet

_IN_THE_RATE = "Put the condition in the rate, as in `rate if time < 5 then 2 else 0`, or declare a `schedule`."
_IN_A_MEASURE = "Give the time to the measure, as in `prob(c, at=5)` or `reach(c, from=2, by=5)`."
_PER_FIRING = "Earn it per unit of time instead: the amount times the rate of the transition, while that is enabled."
_BY_PERIODS = "A `schedule` can be read wherever a place can."


def check(net: CheckedNet) -> list[ModelError]:
    """The faults. It also notes in the net which rates read `time`."""
    checker = _Checker(net)
    for node in net.transitions.values():
        checker.transition(node)
    for rule in net.rules:
        checker.forbid([rule.condition], (), f"the condition of `{rule.kind}`", _BY_PERIODS)
    for symbol in dict.fromkeys([*net.symbols.values(), *net.added]):
        checker.declaration(symbol.node)
    for call, bound in net.queries:
        checker.query(call, bound)
    return list({str(error): error for error in checker.errors}.values())


class _Checker:
    def __init__(self, net: CheckedNet) -> None:
        self._net = net
        self.errors: list[ModelError] = []

    def forbid(self, nodes: Iterable[s.Node | None], bound: Collection[str], where: str, advice: str) -> None:
        for node in nodes:
            if node and (mention := self._net.time_read(node, bound)):
                assert isinstance(mention, s.Name | s.Call)
                through = "" if self._net.is_time(mention) else f"`{mention.name}` reads `time`, but "
                rule = f"only the rate of a transition or of a reward may read `time`, and this is {where}."
                self.errors.append(mention.at.error(f"{through}{rule} {advice}"))

    def _allow(self, node: s.Node, bound: Collection[str]) -> bool:
        """Whether this rate reads `time`."""
        mention = self._net.time_read(node, bound)
        self._net.time_mention = self._net.time_mention or mention
        if mention:
            self._inner_nets(node, bound)
        return mention is not None

    def _inner_nets(self, node: s.Node, bound: Collection[str]) -> None:
        hidden = [*bound, *(index.name for index in node.walk() if isinstance(index, s.Index))]
        inner = (each for each in node.walk() if isinstance(each, s.Inner))
        self.forbid(inner, hidden, "an argument of an inner net", _BY_PERIODS)

    def transition(self, node: s.Transition) -> None:
        bound = [index.name for index in node.family]
        if node.rate and self._allow(node.rate, bound):
            self._net.ageing.append(node.name)
        self.forbid([node.when], bound, "a guard", _BY_PERIODS if node.immediate else _IN_THE_RATE)
        self.forbid([node.delay], bound, "a `delay`", "Write its hazard as a `rate`, or use parameters here.")
        self.forbid([*node.inputs, *node.outputs, *node.inhibit], bound, "an arc", _BY_PERIODS)
        self.forbid(node.family, bound, "the range of a family", _BY_PERIODS)
        clauses = {"servers": node.servers, "weight": node.weight, "priority": node.priority}
        for word, clause in clauses.items():
            self.forbid([clause], bound, f"the `{word}` of a transition", _BY_PERIODS)

    def declaration(self, node: s.Declaration) -> None:
        if isinstance(node, s.Reward):
            self._earnings(node.parts, ())
        elif isinstance(node, s.Let):
            if self._net.symbols[node.name].reads_time:
                self._inner_nets(node.body, node.formals or ())
        elif not isinstance(node, s.Subnet):
            bound = [child.name for child in node.children() if isinstance(child, s.Index)]
            advice = _IN_A_MEASURE if isinstance(node, s.Measure) else "Name it with `let`, and use that in a rate."
            self.forbid(node.children(), bound, f"a {node.noun}", advice)

    def _earnings(self, parts: Iterable[s.Earning], bound: Collection[str]) -> None:
        for part in parts:
            if part.transition:
                self.forbid([part.amount], [*bound, *part.formals], "an amount for each firing", _PER_FIRING)
            else:
                self._allow(part.amount, bound)

    def query(self, call: s.Call, bound: Collection[str]) -> None:
        given: list[s.Node] = [*call.arguments, *(key.value for key in call.keywords if key.name != "order")]
        if call.arguments and builtins.QUERIES[call.name].observes == "reward":
            reward = given.pop(0)
            if isinstance(reward, s.Earnings):
                self._earnings(reward.parts, bound)
            else:
                self._allow(reward, bound)
        if call.name != "throughput" or not (call.arguments and self._net.is_time(call.arguments[0])):
            self.forbid(given, bound, f"an argument of `{call.name}`", _IN_A_MEASURE)
