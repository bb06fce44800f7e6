"""The net that the calls recorded, with a formula for each part, and a warning wherever SPNP's reading is not known."""

from __future__ import annotations

from typing import NamedTuple

from srn.formats.spnp import options
from srn.formats.spnp.marking import Functions
from srn.formats.spnp.net import Given, Transition, quoted
from srn.formats.spnp.terms import Term
from srn.formats.spnp.values import Function, Number
from srn.language.source import Position


class Located(NamedTuple):
    term: Term
    at: Position


Side = tuple[tuple[str, Located], ...]


class Firing(NamedTuple):
    name: str
    at: Position
    immediate: bool
    inputs: Side
    outputs: Side
    inhibit: Side
    clauses: Side  # by their keywords


class Shape(NamedTuple):
    """Equal shapes share a state space."""

    places: Side
    transitions: tuple[Firing, ...]
    rules: Side


def shape_of(functions: Functions) -> Shape:
    c, net, terms = functions.c, functions.net, functions.c.terms
    places = tuple((name, Located(terms.of(functions.value(given)), given.at)) for name, given in net.places.items())
    ranked = {t.immediate for t in net.transitions.values() if t.priority}
    transitions = [_firing(functions, name, t, t.immediate in ranked) for name, t in net.transitions.items()]
    rules = []
    if net.restart:
        rate = Located(terms.of(functions.value(net.restart)), at := net.restart.at)
        every = tuple((name, Located(terms.make("place", name), at)) for name in net.places)
        clauses = (("rate", rate), ("when", Located(absorbing(functions), at)))
        filled = tuple(place for place in places if place[1].term is not terms.number(0))
        transitions.append(Firing("\0back to start", at, False, every, filled, (), clauses))
    elif net.halts:
        rules.append(("halt", Located(terms.negation(functions.running()), net.halts[0].at)))
    if (body := c.program.functions.get("assert")) and c.result_type("assert"):
        verdict = functions.value(Given(Function("assert"), at := c.program.at(body.node)))
        if (passes := _passes(functions, terms.of(verdict))) is not terms.true:
            rules.append(("assert", Located(passes, at)))
    return Shape(places, tuple(transitions), tuple(rules))


def _passes(functions: Functions, verdict: Term, depth: int = 0) -> Term:
    terms = functions.c.terms
    if verdict.op == "if" and depth < 8:
        condition, *branches = verdict.arguments
        return terms.choose(condition, *(_passes(functions, branch, depth + 1) for branch in branches))
    if verdict.op == "number":
        return terms.false if verdict.parts[0] == options.FAILED.value else terms.true
    return terms.make("ne", verdict, terms.of(options.FAILED))


def absorbing(functions: Functions) -> Term:
    """Among the tangible markings."""
    terms, timed = functions.c.terms, (name for name, t in functions.net.transitions.items() if not t.immediate)
    moves = terms.every(functions.running(), terms.some(*map(functions.can_fire, timed)))
    return terms.named("absorbing", terms.negation(moves))


def _firing(functions: Functions, name: str, t: Transition, ranked: bool) -> Firing:
    terms, net = functions.c.terms, functions.net
    terms.at = t.at
    clauses = {}
    if t.delay:
        clauses["delay"] = Located(terms.make(t.delay[0], *map(terms.of, t.delay[1])), t.at)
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
    return Firing(name, t.at, bool(t.immediate), inputs, outputs, inhibit, tuple(clauses.items()))


def review(functions: Functions) -> None:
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
    if net.halts[1:]:
        warnings.setdefault("a marking is taken to halt if any one of the halting conditions is 0.", net.halts[1].at)
    if net.restart:
        message = "each absorbing marking is taken to return to the initial one at this rate, in every measure."
        warnings.setdefault(message, net.restart.at)
    _review_defaults(list(net.transitions.values()), warnings)


def _constant(given: Given | None, default: float) -> float:
    return given.value.value or 0 if given and isinstance(given.value, Number) else default


def _review_defaults(transitions: list[Transition], warnings: dict[str, Position]) -> None:
    immediate, timed = ([t for t in transitions if t.immediate == kind] for kind in (True, False))
    lowest = min((_constant(t.priority, 0) for t in immediate), default=float("inf"))
    if t := next((t for t in timed if _constant(t.priority, 0) > lowest), None):
        warnings.setdefault("immediate transitions are taken to fire before timed ones of a higher priority.", t.at)
    for group in (immediate, timed):
        if any(_constant(t.priority, 2) <= 1 for t in group) and (
            t := next((t for t in group if not t.priority), None)
        ):
            warnings.setdefault("a transition with no priority is taken to have priority 0.", t.at)
    if any(t.amount for t in immediate) and (t := next((t for t in immediate if not (t.amount or t.parm)), None)):
        warnings.setdefault("an immediate transition with no weight is taken to have weight 1.", t.at)
