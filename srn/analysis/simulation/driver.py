"""Runs a batch of replications for one set of estimators.

It lays out the records that a kernel takes, and calls the kernel in short slices. Between them it looks at the clock,
and deals with a step that failed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from srn.analysis.simulation import errors, timing
from srn.analysis.simulation.activity import Activity, Monitor
from srn.analysis.simulation.biasing import Cycle, RareEvent, follow_biased
from srn.analysis.simulation.changes import NO_KEY
from srn.analysis.simulation.clocks import Clocks, Timeline
from srn.analysis.simulation.collecting import Collector
from srn.analysis.simulation.estimators import EstimatedNet, Estimator
from srn.analysis.simulation.observing import ANY_TRANSITION, TIME_TO, Estimators, Scores, can_stop
from srn.analysis.simulation.paths import follow
from srn.analysis.simulation.random_numbers import DISTRIBUTIONS
from srn.analysis.simulation.steps import (
    ENDED,
    FAILED,
    FIRST_FIRING,
    GOING,
    NO_FIRING,
    NO_RETURN,
    Cursor,
    Functions,
    Net,
    Transitions,
    integer,
)
from srn.analysis.simulation.summaries import Summary, Window
from srn.analysis.simulation.tallies import Tally
from srn.analysis.simulation.traces import Trace
from srn.errors import ModelError
from srn.runtime.lazy import cached_property
from srn.runtime.native.kernel import F64, I64, policy
from srn.statespace.codegen.instructions import CONSTANTS
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.records import HEADER, INDICES, NUMBER
from srn.statespace.codegen.runner import Runner

if TYPE_CHECKING:
    from srn.analysis.simulation.curves import Cutter

NO_LIMIT = 1 << 62  # on the firings of a path: more than can be run, and still a 64-bit integer

# These are empirical, and change no result. A slice grows until it takes this long, which bounds the wait for Ctrl-C.
_SLICE_SECONDS = 0.02
_FIRST_SLICE_STEPS = 64
_SLICE_GROWTH = 4
# After so many immediate firings in a row a timeless trap is sought. The search is slow, so each waits longer.
_SUSPECT_STREAK = 100_000
_SUSPECT_STREAK_PLAIN = 1_000
_STREAK_GROWTH = 16

# Members that are hashed to one column of the activity are judged as one. More columns make that rarer, and cost time
# in every round. Both numbers are empirical.
_COLUMNS_PER_MEMBER = 8
_MOST_MEMBER_COLUMNS = 4096


class Batch(NamedTuple):
    """Replications to run in each of some groups. What comes of them depends on nothing else."""

    estimators: tuple[Estimator, ...]
    key: int  # of the random numbers
    groups: range
    replications: range
    most_timed: int  # timed firings, after which a replication is cut short
    length: float = 0.0  # of a long run
    failures: tuple[str, ...] | None = None  # None without failure biasing; if none is named, they are the slow firings
    seconds: float = math.inf  # after which it is abandoned
    window: Window | None = None  # None unless the draws of its only estimator are to be summed up


class Outcome(NamedTuple):
    """What came of a batch."""

    tally: Tally
    activity: Activity  # it has no columns unless the replications were long runs
    first_random: float  # the first time at which a path depended on a random number
    events: int
    seconds: float
    is_inverted: bool = False  # whether the tally is of the opposite of the condition
    summaries: tuple[Summary, ...] = ()  # of the draws in each group


class _Function(NamedTuple):
    """A generated function, with the values that it needs in the slots of its query."""

    name: str | None
    captured: dict[int, Value]


def _integers(values: Iterable[int]) -> I64:
    return np.array(list(values), np.int64)


class Driver:
    """Holds the net's code and tables for some estimators, as the kernels take them, and calls the kernels."""

    def __init__(self, net: EstimatedNet, estimators: tuple[Estimator, ...]) -> None:
        self._flat_net = net.flat_net
        self._program = net.program
        self._measure_at = estimators[0].call(net.program).at
        self._listed = [_Function(None, {})]
        self._estimators = self._list_estimators(estimators)
        self._transitions = self._list_transitions(net)
        program, last_start = net.program, float(self._estimators.start.max())
        halts = self._number(program.halts if program.net.schedules else None, {})
        self._calendar = timing.calendar(program, net.places.schedules, halts, last_start)
        for slot, value in ((program.time_slot, 0.0), (program.rates_apart, 1.0)):
            if slot is not None:
                net.flat_net.constants[slot] = value
        self._runner = Runner(net.flat_net, [value for each in self._listed for value in each.captured.values()])
        if policy.forced != "plain":
            self._runner.compile()
        is_in_memory = self._runner.compiled and program.time_slot is not None
        self._curves = timing.CurveTable(CONSTANTS + (program.time_slot or 0) if is_in_memory else -1)
        self._functions = self._link()
        self._failed_function = integer()
        self._failed_firing = integer()
        self._slice_steps = _FIRST_SLICE_STEPS

    def _number(self, name: str | None, captured: dict[int, Value]) -> int:
        """List a function for the kernels, and return the number by which they call it."""
        if not name:
            return 0
        self._listed.append(_Function(name, captured))
        return len(self._listed) - 1

    def _list_estimators(self, estimators: tuple[Estimator, ...]) -> Estimators:
        size = len(estimators)
        table = Estimators(
            size=size,
            can_stop=0,
            kind=_integers(each.observation.kind for each in estimators),
            time=np.array([each.time for each in estimators], np.float64),
            start=np.array([each.observation.start for each in estimators], np.float64),
            rate_reward=np.zeros(size, np.int64),
            ageing_reward=np.zeros(size, np.int64),
            impulse_reward=np.zeros(size, np.int64),
            stop=np.zeros(size, np.int64),
            earner=np.full(size, ANY_TRANSITION, np.int64),
        )
        for number, estimator in enumerate(estimators):
            captured = dict(zip(estimator.call(self._program).slots, estimator.captured, strict=True))
            if reward := estimator.observation.reward:
                column = table.ageing_reward if timing.reads_time(self._program, reward) else table.rate_reward
                column[number] = self._number(reward.rate_reward, captured)
                table.impulse_reward[number] = self._number(reward.impulse_reward, captured)
                if len(reward.transitions) == 1:
                    table.earner[number] = min(reward.transitions)
            if stop := estimator.observation.stop:
                table.stop[number] = self._number(stop.rate_reward, captured)
            elif table.kind[number] == TIME_TO and timing.varies(self._program):
                table.time[number] = math.inf  # only what follows can show that a marking was dead
        return table._replace(can_stop=int(any(map(can_stop, table.kind, table.stop != 0, table.impulse_reward != 0))))

    def _list_transitions(self, net: EstimatedNet) -> Transitions:
        program = self._program
        table = Transitions(*np.zeros((len(Transitions._fields), len(program.transitions)), np.int64))
        for number, delay in program.delays.items():
            table.distribution[number] = DISTRIBUTIONS.index(delay.distribution)
            if delay.distribution == "expolynomial":  # which the kernels take as checked
                self._flat_net.delay_arguments(number, [1.0] * program.transitions[number].indices)
            table.resumes[number], table.has_servers[number] = delay.resume, delay.has_servers
            columns = table.first_argument, table.second_argument, table.third_argument
            for column, name in zip(columns, delay.arguments, strict=False):
                column[number] = self._number(name, {})
        for number, name in program.ageing_rates.items():
            table.ageing[number] = self._number(name, {})
        for transition in program.transitions:
            if transition.name in program.members:
                table.members[transition.number] = len(net.members(transition.name))
        return table

    def _link(self) -> Functions:
        """The listed functions. In machine code, the captured values lie after the program's constants in memory."""
        if not self._runner.compiled:
            nothing = np.zeros(len(self._listed), np.int64)
            return Functions([self._plain_entry(each) for each in self._listed], nothing, nothing, nothing)
        captured = _integers(len(each.captured) for each in self._listed)
        return Functions(
            entries=_integers(self._runner.entry(each.name) for each in self._listed),
            captured=captured,
            source=CONSTANTS + len(self._program.constants) + np.cumsum(captured) - captured,
            slots=_integers(CONSTANTS + min(each.captured, default=0) for each in self._listed),
        )

    def _plain_entry(self, function: _Function) -> Callable[..., float]:
        entry = self._runner.entry(function.name)

        def call(*arguments: Any) -> float:
            self._set_constants(function)
            return float(entry(*arguments))

        return call

    def _set_constants(self, function: _Function) -> None:
        """Give plain code the values that a kernel puts in the memory."""
        self._flat_net.constants.update(function.captured)
        if self._program.time_slot is not None:
            self._flat_net.constants[self._program.time_slot] = float(self._curves.curves.time[0])

    def _net(self, initial: F64) -> Net:
        """The net for one call of a kernel. The runner replaces its arrays whenever it recovers from a failure."""
        runner = self._runner
        return Net(
            successors=runner.entry(self._program.successors),
            functions=self._functions,
            transitions=self._transitions,
            calendar=self._calendar,
            curves=self._curves.curves,
            places=len(initial),
            initial=initial,
            marking=runner.marking,
            firings=runner.firings,
            memory=runner.memory,
            failed_function=self._failed_function,
            failed_firing=self._failed_firing,
        )

    def run(self, batch: Batch) -> Outcome | None:
        cursor = Cursor.at_start(batch.key, batch.groups, batch.replications, batch.most_timed)
        tally = Tally.empty(len(batch.groups), len(batch.estimators))
        if batch.failures is None:
            return self._run_unbiased(batch, cursor, tally)
        return self._run_biased(batch, cursor, tally, batch.failures)

    def _follower(
        self, start: Sequence[float], cursor: Cursor, scores: Scores, timeline: Timeline, monitor: Monitor,
        tally: Tally, kernel: Callable[..., int] = follow,
    ) -> Callable[[int], int]:  # fmt: skip
        """A function that takes so many steps along unbiased paths, and returns the kernel's status."""
        initial = np.array(start, np.float64)
        most_indices = max((transition.indices for transition in self._program.transitions), default=0)
        clocks = Clocks.none(bool(self._program.delays), most_indices)

        def advance(steps: int) -> int:
            nonlocal clocks
            clocks = clocks.with_room(len(self._runner.firings) // HEADER + 1)  # no firing's record is shorter
            net = self._net(initial)
            status = kernel(net, cursor, self._estimators, scores, timeline, clocks, monitor, tally, steps)
            return GOING if clocks.lack_room else status  # the step that failed is taken again

        return advance

    def trace(self, start: Sequence[float], key: int, paths: int) -> Trace:
        cursor = Cursor.at_start(key, range(1), range(paths), NO_LIMIT)
        scores, timeline = Scores.empty(self._estimators.size), Timeline.at_start(0.0)
        advance = self._follower(start, cursor, scores, timeline, self._monitor(1), Tally.empty(1, len(scores.value)))

        def go(steps: int) -> bool:
            status = self._runner.timed(partial(advance, steps))
            if status > ENDED:
                self._supply(status, int(cursor.events[0]))
            return status == ENDED

        return Trace(go, cursor, scores, timeline, self._runner.marking[: len(start)])

    def _run_unbiased(self, batch: Batch, cursor: Cursor, tally: Tally) -> Outcome | None:
        began = perf_counter()
        scores = Scores.empty(len(batch.estimators))
        timeline = Timeline.at_start(batch.length)
        monitor = self._monitor(len(batch.groups))
        collector = batch.window and Collector(self._flat_net, batch.estimators[0], batch.window, len(batch.groups))
        kernel = collector.follow if collector else follow
        advance = self._follower(self._flat_net.places.initial, cursor, scores, timeline, monitor, tally, kernel)
        if not self._drive(advance, cursor, began + batch.seconds):
            return None
        activity = monitor.activity if batch.length > 0 else Activity.empty(len(batch.groups), 0)
        first_random, events = float(timeline.first_random[0]), int(cursor.events[0])
        summaries = tuple(collector.summaries) if collector else ()
        return Outcome(tally, activity, first_random, events, perf_counter() - began, summaries=summaries)

    def _monitor(self, groups: int) -> Monitor:
        members = int(self._transitions.members.sum())
        member_columns = min(_MOST_MEMBER_COLUMNS, 1 << (_COLUMNS_PER_MEMBER * members).bit_length())
        columns = len(self._program.transitions) + member_columns
        return Monitor(Activity.empty(groups, columns), columns, member_columns)

    def _run_biased(self, batch: Batch, cursor: Cursor, tally: Tally, failures: tuple[str, ...]) -> Outcome | None:
        began = perf_counter()
        marking = errors.first_tangible_marking(self._flat_net)
        event = self._rare_event(marking, failures)
        initial = np.array(marking, np.float64)
        cycle = Cycle.at_start()

        def advance(steps: int) -> int:
            return follow_biased(self._net(initial), cursor, event, cycle, tally, steps)

        if not self._drive(advance, cursor, began + batch.seconds):
            return None
        activity = Activity.empty(len(batch.groups), 0)
        return Outcome(tally, activity, 0.0, int(cursor.events[0]), perf_counter() - began, bool(event.usual))

    def _rare_event(self, initial: list[float], failures: tuple[str, ...]) -> RareEvent:
        """The event of the only estimator. Where that is the probability of what holds at first, it is the opposite."""
        table = self._estimators
        counted = self._listed[table.rate_reward[0]]
        self._flat_net.constants.update(counted.captured)
        return RareEvent(
            kind=int(table.kind[0]),
            horizon=float(table.time[0]),
            condition=int(table.stop[0] or table.rate_reward[0]),
            usual=float(self._flat_net.run(counted.name, initial, [])) if counted.name else 0.0,
            failures_are_named=int(bool(failures)),
            is_named=_integers(transition.name in failures for transition in self._program.transitions),
        )

    def _drive(self, advance: Callable[[int], int], cursor: Cursor, deadline: float) -> bool:
        """Call `advance` with a number of steps until the batch ends. Returns False if the deadline comes first."""
        suspect_streak = _SUSPECT_STREAK if self._runner.compiled else _SUSPECT_STREAK_PLAIN
        while (began := perf_counter()) < deadline:
            status = self._runner.timed(partial(advance, self._slice_steps))
            if status == ENDED:
                return True
            if status != GOING:
                self._recover(status, int(cursor.events[0]))
            elif perf_counter() - began < _SLICE_SECONDS:
                self._slice_steps *= _SLICE_GROWTH
            if cursor.streak[0] > suspect_streak:
                suspect_streak *= _STREAK_GROWTH
                errors.refuse_timeless_trap(self._flat_net, self._runner.marking.tolist())
        return False

    def _recover(self, status: int, events: int) -> None:
        """Do as `_supply`, and say where a path met the error."""
        try:
            self._supply(status, events)
        except ModelError as error:
            raise errors.located(error, self._flat_net, self._runner.marking.tolist()) from error.__cause__

    def _supply(self, status: int, events: int) -> None:
        """Supply what a failed step was missing, so that it can be taken again, or raise the model's error."""
        runner, flat_net = self._runner, self._flat_net
        firing = int(self._failed_firing[0])
        if status == NO_RETURN and self._calendar.varies:
            raise self._measure_at.error(
                "`mtta` cannot tell when the net died, since a rate that reads `time` stays 0 for ever. Disable that "
                "transition with `when`, or ask for `time_to` a condition."
            )
        if status != FAILED:
            transition = runner.firings[firing + NUMBER]
            raise errors.of_status(status, flat_net, runner.marking.tolist(), transition, self._measure_at)
        function = self._listed[self._failed_function[0]]
        self._set_constants(function)
        if self._curves.curves.wanted_key[0] != NO_KEY:
            self._supply_piece(function, firing)
            return
        name = function.name
        for number, delay in self._program.delays.items():
            if delay.distribution == "discrete" and name in delay.arguments:  # any of its items may have failed
                indices = runner.firings[firing + HEADER :][: self._program.transitions[number].indices]
                flat_net.delay_arguments(number, indices.tolist())
                name = delay.arguments[0]
        runner.recover_call(events, runner.marking, name, firing - FIRST_FIRING)

    @cached_property
    def _cutter(self) -> Cutter:
        from srn.analysis.simulation.curves import Cutter

        return Cutter(self._flat_net, float(self._estimators.time.max()))

    def _supply_piece(self, function: _Function, firing: int) -> None:
        runner, curves = self._runner, self._curves.curves
        record = []
        if firing != NO_FIRING:
            record = runner.firings[firing : firing + HEADER + int(runner.firings[firing + INDICES])].tolist()
        assert function.name
        start, number = float(curves.time[0]), int(curves.wanted_piece[0])
        self._curves.file(self._cutter.piece(function.name, runner.marking.tolist(), record, start, number))
