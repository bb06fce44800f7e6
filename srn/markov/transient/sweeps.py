"""The kernels with which `resolvent.Iterated` solves x (I - Q) = b. Flows and values may have either sign."""

from __future__ import annotations

from srn.markov.rates import Arcs
from srn.runtime.native.kernel import F64, kernel

_LEAST_FLOW = 2.3e-308  # just above the subnormal numbers, on which arithmetic is slow


@kernel
def sweep_both_ways(size: int, arcs: Arcs, stay: F64, flows: F64, values: F64) -> None:
    """Symmetric Gauss-Seidel. Each state adds its flow times its `stay` to its value, and sends that much on.

    `flows` is the residual of `values`, before and after.
    """
    start, target, label, rates = arcs
    for turn in range(2 * size):
        state = turn if turn < size else 2 * size - 1 - turn
        value = flows[state] * stay[state] if abs(flows[state]) > _LEAST_FLOW else 0.0
        flows[state] = 0.0
        values[state] += value
        for arc in range(start[state], start[state + 1]):
            flows[target[arc]] += value * rates[label[arc]]


@kernel
def add_net_flows(size: int, arcs: Arcs, values: F64, high: F64, low: F64) -> None:
    """Adds `values` times Q to the sum of `high` and `low`.

    The flow on an arc is rounded once, which is like a change in the last digit of its rate. It is then moved with no
    loss (Knuth's two-sum), so fast arcs neither make nor destroy probability.
    """
    start, target, label, rates = arcs
    for state in range(size):
        value, own, rest = values[state], high[state], low[state]
        for arc in range(start[state], start[state + 1]):
            flow, other = value * rates[label[arc]], target[arc]
            total = high[other] + flow
            part = total - high[other]
            low[other] += (high[other] - (total - part)) + (flow - part)
            high[other] = total
            total = own - flow
            part = total - own
            rest += (own - (total - part)) - (flow + part)
            own = total
        high[state], low[state] = own, rest
