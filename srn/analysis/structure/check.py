"""From a model to its findings: first what the structure gives, then what the markings add."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.solve.request import Request
from srn.analysis.structure import markings
from srn.analysis.structure.activity import Activity
from srn.analysis.structure.bounds import Bounds
from srn.analysis.structure.conditions import Conditions
from srn.analysis.structure.incidence import Effect, Incidence
from srn.analysis.structure.invariants import minimal_invariants
from srn.analysis.structure.unused import unused_names
from srn.errors import LimitError, ModelError
from srn.language import syntax as s
from srn.language.net import CheckedNet
from srn.language.queries import condition_of
from srn.language.source import Position, Source
from srn.results.findings import Check
from srn.runtime import progress
from srn.statespace import revisit
from srn.statespace.codegen.places import label
from srn.statespace.codegen.questions import MeasureCall
from srn.statespace.explore import explore
from srn.statespace.graph import DEAD, VANISHING, Graph
from srn.statespace.growth import Unbounded

MAX_MARKINGS = 1_000_000  # by default
_MAX_WORK = 100_000_000  # markings times places and transitions, by default
_RACE = (
    "clocks of `delay`s run together. The markings are those of any order in which they could run out, so the delays "
    "themselves may rule some out. Such a net needs `srn simulate`."
)


def check(request: Request) -> Check:
    return _Checker(request).run()


def _halting(net: CheckedNet) -> s.Measure:
    """A measure whose condition is that a `halt` holds, so that code is written for it."""
    at, halts = Position(Source("", "halt"), 1, 1), tuple(rule.condition for rule in net.rules if rule.kind == "halt")
    values = (*(s.Literal(at, True) for _ in halts), s.Literal(at, False))
    condition = s.Cases(at, halts, values) if halts else values[0]
    return s.Measure(at, "(halt)", (), s.Call(at, "prob", (condition,), built_in=True))


class _Checker:
    def __init__(self, request: Request) -> None:
        self._halting = _halting(request.model.net)
        self._request = request = request.asking((self._halting,))
        self._net, self._settings = request.net, request.settings
        self._unsolved = [each for each in self._net.declared(s.Fixpoint) if each.name not in request.settings]
        self._limit_markings(MAX_MARKINGS)
        self._evaluation: Evaluation = request.unsolved(request.given)
        self._notes: list[str] = []
        self._off: set[str] = set()

    def _limit_markings(self, default: int) -> None:
        """For inner nets and fixpoints too."""
        self._limit = int(self._request.options.max_states or default)
        self._request.solver.use(replace(self._request.options, max_states=self._limit))

    def run(self) -> Check:
        try:
            graph = self._explore()
        except (LimitError, Unbounded) as failure:
            return replace(self._structure(), warnings=(str(failure),))
        return self._with_markings(self._structure(), graph)

    def _explore(self) -> Graph:
        size = len(self._evaluation.places.initial) + sum(map(len, self._members().values()))
        most = MAX_MARKINGS // 10 if self._evaluation.program.foreign else MAX_MARKINGS
        self._limit_markings(max(1000, min(most, int(float(f"{_MAX_WORK / (size + 1):.1g}")))))
        if self._unsolved:
            self._evaluation, self._unsolved = self._request.solution().base, []
            if self._evaluation.chain:
                return self._evaluation.chain.space.explored
        return explore(self._evaluation.flat_net, self._limit, clocks_may_race=True)

    def _members(self) -> dict[str, list[tuple[float, ...]]]:
        """Of each transition. A family whose members cannot be listed counts as one."""
        members: dict[str, list[tuple[float, ...]]] = {name: [()] for name in self._net.transitions}
        for name in members.keys() & self._evaluation.program.members.keys():
            with suppress(LimitError, ModelError):
                members[name] = list(self._evaluation.members(name))
        return members

    def _effects(self) -> tuple[list[Effect] | None, bool]:
        """None if there are too many; and whether the families were written out."""
        for folded in (False, True):
            with suppress(LimitError):
                incidence = Incidence(self._evaluation, self._settings, folded)
                self._off = incidence.off
                return incidence.effects, not folded
        return None, False

    def _structure(self) -> Check:
        progress.report("Finding invariants and bounds")
        places, members = self._evaluation.places, self._members()
        initial = {place: int(places.initial[at]) for place, at in places.positions.items()}
        if self._unsolved and any(place.needs_solving for place in self._net.declared(s.Place)):
            self._notes.append("the initial marking is the one with each fixpoint at its `start`.")
        found = Check(
            counts={"places": len(initial), "transitions": sum(map(len, members.values()))},
            invariants=(), invariants_complete=False, bounds=dict.fromkeys(initial), never_fire=(), never_change={},
            unused=tuple(unused_names(self._request.model.net, self._request.model.parsed)), notes=tuple(self._notes),
        )  # fmt: skip
        effects, is_unfolded = self._effects()
        if effects is None:
            return found
        invariants, is_complete = minimal_invariants([*initial], (c for each in effects for c, _ in each.columns()))
        bounds, touched = Bounds(initial, effects, invariants), set[str]().union(*(each.touched for each in effects))
        return replace(
            found,
            invariants=tuple(
                {"weights": weights, "total": sum(weight * initial[place] for place, weight in weights.items())}
                for weights in invariants
            ),
            invariants_complete=is_complete and is_unfolded,
            bounds={place: bounds.most.get(place) for place in initial},
            never_fire=tuple(self._idle(each.name for each in effects if not bounds.starves(each))),
            never_change={p: n for p, n in initial.items() if p not in touched or bounds.most.get(p) == 0},
        )

    def _idle(self, firing: Iterable[str]) -> Iterator[str]:
        """The transitions of which no member is among those firing, and the members that are missing from the others.

        A member that a guard on the indices takes out of its family was never meant to fire.
        """
        names = set(firing)
        families = {name.partition("[")[0] for name in names}
        for name, members in self._members().items():
            if name not in families:
                yield name
            elif f"{name}[…]" not in names:
                labels = (label(name, indices) for indices in members if indices)
                yield from (member for member in labels if member not in names and member not in self._off)

    def _with_markings(self, found: Check, graph: Graph) -> Check:
        sizes, examples = markings.closed_classes(graph)
        activity, ranges = Activity(graph), markings.token_ranges(graph)
        dead, halted = graph.kinds == DEAD, self._halted(graph)
        conditions = Conditions(self._evaluation, self._settings)
        never_hold = sorted(conditions.never_holding(graph), key=lambda each: each["line"])
        vanishing = int(np.count_nonzero(graph.kinds == VANISHING))
        tangible = len(graph.kinds) - vanishing
        counts: Mapping[str, int] = {
            "tangible": tangible, "vanishing": vanishing, "dead": int(dead.sum()), "halted": int(halted.sum()),
            "transient": tangible - sum(sizes), "arcs": graph.rates.arcs,
        }  # fmt: skip
        return replace(
            found,
            counts={**found.counts, **counts},
            never_fire=tuple(self._idle(label(name, each) for name, fired in activity.fired.items() for each in fired)),
            never_change={place: low for place, (low, high) in ranges.items() if low == high},
            explored=True,
            most_tokens={place: high for place, (_, high) in ranges.items()},
            deadlock=markings.nearest(graph, dead & ~halted),
            halt=markings.nearest(graph, halted),
            class_sizes=sizes,
            class_examples=examples,
            stiffness=activity.stiffness(),
            never_hold=tuple(never_hold),
            notes=(*found.notes, *[_RACE] * activity.clocks_race, *conditions.notes[:5]),
        )

    def _halted(self, graph: Graph) -> np.typing.NDArray[np.bool_]:
        if not (any(rule.kind == "halt" for rule in self._net.rules) and (graph.kinds == DEAD).any()):
            return np.zeros(len(graph.kinds), bool)
        questions = self._evaluation.program.questions
        call = next(each for each in questions if isinstance(each, MeasureCall) and each.node is self._halting.body)
        condition = condition_of(call.query)
        assert condition
        return revisit.tabulate(graph, condition)[0] > 0
