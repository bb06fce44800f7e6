"""Gathers the findings of `srn check`: first what the structure gives, then what the markings add."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from srn.analysis.solve.binding import Given
from srn.analysis.solve.cache import WORTH_LOOKING
from srn.analysis.solve.perturbation import Perturbation
from srn.analysis.solve.refusals import reduced_size
from srn.analysis.solve.request import Request
from srn.analysis.solve.solver import given_by
from srn.analysis.structure import markings
from srn.analysis.structure.activity import Activity
from srn.analysis.structure.bounds import Bounds
from srn.analysis.structure.calls import Call, calls
from srn.analysis.structure.conditions import Conditions, halted_markings
from srn.analysis.structure.growth import growth_notes
from srn.analysis.structure.incidence import Incidence, period_changes
from srn.analysis.structure.unused import unused_names
from srn.errors import LimitError, ModelError
from srn.language.net import CheckedNet
from srn.results.findings import Check, InnerCheck
from srn.runtime import progress
from srn.runtime.text import counted
from srn.statespace.codegen.places import family_of, label
from srn.statespace.explore import explore
from srn.statespace.graph import VANISHING, Graph
from srn.statespace.unboundedness import Unbounded
from srn.statespace.unfold.expansion import unfold_structure
from srn.statespace.unfold.invariants import minimal_invariants
from srn.statespace.untimed import is_untimed

# How far it explores unless `max_states` is given. All are empirical, and trade findings against the wait for them.
MAX_MARKINGS = 1_000_000
_MAX_MARKINGS_IN_PYTHON = 100_000  # for a net with Python functions, which cannot be compiled
_MAX_MARKINGS_INSIDE = 100_000  # for each inner net
_MOST_CALLS, _MOST_INNER = 3, 30  # that are checked: of one inner net, and in all
_MIN_MARKINGS = 1000
_MAX_WORK = 100_000_000  # markings times places and transitions
_NOTES_SHOWN = 5  # about conditions, so that a failing family does not fill the report
_UNTIMED = "the net has no rates, as every transition is immediate. So the classes count vanishing markings too."
_RACE = (
    "clocks of `delay`s run together. The markings are those of any order in which they could run out, so the delays "
    "themselves may rule some out. Such a net needs `srn simulate`."
)


def check(request: Request) -> Check:
    """The findings on the outermost net, and then on the nets inside it, breadth first."""
    top = _Checker(request, request.model.net, given_by(request.model.net, request.settings))
    found = top.run()
    inner: list[InnerCheck] = []
    notes: list[str] = []
    seen = Counter[CheckedNet]()
    pending = top.calls()
    for call in pending:
        seen[call.net] += 1
        unknown = ", ".join(f"`{each.name}`" for each in call.unknown)
        if seen[call.net] > _MOST_CALLS:
            notes.append(f"the inner net `{call.name}` was checked for the first {_MOST_CALLS} of its calls only.")
        elif len(inner) == _MOST_INNER:
            notes.append(f"only the first {_MOST_INNER} calls of inner nets were checked.")
        elif any(each not in call.given for each in call.net.captured) or any(p.must_be_set for p in call.unknown):
            notes.append(f"the inner net `{call.name}` was not checked, since it takes a solve to know {unknown}.")
        else:
            try:
                checker = _Checker(request, call.net, call.given)
                own = checker.run()
            except (ModelError, LimitError) as failure:
                notes.append(f"the inner net `{call}` could not be checked: {str(failure).splitlines()[0]}")
                continue
            assumed = [f"it takes a solve to know {unknown}, so the default stands in."] if unknown else []
            inner.append(InnerCheck(str(call), replace(own, notes=(*assumed, *own.notes))))
            pending += [each._replace(name=f"{call.name}.{each.name}") for each in checker.calls()]
    return replace(found, inner=tuple(inner), notes=(*found.notes, *dict.fromkeys(notes)))


class _Checker:
    def __init__(self, request: Request, net: CheckedNet, given: Given) -> None:
        self._request, self._net, self._given = request, net, given
        self._is_top = net is request.model.net
        self._settings = {symbol.name: value for symbol, value in given.items() if symbol.net is net}
        self._unsolved = [each for each in net.fixpoints if each not in given]
        self._limit_markings(MAX_MARKINGS)
        self._evaluation = Perturbation(request.solver.attempt, net, given).base
        self._notes: list[str] = []
        self._off: set[str] = set()

    def _limit_markings(self, default: int) -> None:
        """Set the limit, which holds for the solves of inner nets and fixpoints too."""
        self._limit = int(self._request.options.max_states or default)
        self._request.solver.use(replace(self._request.options, max_states=self._limit))

    def run(self) -> Check:
        try:
            graph = self._explore()
        except (LimitError, Unbounded) as failure:
            if isinstance(failure, Unbounded):
                self._notes += growth_notes(self._evaluation, failure)
            return replace(self._structure(), warnings=(str(failure),))
        return self._with_markings(self._structure(), graph)

    def calls(self) -> list[Call]:
        return list(calls(self._evaluation))

    def _explore(self) -> Graph:
        """The reachability graph, with the fixpoints at their solution."""
        size = len(self._evaluation.places.initial) + sum(map(len, self._members().values()))
        most = _MAX_MARKINGS_IN_PYTHON if self._evaluation.program.foreign else MAX_MARKINGS
        most = most if self._is_top else min(most, _MAX_MARKINGS_INSIDE)
        affordable = int(float(f"{_MAX_WORK / (size + 1):.1g}"))  # a round number, as a warning may print it
        self._limit_markings(max(_MIN_MARKINGS, min(most, affordable)))
        if self._unsolved:
            self._evaluation = self._request.solver.solution(self._net, self._given).base
            self._unsolved = []
            if self._evaluation.chain:
                return self._evaluation.chain.space.explored
        if (reduced := reduced_size(self._evaluation)) and reduced.markings > min(WORTH_LOOKING, self._limit):
            self._notes.append(str(reduced))
            if reduced.markings > self._limit:
                raise LimitError(
                    f"the net has {counted(reduced.markings, 'marking')}, and the limit is {self._limit:,}."
                )
        return explore(self._evaluation.flat_net, self._limit, clocks_may_race=True)

    def _members(self) -> dict[str, list[tuple[float, ...]]]:
        """The indices of each transition's members. A family whose members cannot be listed counts as one."""
        members: dict[str, list[tuple[float, ...]]] = {name: [()] for name in self._net.transitions}
        for name in members.keys() & self._evaluation.program.members.keys():
            with suppress(LimitError, ModelError):
                members[name] = list(self._evaluation.members(name))
        return members

    def _incidence(self, folded: bool) -> Incidence | None:
        """None if the net is too large."""
        with suppress(LimitError):
            return Incidence(*unfold_structure(self._evaluation, self._settings, folded))
        return None

    def _structure(self) -> Check:
        """What follows without the markings. Families too large to write out are tried with unknown indices."""
        progress.report("Finding invariants and bounds")
        places, members = self._evaluation.places, self._members()
        initial = {place: int(places.initial[at]) for place, at in places.positions.items()}
        if self._unsolved and any(place.needs_solving for place in self._net.places):
            self._notes.append("the initial marking is the one with each fixpoint at its `start`.")
        unused = unused_names(self._net, self._request.model.parsed) if self._is_top else ()  # which covers all nets
        found = Check(
            counts={"places": len(initial), "transitions": sum(map(len, members.values()))},
            invariants=(), invariants_complete=False, bounds=dict.fromkeys(initial), never_fire=(), never_change={},
            unused=tuple(unused), notes=tuple(self._notes),
        )  # fmt: skip
        written_out = self._incidence(folded=False)
        incidence = written_out or self._incidence(folded=True)
        if incidence is None:
            return found
        self._off = incidence.off
        effects = [*incidence.effects, *period_changes(places)]
        columns = (column.gains for each in effects for column in each.columns())
        invariants, is_complete = minimal_invariants(list(initial), columns)
        bounds = Bounds(initial, effects, invariants)
        touched = {place for each in effects for place in each.touched}
        return replace(
            found,
            invariants=tuple(
                {"weights": weights, "total": sum(weight * initial[place] for place, weight in weights.items())}
                for weights in invariants
            ),
            invariants_complete=is_complete and written_out is not None,
            bounds={place: bounds.most.get(place) for place in initial},
            never_fire=tuple(self._idle(each.name for each in effects if not bounds.starves(each))),
            never_change={p: n for p, n in initial.items() if p not in touched or bounds.most.get(p) == 0},
        )

    def _idle(self, firing: Iterable[str]) -> Iterator[str]:
        """The transitions of which no member is among those firing, and the members that are missing from the others.

        A member that a guard on the indices takes out of its family was never meant to fire.
        """
        names = set(firing)
        families = set(map(family_of, names))
        for name, members in self._members().items():
            if name not in families:
                yield name
            elif f"{name}[…]" not in names:
                labels = (label(name, indices) for indices in members if indices)
                yield from (member for member in labels if member not in names and member not in self._off)

    def _with_markings(self, found: Check, graph: Graph) -> Check:
        sizes, examples = markings.closed_classes(graph)
        activity = Activity(graph)
        ranges = markings.token_ranges(graph)
        dead = markings.dead(graph)
        halted = halted_markings(self._evaluation.program, graph, dead)
        conditions = Conditions(self._evaluation, self._settings)
        never_hold = sorted(conditions.never_holding(graph), key=lambda each: each["line"])
        vanishing = int(np.count_nonzero(graph.kinds == VANISHING))
        tangible = len(graph.kinds) - vanishing
        counts: Mapping[str, int] = {
            "tangible": tangible, "vanishing": vanishing, "dead": int(dead.sum()), "halted": int(halted.sum()),
            "transient": int(markings.observed(graph).sum()) - sum(sizes), "arcs": graph.rates.arcs,
        }  # fmt: skip
        races = [_RACE] if activity.clocks_race else [_UNTIMED] if is_untimed(graph.flat_net) else []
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
            notes=(*found.notes, *races, *conditions.notes[:_NOTES_SHOWN]),
        )
