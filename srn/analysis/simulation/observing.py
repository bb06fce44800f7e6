"""What the probes earn along a path, and when each has seen enough."""

from __future__ import annotations

from srn.analysis.simulation.clocks import EARLY, FLOW, NOW, OPEN, WARM, passes
from srn.analysis.simulation.steps import (
    AT,
    EARNER,
    ENDED,
    FAILED,
    GOING,
    KIND,
    LONG_RUN,
    PER_FIRING,
    PER_TIME,
    PROBE,
    PROBES,
    REACH,
    STOP,
    TIME_TO,
    TOTAL,
    evaluate,
)
from srn.runtime.native.kernel import F64, I64, Entries, helper
from srn.statespace.codegen.records import NUMBER

# A row of `path`, for one probe: its time, its state, what it has earned, and what it earns in this step.
UNTIL, STATE, VALUE, EARLY_VALUE, EARNS, GAINS, PATH = range(7)
DONE, LIVE, FIRING = range(3)  # the last: its time has come, and it waits for what one more firing earns


@helper
def _close(path: F64, row: int, shape: I64) -> None:
    path[row + STATE] = DONE
    shape[OPEN] -= 1


@helper
def stop_probes(
    entries: Entries, memory: F64, marking: F64, firings: F64, bindings: I64, probes: I64,
    counts: I64, shape: I64, path: F64,
) -> int:  # fmt: skip
    """Close the probes that end in this tangible marking."""
    for probe in range(counts[PROBES]):
        row, stop, kind = probe * PATH, probes[probe * PROBE + STOP], probes[probe * PROBE + KIND]
        if path[row + STATE] == FIRING:
            _close(path, row, shape)
        elif path[row + STATE] == LIVE and stop:
            holds = evaluate(entries, bindings, stop, memory, marking, firings, 1, counts)
            if holds != holds:
                return FAILED
            if holds:
                path[row + VALUE] += 1.0 if kind == REACH else 0.0
                _close(path, row, shape)
        elif path[row + STATE] == LIVE and kind == TIME_TO and not firings[0]:
            _close(path, row, shape)
    return GOING if shape[OPEN] else ENDED


@helper
def observe(
    entries: Entries, memory: F64, marking: F64, firings: F64, bindings: I64, probes: I64,
    counts: I64, path: F64, tangible: bool, then: float, record: int,
) -> int:  # fmt: skip
    """Note what each probe earns in this marking until the time `then`, and by the firing of `record` if not 0."""
    for probe in range(counts[PROBES]):
        row, about = probe * PATH, probe * PROBE
        earns = 1.0 if tangible and probes[about + KIND] == TIME_TO else 0.0
        gains = 0.0
        state = path[row + STATE]
        if state == FIRING or (state == LIVE and (probes[about + KIND] != AT or passes(then, path[row + UNTIL]))):
            if tangible and probes[about + PER_TIME]:
                earns = evaluate(entries, bindings, probes[about + PER_TIME], memory, marking, firings, 1, counts)
            entry, earner = probes[about + PER_FIRING], probes[about + EARNER]
            if entry and record and earns == earns and (earner < 0 or earner == firings[record + NUMBER]):
                gains = evaluate(entries, bindings, entry, memory, marking, firings, record, counts)
            if earns != earns or gains != gains:
                return FAILED
        path[row + EARNS], path[row + GAINS] = earns, gains
    return GOING


@helper
def earn(probes: I64, counts: I64, times: F64, shape: I64, path: F64, wait: float, early: float, late: float) -> None:
    now = times[NOW]
    then = now + wait
    for probe in range(counts[PROBES]):
        row, kind = probe * PATH, probes[probe * PROBE + KIND]
        earns, gains = path[row + EARNS], path[row + GAINS]
        if path[row + STATE] == FIRING:
            path[row + VALUE] += times[FLOW] * gains
        elif path[row + STATE] == LIVE:
            over = passes(then, path[row + UNTIL])
            if kind == LONG_RUN:
                path[row + VALUE] += earns * late + (gains if then > times[WARM] and not over else 0.0)
                path[row + EARLY_VALUE] += earns * early + (gains if times[EARLY] < then <= times[WARM] else 0.0)
            elif kind in (TOTAL, TIME_TO):
                span = max(0.0, path[row + UNTIL] - now) if over else wait
                path[row + VALUE] += (earns * span if earns else 0.0) + (0.0 if over else gains)
            elif kind == AT and over:
                path[row + VALUE] = earns + times[FLOW] * gains
            if over and kind == AT and probes[probe * PROBE + PER_FIRING] and times[FLOW]:
                path[row + STATE] = FIRING
            elif over:
                _close(path, row, shape)
