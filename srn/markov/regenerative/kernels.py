"""The compiled loops of `following` and `projection`."""

from __future__ import annotations

from srn.runtime.native.kernel import F64, I32, I64, kernel, lengthy_kernel


@lengthy_kernel
def follow(
    size: int, origin: int, start: I64, target: I32, chance: F64, counts: int, weights: F64, floor: float,
    still: float, active: I32, vectors: F64, ends: F64, times: F64, outcome: F64,
) -> int:  # fmt: skip
    """Step a discrete chain from `origin`, on the states whose chance is above `floor`. Tells whether it came to rest.

    It is at rest when no entry changes by more than the share `still`. For each of `counts` steps, `weights` has the
    weights of the vector in `ends` and in `times`, and then their sums over all later steps. `vectors` holds two
    vectors, which are 0 before and after, and `active` two lists of states. To `outcome` are added the steps taken,
    the arcs followed and the chance dropped.
    """
    now, then, held = 0, size, 1
    active[0], vectors[origin] = origin, 1.0
    at_rest = step = arcs = 0
    while step < counts and not at_rest:
        found = 0
        for k in range(held):
            state = active[now + k]
            here = vectors[now + state]
            ends[state] += weights[4 * step] * here
            times[state] += weights[4 * step + 1] * here
            arcs += start[state + 1] - start[state]
            for arc in range(start[state], start[state + 1]):
                flow = here * chance[arc]
                if flow > 0 and vectors[then + target[arc]] == 0:
                    active[then + found] = target[arc]
                    found += 1
                vectors[then + target[arc]] += flow
        at_rest, kept = 1, 0
        for k in range(found):
            state = active[then + k]
            here = vectors[then + state]
            if here < floor:
                outcome[2] += here
                vectors[then + state] = 0.0
            else:
                active[then + kept] = state
                kept += 1
                if abs(here - vectors[now + state]) > still * here:
                    at_rest = 0
        if kept != held and kept > 0:
            at_rest = 0
        for k in range(held):
            vectors[now + active[now + k]] = 0.0
        now, then, held = then, now, kept
        step += 1
    for k in range(held):
        state = active[now + k]
        ends[state] += weights[4 * step - 2] * vectors[now + state]
        times[state] += weights[4 * step - 1] * vectors[now + state]
        vectors[now + state] = 0.0
    outcome[0] += step
    outcome[1] += arcs
    return at_rest


@kernel
def relax(size: int, start: I64, source: I32, rate: F64, inverse: F64, right: F64, sweeps: int, vector: F64) -> None:
    """Gauss-Seidel sweeps, forwards and backwards in turn, on (diagonal - rates) vector = right.

    `inverse` is that of the diagonal. It and the two vectors are complex, with the parts of each entry side by side.
    """
    for sweep in range(sweeps):
        for k in range(size):
            state = size - 1 - k if sweep % 2 else k
            real, imaginary = right[2 * state], right[2 * state + 1]
            for arc in range(start[state], start[state + 1]):
                real += rate[arc] * vector[2 * source[arc]]
                imaginary += rate[arc] * vector[2 * source[arc] + 1]
            vector[2 * state] = real * inverse[2 * state] - imaginary * inverse[2 * state + 1]
            vector[2 * state + 1] = real * inverse[2 * state + 1] + imaginary * inverse[2 * state]
