"""Gives each part of a recorded net its formula, and warns wherever SPNP's reading of the net is not known."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from srn.formats.spnp import options
from srn.formats.spnp.marking import MarkingFunctions
from srn.formats.spnp.net import Argument, RecordedTransition, quoted
from srn.formats.spnp.terms import Term
from srn.formats.spnp.values import Function, Number
from srn.language.source import Position

_DEEPEST_VERDICT = 8  # nested choices in `assert` that are rewritten as conditions; empirical, as each level recurses


class Located(NamedTuple):
    """A formula with the position of the call that uses it. A shared term has only that of its first use."""

    term: Term
    at: Position


Side = tuple[tuple[str, Located], ...]  # formulas by the name of a place, or by a keyword of srn's language


class ShapedTransition(NamedTuple):
    name: str
    at: Position
    immediate: bool
    inputs: Side
    outputs: Side
    inhibit: Side
    clauses: Side


class Shape(NamedTuple):
    """A whole net in formulas. Equal shapes share a state space."""

    places: Side
    transitions: tuple[ShapedTransition, ...]
    rules: Side


def shape_of(functions: MarkingFunctions) -> Shape:
    """The net as the variables stand. The places hold their initial tokens."""
    net, terms = functions.net, functions.c.terms
    places = tuple((name, Located(terms.of(functions.value(given)), given.at)) for name, given in net.places.items())
    ranked = {t.immediate for t in net.transitions.values() if t.priority}
    transitions = [_transition(functions, name, t, t.immediate in ranked) for name, t in net.transitions.items()]
    rules = []
    if net.restart:
        transitions.append(_restart(functions, net.restart, places))
    elif net.halts:
        rules.append(("halt", Located(terms.negation(functions.running()), net.halts[0].at)))
    if assertion := _assertion(functions):
        rules.append(("assert", assertion))
    return Shape(places, tuple(transitions), tuple(rules))


def _restart(functions: MarkingFunctions, given: Argument, places: Side) -> ShapedTransition:
    """The transition of `FOP_ABS_RET_M0`. In an absorbing marking it takes all tokens, and puts the initial ones."""
    terms, at = functions.c.terms, given.at
    rate = Located(terms.of(functions.value(given)), at)
    every = tuple((name, Located(terms.make("place", name), at)) for name, _ in places)
    clauses = (("rate", rate), ("when", Located(absorbing(functions), at)))
    filled = tuple((name, tokens) for name, tokens in places if tokens.term is not terms.number(0))
    return ShapedTransition("\0back to start", at, False, every, filled, (), clauses)  # no C string has this name


def _assertion(functions: MarkingFunctions) -> Located | None:
    """The condition that the file's `assert` puts on each marking, unless it has none or that always holds."""
    c = functions.c
    if "assert" not in c.program.functions or not c.result_type("assert"):
        return None
    at = c.program.at(c.program.functions["assert"].node)
    passes = _passes(functions, c.terms.of(functions.value(Argument(Function("assert"), at))))
    return None if passes is c.terms.true else Located(passes, at)


def _passes(functions: MarkingFunctions, verdict: Term, depth: int = 0) -> Term:
    """The condition that a verdict is not `RES_ERROR`, where possible without the codes that stand for verdicts."""
    terms = functions.c.terms
    if verdict.op == "if" and depth < _DEEPEST_VERDICT:
        condition, *branches = verdict.arguments
        return terms.choose(condition, *(_passes(functions, branch, depth + 1) for branch in branches))
    if verdict.op == "number":
        return terms.false if verdict.parts[0] == options.FAILED.value else terms.true
    return terms.make("ne", verdict, terms.of(options.FAILED))


def absorbing(functions: MarkingFunctions) -> Term:
    """The condition that a tangible marking is absorbing: the net halts, or no timed transition can fire."""
    terms = functions.c.terms
    timed = (name for name, t in functions.net.transitions.items() if not t.immediate)
    moves = terms.every(functions.running(), terms.some(*map(functions.can_fire, timed)))
    return terms.named("absorbing", terms.negation(moves))


def _transition(functions: MarkingFunctions, name: str, t: RecordedTransition, ranked: bool) -> ShapedTransition:
    """The formulas of one transition. It is `ranked` if any of its kind, timed or immediate, has a priority."""
    terms, net = functions.c.terms, functions.net
    terms.at = t.at
    clauses = {}
    if t.delay:
        clauses["delay"] = Located(terms.make(t.delay.distribution, *map(terms.of, t.delay.arguments)), t.at)
    elif (amount := terms.of(functions.amount(t))) is not terms.number(1) or not t.immediate:
        clauses["weight" if t.immediate else "rate"] = Located(amount, t.amount.at if t.amount else t.at)
    if ranked:
        priority = terms.of(functions.value(t.priority)) if t.priority else terms.number(0)
        clauses["priority"] = Located(priority, t.at)
    guard = functions.condition(functions.value(t.guard)) if t.guard else terms.true
    if (guard := terms.every(functions.running() if net.restart else terms.true, guard)) is not terms.true:
        clauses["when"] = Located(guard, t.guard.at if t.guard else t.at)
    inputs, outputs, inhibit = (
        tuple((place, Located(terms.of(functions.multiplicity(arc)), arc.at)) for place, arc in t.arcs[side].items())
        for side in "ioh"
    )
    return ShapedTransition(name, t.at, bool(t.immediate), inputs, outputs, inhibit, tuple(clauses.items()))


def review(functions: MarkingFunctions) -> None:
    """Refuse an unfinished net, and say which reading is taken of each open point that this net touches."""
    net, warnings = functions.net, functions.c.warnings
    for name, t in net.transitions.items():
        if not (t.immediate or t.amount):
            raise t.at.error(f"{quoted(name)} has no rate. Give it one with `rateval`, or a weight with `probval`.")
        if t.parm is not None and t.amount and (t.delay or isinstance(t.amount.value, Function)):
            raise t.amount.at.error(f"{quoted(name)} also has `useparm`, and it is not known how SPNP joins the two.")
        if t.parm is not None and t.amount and _constant(t.amount, 1) != 1:
            message = f"`useparm` is taken to replace this number of {quoted(name)}, not to multiply it."
            warnings.setdefault(message, t.amount.at)
        for arc in t.arcs["h"].values():
            if not _constant(arc, 1) or isinstance(arc.value, Function):
                warnings.setdefault(
                    "where an inhibitor arc has multiplicity 0, it is taken to inhibit nothing.", arc.at
                )
    if len(net.halts) > 1:
        warnings.setdefault("a marking is taken to halt if any one of the halting conditions is 0.", net.halts[1].at)
    if net.restart:
        message = "each absorbing marking is taken to return to the initial one at this rate, in every measure."
        warnings.setdefault(message, net.restart.at)
    _review_defaults(list(net.transitions.values()), warnings)


def _constant(given: Argument | None, default: float) -> float:
    """The value of an argument, or `default` if it is missing or is a function."""
    if given and isinstance(given.value, Number):
        return given.value.value or 0
    return default


def _review_defaults(transitions: list[RecordedTransition], warnings: dict[str, Position]) -> None:
    """Warn of a default priority or weight only where another default would give another net."""

    def warn(message: str, concerned: Iterable[RecordedTransition]) -> None:
        for t in concerned:
            warnings.setdefault(message, t.at)

    immediate = [t for t in transitions if t.immediate]
    timed = [t for t in transitions if not t.immediate]
    lowest = min((_constant(t.priority, 0) for t in immediate), default=math.inf)
    higher = (t for t in timed if _constant(t.priority, 0) > lowest)
    warn("immediate transitions are taken to fire before timed ones of a higher priority.", higher)
    for group in (immediate, timed):
        if any(_constant(t.priority, math.inf) <= 1 for t in group):  # a default of 1 would then order them otherwise
            warn("a transition with no priority is taken to have priority 0.", (t for t in group if not t.priority))
    if any(t.amount for t in immediate):
        unweighted = (t for t in immediate if not (t.amount or t.parm))
        warn("an immediate transition with no weight is taken to have weight 1.", unweighted)
