"""Statements to a checked net. Every fault that shows without running the net is reported together."""

from __future__ import annotations

from collections.abc import Sequence

from srn.errors import ModelError, together
from srn.language import builtins, dependencies, indices
from srn.language import syntax as s
from srn.language.names import NameChecker
from srn.language.net import CheckedNet, Symbol


def check(statements: Sequence[s.Node], added: Sequence[s.Measure] = ()) -> CheckedNet:
    checker = _Checker()
    net = checker.declare(statements, None)
    for measure in added:
        net.added.append(Symbol(measure, net))
        net.symbols.setdefault(measure.name, net.added[-1])
    chains = {each: checker.resolve(each) for each in checker.nets}
    dependencies.analyse(chains, checker.errors)
    for each in checker.nets:
        checker.check_contexts(each)
        checker.errors += indices.check(each)
    if checker.errors:
        raise together(checker.errors)
    return net


class _Checker:
    def __init__(self) -> None:
        self.errors: list[ModelError] = []
        self.nets: list[CheckedNet] = []
        self.files: dict[int, CheckedNet] = {}  # a file that is used twice is one net

    def declare(self, statements: Sequence[s.Node], outer: CheckedNet | None) -> CheckedNet:
        net = CheckedNet(outer)
        self.nets.append(net)
        for node in statements:
            if isinstance(node, s.Rule):
                net.rules.append(node)
            elif isinstance(node, s.Transition):
                self._unique(node, net.transitions.setdefault(node.name, node))
            elif isinstance(node, s.Declaration):
                symbol = Symbol(node, net, inner=self._inner(node, net) if isinstance(node, s.Subnet) else None)
                self._unique(node, net.symbols.setdefault(node.name, symbol).node)
        return net

    def _inner(self, node: s.Subnet, net: CheckedNet) -> CheckedNet:
        if node.path is None:
            return self.declare(node.statements, net)
        if id(node.statements) not in self.files:
            self.files[id(node.statements)] = self.declare(node.statements, None)
        return self.files[id(node.statements)]

    def _unique(self, node: s.Declaration, first: s.Declaration) -> None:
        if first is not node:
            message = f"`{node.name}` is already declared on line {first.at.line}. Rename one of the two."
            self.errors.append(node.at.error(message))

    def resolve(self, net: CheckedNet) -> list[Symbol]:
        """Check every name. Returns stand-ins for what has no name: the chain, then the fixpoints' equations."""
        anywhere = next((node.at for node in net.transitions.values()), None)
        chain = Symbol(s.Declaration(anywhere, "the net"), net, needs_solving=True)  # type: ignore[arg-type]
        unnamed = [chain]
        for symbol in dict.fromkeys([*net.symbols.values(), *net.added]):
            NameChecker(symbol, chain, self.errors).declaration(symbol.node)
            if isinstance(symbol.node, s.Place):
                chain.uses[symbol] = symbol.node
            elif isinstance(symbol.node, s.Fixpoint):
                unnamed.append(Symbol(s.Declaration(symbol.node.at, symbol.name), net))
                NameChecker(unnamed[-1], chain, self.errors).expression(symbol.node.body, frozenset())
        names = NameChecker(chain, chain, self.errors)
        for transition in net.transitions.values():
            names.transition(transition)
            self._check_clauses(transition)
        for rule in net.rules:
            names.expression(rule.condition, frozenset())
        return unnamed

    def _check_clauses(self, t: s.Transition) -> None:
        def refuse(node: s.Node | None, message: str) -> None:
            if node is not None:
                self.errors.append(node.at.error(message))

        if t.immediate:
            for clause in ("rate", "delay", "servers"):
                refuse(getattr(t, clause), f"immediate `{t.name}` cannot have `{clause}`. Use `weight`, or `timed`.")
        else:
            refuse(t.weight, f"timed `{t.name}` cannot have a `weight`. Use `rate`, or `immediate`.")
            if t.delay is None and t.rate is None:
                refuse(t, f"timed `{t.name}` needs a rate. Add one, such as `rate 1`.")
            if t.delay is not None:
                refuse(t.rate or t.servers, f"`{t.name}` has a `delay`, so it cannot have `rate` or `servers`.")
                if not isinstance(t.delay, s.Call) or builtins.DELAYS.get(t.delay.name) != len(t.delay.arguments):
                    forms = "deterministic(t), uniform(a, b), erlang(k, rate), weibull(shape, scale)"
                    refuse(t.delay, f"a delay is one of {forms} or lognormal(mu, sigma).")
            if all(arc.multiplicity in (None, s.Literal(arc.at, 0.0)) for arc in t.inputs):
                refuse(t.servers, f"`servers` counts the tokens of an input arc, and `{t.name}` has none to count.")
        for arc in t.inhibit:
            if arc.multiplicity is None:
                refuse(arc, f"`all` has no meaning after `inhibit`. Write `inhibit {arc.place}`.")
        for side in (t.inputs, t.outputs):
            seen: dict[object, s.Arc] = {}
            for arc in side:
                first = seen.setdefault((arc.place, arc.indices), arc)
                if first is not arc and None in (arc.multiplicity, first.multiplicity):
                    refuse(arc, f"`all {arc.place}` cannot be combined with another term on `{arc.place}`.")

    def check_contexts(self, net: CheckedNet) -> None:
        """Check that the marking is read only where there is one."""
        for symbol in dict.fromkeys([*net.symbols.values(), *net.added]):
            node = symbol.node
            if isinstance(node, s.Measure | s.Fixpoint):
                advice = "Put it inside a measure function, such as `mean(…)` or `prob(…)`."
                self._without_marking(net, node, f"`{node.name}` has one value for all markings", advice)
            elif isinstance(node, s.Param | s.Place):
                advice = "Use parameters and constants here."
                self._without_marking(net, node, f"`{node.name}` is settled before the net runs", advice)
        for transition in net.transitions.values():
            if transition.delay:
                bound = [index.name for index in transition.family]
                if mention := net.marking_read(transition.delay, bound):
                    self.errors.append(mention.at.error("a `delay` may not read the marking. Use parameters here."))

    def _without_marking(self, net: CheckedNet, node: s.Declaration, reason: str, advice: str) -> None:
        bound: list[str] = []
        for child in node.children():
            if mention := net.marking_read(child, bound):
                what = f"`{mention.name}`" if isinstance(mention, s.Name | s.Call) else "this function"
                self.errors.append(mention.at.error(f"{what} depends on the marking, but {reason}. {advice}"))
            if isinstance(child, s.Index):
                bound.append(child.name)
