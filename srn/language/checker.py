"""Makes a checked net of statements. All the faults that show without running the net are reported together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import assert_never

from srn.errors import ModelError, together
from srn.language import ageing, builtins, dependencies, indices, quantities
from srn.language import syntax as s
from srn.language.dependencies import StandIns
from srn.language.names import NameChecker
from srn.language.net import HALTED, CheckedNet, Symbol


def check(statements: Sequence[s.Node], added: Sequence[s.Measure] = ()) -> CheckedNet:
    """The checked net, with the measures that a caller has `added`. Raises a `ModelError` that lists every fault.

    All names are declared before any is resolved, so statements may stand in any order. Only the dependencies then tell
    which definitions read the marking, so the places where that is allowed are checked last.
    """
    if not _has_parts(statements):
        return _check(statements, added)
    from srn.language import parts

    return parts.check(statements, added, _check)


def _has_parts(statements: Sequence[s.Node]) -> bool:
    pending, seen = [statements], {id(statements)}
    for each in pending:
        for node in each:
            if isinstance(node, s.Part | s.Shared):
                return True
            if isinstance(node, s.Subnet) and id(node.statements) not in seen:
                seen.add(id(node.statements))
                pending.append(node.statements)
    return False


def _check(statements: Sequence[s.Node], added: Sequence[s.Measure]) -> CheckedNet:
    checker = _Checker()
    net = checker.declare(statements, None)
    for measure in added:
        net.added.append(Symbol(measure, net))
        net.symbols.setdefault(measure.name, net.added[-1])
    stand_ins = {each: checker.resolve(each) for each in checker.nets}
    dependencies.analyse(stand_ins, checker.errors)
    for each in checker.nets:
        misplaced = ageing.check(each)
        checker.errors += misplaced
        if not misplaced:  # which would be reported again, as a reading of the marking
            checker.check_contexts(each)
        checker.errors += indices.check(each)
    if not checker.errors:  # this follows definitions into one another, which a cycle would never end
        checker.errors += [error for each in checker.nets for error in quantities.check(each)]
    if checker.errors:
        raise together(checker.errors)
    for each in checker.nets:
        _remember_halts(each)
    return net


def _remember_halts(net: CheckedNet) -> None:
    """Add the place `HALTED` if a `halt` may cease to hold as a period ends. A Python function may read anything."""
    for rule in (each for each in net.rules if each.kind == "halt" and net.schedules):
        read, seen = list[s.Node]([rule.condition]), set[Symbol]()
        for node in read:  # which grows on the way
            symbols = {symbol for _, name, _ in net.free_names(node) if (symbol := net.lookup(name))} - seen
            read += [each.node for each in symbols if each.reads_marking]
            seen |= symbols
        if any(isinstance(each, s.Schedule | s.Foreign) for node in read for each in node.walk()):
            net.symbols[HALTED] = Symbol(s.Place(rule.at, HALTED, (), None), net, reads_marking=True)


class _Checker:
    """Gathers the errors, and the nets with each before those inside it."""

    def __init__(self) -> None:
        self.errors: list[ModelError] = []
        self.nets: list[CheckedNet] = []
        self.files: dict[int, CheckedNet] = {}  # by the identity of the statements, which a file's users share

    def declare(self, statements: Sequence[s.Node], outer: CheckedNet | None) -> CheckedNet:
        """Enter the statements in a new net. Transitions have a namespace of their own."""
        net = CheckedNet(outer)
        self.nets.append(net)
        for node in map(s.as_statement, statements):
            if isinstance(node, s.Rule):
                net.rules.append(node)
            elif isinstance(node, s.Transition):
                self._unique(node, net.transitions.setdefault(node.name, node))
            else:
                symbol = Symbol(node, net)
                if isinstance(node, s.Subnet):
                    symbol.inner = self._inner(node, net)
                self._unique(node, net.symbols.setdefault(node.name, symbol).node)
        return net

    def _inner(self, node: s.Subnet, net: CheckedNet) -> CheckedNet:
        """A `net` block sees the names around it. A `use`d file sees none, so all its users share one net."""
        if node.path is None:
            return self.declare(node.statements, net)
        if id(node.statements) not in self.files:
            self.files[id(node.statements)] = self.declare(node.statements, None)
        return self.files[id(node.statements)]

    def _unique(self, node: s.Declaration, first: s.Declaration) -> None:
        if first is not node:
            message = f"`{node.name}` is already declared on line {first.at.line}. Rename one of the two."
            self.errors.append(node.at.error(message))

    def resolve(self, net: CheckedNet) -> StandIns:
        """Check every name and clause of one net, and record which symbol uses which."""
        first_transition = next((node.at for node in net.transitions.values()), None)
        behaviour = Symbol(s.Declaration(first_transition, "the net"), net, needs_solving=True)  # type: ignore[arg-type]
        equations = []
        for symbol in _symbols(net):
            NameChecker(symbol, behaviour, self.errors).statement(symbol.node)
            if isinstance(symbol.node, s.Place):
                behaviour.uses[symbol] = symbol.node
            elif isinstance(symbol.node, s.Fixpoint):
                equation = Symbol(s.Declaration(symbol.node.at, symbol.name), net)
                NameChecker(equation, behaviour, self.errors).expression(symbol.node.body, frozenset())
                equations.append(equation)
        names = NameChecker(behaviour, behaviour, self.errors)
        for transition in net.transitions.values():
            names.statement(transition)
            if transition.immediate:
                self._check_immediate(transition)
            else:
                self._check_timed(transition)
            self._check_flushes(transition)
        for rule in net.rules:
            names.statement(rule)
        return StandIns(behaviour, equations)

    def _refuse(self, node: s.Node | None, message: str) -> None:
        """Report the node, if it is there."""
        if node is not None:
            self.errors.append(node.at.error(message))

    def _check_immediate(self, t: s.Transition) -> None:
        for clause in ("rate", "delay", "servers"):
            self._refuse(getattr(t, clause), f"immediate `{t.name}` cannot have `{clause}`. Use `weight`, or `timed`.")
        if t.resume:
            self._refuse(t, f"immediate `{t.name}` has no clock to `resume`. Drop the word, or use `timed`.")

    def _check_timed(self, t: s.Transition) -> None:
        self._refuse(t.weight, f"timed `{t.name}` cannot have a `weight`. Use `rate`, or `immediate`.")
        if t.delay is None and t.rate is None:
            self._refuse(t, f"timed `{t.name}` needs a rate. Add one, such as `rate 1`.")
        if t.delay is None and t.resume:
            self._refuse(t, f"`resume` needs a `delay`. A `rate` has no memory, so drop the word from `{t.name}`.")
        if t.delay is not None:
            self._refuse(t.rate, f"`{t.name}` has a `delay`, so it cannot have `rate` too.")
            if isinstance(t.delay, s.Call) and t.delay.name == "expolynomial":
                self._check_terms(t, t.delay)
            elif not isinstance(t.delay, s.Call) or builtins.DELAYS.get(t.delay.name) != len(t.delay.arguments):
                forms = (
                    "deterministic(t), uniform(a, b), triangular(a, mode, b), discrete([times], [chances]), "
                    "erlang(k, rate), gamma(shape, rate), expolynomial([c, k, rate, a, b], …), weibull(shape, scale)"
                )
                self._refuse(t.delay, f"a delay is one of {forms} or lognormal(mu, sigma).")
        if all(arc.multiplicity in (None, s.Literal(arc.at, 0.0)) for arc in t.inputs):
            self._refuse(t.servers, f"`servers` counts the tokens of an input arc, and `{t.name}` has none to count.")

    def _check_terms(self, t: s.Transition, delay: s.Call) -> None:
        widths = {len(term.items) if isinstance(term, s.ListOf) else 0 for term in delay.arguments}
        if widths != {builtins.TERM_WIDTH} or len(delay.arguments) > builtins.MOST_TERMS:
            form = "each a list `[factor, power, rate, start, end]`"
            self._refuse(delay, f"`expolynomial` takes from 1 to {builtins.MOST_TERMS} terms, {form}.")
        indices = {index.name for index in t.family}
        index = next((each for each in delay.walk() if isinstance(each, s.Name) and each.name in indices), None)
        self._refuse(index, "an `expolynomial` is the same for a whole family. Write a transition for each density.")

    def _check_flushes(self, t: s.Transition) -> None:
        """`all p` must be the only term on its place, and cannot inhibit."""
        for arc in t.inhibit:
            if arc.multiplicity is None:
                self._refuse(arc, f"`all` has no meaning after `inhibit`. Write `inhibit {arc.place}`.")
        for side in (t.inputs, t.outputs):
            seen: dict[object, s.Arc] = {}
            for arc in side:
                first = seen.setdefault((arc.place, arc.indices), arc)
                if first is not arc and None in (arc.multiplicity, first.multiplicity):
                    self._refuse(arc, f"`all {arc.place}` cannot be combined with another term on `{arc.place}`.")

    def check_contexts(self, net: CheckedNet) -> None:
        """Check that the marking is read only where there is one."""
        declared = [symbol.node for symbol in _symbols(net)]
        for node in map(s.as_statement, [*declared, *net.transitions.values(), *net.rules]):
            match node:
                case s.Measure() | s.Fixpoint():
                    advice = "Put it inside a measure function, such as `mean(…)` or `prob(…)`."
                    self._without_marking(net, node, f"`{node.name}` has one value for all markings", advice)
                case s.Param() | s.Place():
                    advice = "Use parameters and constants here."
                    self._without_marking(net, node, f"`{node.name}` is settled before the net runs", advice)
                case s.Transition():
                    if node.delay:
                        mention = net.marking_read(node.delay, [index.name for index in node.family])
                        self._refuse(mention, "a `delay` may not read the marking. Use parameters here.")
                case s.Let() | s.Reward() | s.Rule() | s.Subnet():
                    pass  # these may read it, and an inner net is checked as a net of its own
                case _:
                    assert_never(node)

    def _without_marking(self, net: CheckedNet, node: s.Declaration, reason: str, advice: str) -> None:
        bound: list[str] = []
        for child in node.children():
            if mention := net.marking_read(child, bound):
                what = f"`{mention.name}`" if isinstance(mention, s.Name | s.Call) else "this function"
                self.errors.append(mention.at.error(f"{what} depends on the marking, but {reason}. {advice}"))
            if isinstance(child, s.Index):
                bound.append(child.name)


def _symbols(net: CheckedNet) -> list[Symbol]:
    """The declared symbols and the added measures, each once."""
    return list(dict.fromkeys([*net.symbols.values(), *net.added]))
