"""Carries out one piece of a simulation, wherever it is sent: lays out a kernel's arrays, and runs it in slices."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple, NoReturn

import numpy as np

from srn.analysis.simulation import biasing, clocks, observing, paths, steps, troubles
from srn.analysis.simulation.chance import DISTRIBUTIONS
from srn.analysis.simulation.probes import Probe, Probed
from srn.analysis.solve.balls import Crossing
from srn.analysis.solve.request import Request, within_limits
from srn.errors import ModelError
from srn.language.source import Position
from srn.runtime.native import library
from srn.runtime.native.kernel import F64, I64, Entries, Entry, policy
from srn.statespace.codegen.instructions import CONSTANTS
from srn.statespace.codegen.operations import Fault, Value
from srn.statespace.codegen.records import HEADER
from srn.statespace.codegen.runner import Runner
from srn.statespace.graph import timed

_SLICE = 0.02  # seconds between looks at the clock, and chances for Ctrl-C
_STREAK = 100_000  # immediate firings in a row, after which a loop with no exit is sought
_MEMBER_ROWS = 4096  # members of families that are watched apart; more share rows


class Piece(NamedTuple):
    """Replications to run in each of some groups. What comes of them depends on nothing else."""

    probes: tuple[Probe, ...]
    key: int
    groups: range
    replications: range
    most_timed: int  # firings, after which a replication is cut short
    length: float = 0.0  # of a long run
    failures: tuple[str, ...] | None = None  # with failure biasing; if none is named, they are the slow firings
    seconds: float = math.inf


class Outcome(NamedTuple):
    tally: F64  # by group and probe
    watch: F64  # by group and transition
    chance: float  # the first time at which chance had a say
    events: int
    seconds: float
    inverted: bool = False  # whether the tally is of the opposite of the condition


class Walker:
    def __init__(self, request: Request) -> None:
        self._request, self.doubt = request, 0.0  # the largest relative error of a solved number that the net has used
        self._evaluation = Probed(request, self._refuse, self._cross)
        self._rigs: dict[tuple[Probe, ...], _Rig] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Walker, (self._request,)

    def _refuse(self, _: Probe) -> NoReturn:
        raise Fault(
            "a reward or a condition that uses this measure of its own net cannot be simulated. Estimate the measure "
            "first, and pass it as a parameter."
        )

    def _cross(self, crossing: Crossing) -> float:
        self.doubt = max(self.doubt, crossing.radius / abs(crossing.value) if crossing.value else 0.0)
        return 0.0 if crossing.decision else crossing.value

    def prepare(self) -> None:
        """Compile what every piece needs."""
        if policy.forced != "plain":
            library.load(library.SIMULATOR)
            self._evaluation.program.native()

    def __call__(self, piece: Piece) -> Outcome | None:
        """None if its time ran out."""
        with within_limits():
            self.prepare()
            if piece.probes not in self._rigs:
                self._rigs[piece.probes] = _Rig(self._evaluation, piece.probes)
            return self._rigs[piece.probes].run(piece)


class _Rig:
    """The net's code and tables, as the kernels take them, for some probes."""

    def __init__(self, evaluation: Probed, probes: tuple[Probe, ...]) -> None:
        self._flat_net, program = evaluation.flat_net, evaluation.program
        self._program, self._nodes = program, program.transitions
        self._initial = np.array(self._flat_net.places.initial or [0.0])
        self._functions: list[tuple[str | None, dict[int, Value]]] = [(None, {})]
        self._probes = np.array([self._probe_row(probe) for probe in probes], np.int64)
        self._transitions = np.zeros((len(self._nodes) + 1, steps.TRANSITION), np.int64)
        for number, delay in program.delays.items():
            row = [DISTRIBUTIONS.index(delay.distribution), *(self._entry(name, {}) for name in delay.arguments)]
            self._transitions[number, : len(row)] = row
        sizes = [len(evaluation.members(t.name)) if t.name in program.members else 0 for t in self._nodes]
        self._transitions[:-1, steps.BY_MEMBER] = sizes
        self._member_rows = min(_MEMBER_ROWS, 1 << (8 * sum(sizes)).bit_length())
        self._runner = Runner(self._flat_net, [value for _, bound in self._functions for value in bound.values()])
        if policy.forced != "plain":
            self._runner.compile()
        self._entries, self._bindings = self._link()

    def _entry(self, function: str | None, bound: dict[int, Value]) -> int:
        if function is None:
            return 0
        self._functions.append((function, bound))
        return len(self._functions) - 1

    def _probe_row(self, probe: Probe) -> list[int]:
        kind, reward, stop, *_ = probe.watched
        bound = dict(zip(probe.call(self._program).slots, probe.captured, strict=True))
        functions = reward and reward.rate_reward, reward and reward.impulse_reward, stop and stop.rate_reward
        earner = min(reward.transitions) if reward and len(reward.transitions) == 1 else -1
        return [kind, *(self._entry(function or None, bound) for function in functions), earner]

    def _link(self) -> tuple[Entries, I64]:
        """Probes of one query share its code, so each call first copies its own values into the query's slots."""
        bindings, spare = np.zeros((len(self._functions), 3), np.int64), CONSTANTS + len(self._program.constants)
        if not self._runner.compiled:
            return [self._plain_entry(*function) for function in self._functions], bindings
        for row, (_, bound) in zip(bindings, self._functions, strict=True):
            row[:] = len(bound), CONSTANTS + min(bound, default=0), spare
            spare += len(bound)
        return np.array([self._runner.entry(function) for function, _ in self._functions], np.int64), bindings

    def _plain_entry(self, function: str | None, bound: dict[int, Value]) -> Callable[..., float]:
        entry = self._runner.entry(function)

        def call(*arguments: Any) -> float:
            self._flat_net.constants.update(bound)
            return float(entry(*arguments))

        return call

    def run(self, piece: Piece) -> Outcome | None:
        began, groups = perf_counter(), piece.groups
        counts = np.zeros(steps.COUNTS, np.int64)
        counts[[steps.KEY, steps.GROUP, steps.LAST_GROUP]] = piece.key, groups.start, groups.stop
        counts[[steps.REPLICATION, steps.FIRST_REPLICATION]] = piece.replications.start
        counts[[steps.LAST_REPLICATION, steps.MOST_TIMED]] = piece.replications.stop, piece.most_timed
        counts[[steps.PROBES, steps.PLACES]] = len(piece.probes), len(self._initial)
        tally = np.zeros((groups.stop, len(piece.probes), steps.TALLY))
        tally[..., steps.LEAST], tally[..., steps.MOST] = math.inf, -math.inf
        rows = len(self._nodes) + self._member_rows
        watch, times = np.zeros((groups.stop, rows, clocks.WATCH)), np.zeros(clocks.TIMES)
        times[[clocks.LENGTH, clocks.CHANCE]] = piece.length, math.inf if piece.failures is None else 0.0
        trip = np.zeros(biasing.TRIP)
        if piece.failures is None:
            advance = self._plainly(piece, counts, tally, times, watch)
        else:
            advance = self._biased(piece, counts, tally, trip)
        if not self._drive(advance, counts, piece, began + piece.seconds):
            return None
        return Outcome(
            tally[groups.start :],
            watch[groups.start :, : rows * (piece.length > 0)],
            float(times[clocks.CHANCE]),
            int(counts[steps.EVENTS]),
            perf_counter() - began,
            bool(trip[biasing.INVERTED]),
        )

    def _model(self) -> tuple[Entry, Entries, F64, F64, F64, I64, I64, I64]:
        runner = self._runner
        code = runner.entry(self._program.successors), self._entries, runner.memory, runner.marking, runner.firings
        return *code, self._bindings, self._transitions, self._probes

    def _plainly(self, piece: Piece, counts: I64, tally: F64, times: F64, watch: F64) -> Callable[[int], int]:
        width = clocks.CLOCK + max((node.indices for node in self._nodes), default=0)
        shape = np.zeros(clocks.SHAPE, np.int64)
        shape[[clocks.WIDTH, clocks.MEMBER_ROWS, clocks.WATCH_ROWS]] = width, self._member_rows, watch.shape[1]
        path, running = np.zeros((len(piece.probes), observing.PATH)), np.zeros(0)
        path[:, observing.UNTIL] = [probe.time for probe in piece.probes]

        def advance(count: int) -> int:
            nonlocal running
            if missing := 2 * width * (len(self._runner.firings) // HEADER + 1) - len(running):
                running = np.append(running, np.zeros(missing))
            return paths.follow(*self._model(), self._initial, counts, tally, times, shape, running, path, watch, count)

        return advance

    def _biased(self, piece: Piece, counts: I64, tally: F64, trip: F64) -> Callable[[int], int]:
        home, row = troubles.home(self._flat_net), self._probes[0]
        self._transitions[:-1, steps.IS_FAILURE] = [node.name in (piece.failures or ()) for node in self._nodes]
        trip[[biasing.HORIZON, biasing.NAMED]] = piece.probes[0].time, bool(piece.failures)
        function, bound = self._functions[row[steps.PER_TIME]]
        self._flat_net.constants.update(bound)
        trip[biasing.INVERTED] = self._flat_net.run(function, home, []) if function else 0.0
        start = np.array(home or [0.0])
        return lambda count: biasing.follow_biased(*self._model(), start, counts, tally, trip, count)

    def _drive(self, advance: Callable[[int], int], counts: I64, piece: Piece, deadline: float) -> bool:
        count, suspect = 64, _STREAK if self._runner.compiled else _STREAK // 100
        while (began := perf_counter()) < deadline:
            status = timed(self._runner, lambda: advance(count))  # noqa: B023
            if status == steps.ENDED:
                return True
            if status != steps.GOING:
                self._mend(status, counts, piece.probes[0].call(self._program).at)
            elif perf_counter() - began < _SLICE:
                count *= 4
            if counts[steps.STREAK] > suspect:
                suspect *= 16
                troubles.refuse_trap(self._flat_net, self._runner.marking.tolist())
        return False

    def _mend(self, status: int, counts: I64, measure: Position) -> None:
        marking, at = self._runner.marking, int(counts[steps.FAILED_AT])
        function, bound = self._functions[counts[steps.FAILED_ENTRY]]
        self._flat_net.constants.update(bound)
        try:
            if status != steps.FAILED:
                raise troubles.fatal(status, self._flat_net, marking.tolist(), self._runner.firings[1 + at], measure)
            self._runner.recover_call(int(counts[steps.EVENTS]), marking, function, at)
        except ModelError as error:
            raise troubles.located(error, self._flat_net, marking.tolist()) from error.__cause__
