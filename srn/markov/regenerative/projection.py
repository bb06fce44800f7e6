"""One run of a clock from one vector of starts, in a rational Krylov space (Ruhe, 1984).

The ends and the times are functions of the generator B, applied to the starts u. Both are mixtures of resolvents
(s - B)⁻¹ u, so a space that holds those for all s along the imaginary axis holds them too.
The space grows at the shift s where it does worst
(Druskin and Simoncini, 2011), by a few sweeps on the residual there. Rough sweeps cost more vectors but no accuracy,
since B itself is projected. The work hardly depends on the stiffness, or on the length of the delay's tail.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from srn.markov.regenerative import kernels
from srn.markov.regenerative.delays import Delay, Effort
from srn.markov.regenerative.process import Sparse
from srn.markov.vectors import ROUNDOFF
from srn.runtime import progress
from srn.runtime.native.kernel import F64, I32, I64

MOST_VECTORS = 200  # empirical, as are the following
_SWEEPS = 12
_SHIFTS_A_DECADE = 2
_SHIFT_DIRECTION = 0.1 + 1j  # real shifts would say little about the other side of the imaginary axis
_SLOWEST_SHIFT = 0.1  # over the mean delay; a long tail lowers it, to that over the time with `_TAIL` of the mean left
_TAIL = 1e-2
_TAME = 1e3  # the most by which a resolvent may magnify a vector
_CHECK_EVERY, _CHECK_GROWTH = 4, 1.15  # results are compared after so many more vectors, or by this factor more
_SKETCH = 512  # random sums of entries, by which the residuals at the shifts are ranked
_TURNS = 60  # nodes for so many jumps also resolve a mode that turns several times before it fades
_UNSEEN = (1e-26, 1e-24)  # the share of the chance and the mean below which a node is left out, in either run
_SHORT_STEP, _TERMS = 0.25, 13  # of the series. Derived: the rest is below the rounding.
_SPURIOUS = 1e-6  # the growth in a mean delay above which a mode is not a stationary one that is slightly off
_HARMLESS = 1e-8  # a growth that is left alone, since it may be an error of finding the eigenvalues
_FINAL_FROM, _FINAL_ERROR = 1e-7, 1e-12  # a run that is asked for the first error aims for the second, and is kept
_NEAR = 0.1  # the relative change of the scale up to which that run serves
_ROUNDINGS = 32
_STALLED_BELOW = 1e-10  # from here on, a change that no longer falls is taken for rounding

Complex = NDArray[np.complex128]


class _Known(NamedTuple):
    starts: F64
    scale: F64
    runs: F64  # the ends and the times, not scaled
    error: float


class Projector:
    """Runs from starts that converge. Once one run is accurate, only the differences from its starts are projected."""

    def __init__(self, delay: Delay, effort: Effort) -> None:
        self._delay, self._effort = delay, effort
        self._known: _Known | None = None

    def run(self, flows: Sparse, exits: F64, starts: F64, scale: F64, error: float) -> tuple[F64, F64, float]:
        """As `_run`, from starts that are not yet scaled."""
        known = self._known
        if known is not None and len(scale) == len(known.scale) and np.allclose(scale, known.scale, _NEAR, 0.0):
            more = _run(flows, exits, (starts - known.starts) / scale, scale, self._delay, self._effort, error)
            ends, times = known.runs / scale + more[:2]
            return ends, times, known.error + more[2]
        is_final = error < _FINAL_FROM
        aim = _FINAL_ERROR if is_final else error
        ends, times, found = _run(flows, exits, starts / scale, scale, self._delay, self._effort, aim)
        self._known = _Known(starts, scale, np.array([ends, times]) * scale, found) if is_final else None
        return ends, times, found


def _run(
    flows: Sparse, exits: F64, starts: F64, scale: F64, delay: Delay, effort: Effort, error: float
) -> tuple[F64, F64, float]:
    """The ends, the times, and the error of each entry of the times and of the ends times the mean delay.

    B is `flows`, whose row i holds the rates into state i, less the diagonal `exits`. The caller scales the states so
    that all times are near 1. The `scale` is the first vector of the space, so that the projection loses no mass. The
    error is the last change as the space grew, which aims to be below `error`.
    """
    size = len(starts)
    most = min(MOST_VECTORS, size)
    arrays = flows.indptr.astype(np.int64), flows.indices.astype(np.int32), flows.data
    low = _SLOWEST_SHIFT / max(delay.mean, delay.longest(_TAIL) * _SLOWEST_SHIFT)
    offset = _offset(arrays, exits, low, 1 / delay.mean)
    high = max(float(exits.max()), 1 / (_SLOWEST_SHIFT * delay.mean))
    shifts = np.geomspace(low, high, 1 + math.ceil(_SHIFTS_A_DECADE * math.log10(high / low)))
    random = np.random.default_rng(int(effort.is_error_estimate))
    bucket, sign = np.arange(size) % _SKETCH, random.choice([-1.0, 1.0], size)
    basis, images = np.empty((most, size)), np.empty((most, size))
    sketches, small = np.zeros((2, most, _SKETCH)), np.zeros((most, most))
    if not (largest := float(np.abs(starts).max())):
        return starts, starts, 0.0
    length = largest * float(np.linalg.norm(starts / largest))
    pending, last, check, changes = [starts / length, scale / scale.max()], np.full((2, size), math.inf), 2, [math.inf]
    first = np.zeros(most)  # the starts, in the basis
    best = np.zeros((2, size)), math.inf
    for count in range(1, most + 1):
        new = count - 1
        basis[new] = _orthonormal(pending.pop(), basis[:new], random)
        images[new] = flows @ basis[new] - exits * basis[new]
        small[:count, new], small[new, :new] = basis[:count] @ images[new], images[:new] @ basis[new]
        sketches[:, new] = [np.bincount(bucket, sign * each[new], _SKETCH) for each in (basis, images)]
        if count <= 2:
            first[new] = basis[new] @ starts / length
        if count in (check, most):
            check = max(count + _CHECK_EVERY, int(count * _CHECK_GROWTH))
            with np.errstate(all="ignore"):  # a space that is too small may give anything
                both = length * _both_ways(small[:count, :count], first[:count], delay, effort) @ basis[:count]
                moved = np.nan_to_num(np.abs(both - last).max(axis=(1, 2)), nan=math.inf, posinf=math.inf)
            found, change = both[moved.argmin()], float(moved.min())
            if count == size:  # the space is whole
                change = min(change, _ROUNDINGS * ROUNDOFF * high * delay.mean * float(np.abs(found).max()))
            if change < best[1]:
                best = found, change
            if change <= error or (best[1] < _STALLED_BELOW and best[1] < min(change, changes[-1])):
                break
            changes.append(change)
            last = both
            progress.report(f"Projecting a delay: {count} vectors, changing by {change:.0e}")
        if not pending:
            tried = offset + shifts * _SHIFT_DIRECTION * 10 ** (random.uniform(-0.5, 0.5) / _SHIFTS_A_DECADE)
            shift, weights = _worst_shift(
                tried.astype(complex), small[:count, :count], first[:count], sketches[:, :count], delay.mean
            )
            parts = _parts(weights) @ images[:count] - _parts(shift * weights) @ basis[:count]
            residual, correction = starts / length + parts[0] + 1j * parts[1], np.zeros(2 * size)
            kernels.relax(size, *arrays, (1 / (exits + shift)).view(float), residual.view(float), _SWEEPS, correction)
            pending = [correction[::2], correction[1::2]]
    (ends, times), change = best
    return ends / delay.mean, times, change + _ROUNDINGS * ROUNDOFF


def _offset(arrays: tuple[I64, I32, F64], exits: F64, low: float, high: float) -> float:
    """How far to the right the shifts must lie for the resolvents to be tame, which they are from `high` on.

    In a long run of the clock, a lightly loaded queue reaches states far more often than their scale suggests.
    """
    ones, shift = np.ones(len(exits), complex).view(float), low
    while shift < high:
        found = np.zeros(len(ones))
        kernels.relax(len(exits), *arrays, (1 / (exits + shift + 0j)).view(float), ones, _SWEEPS, found)
        if shift * found.max() < _TAME:
            break
        shift *= 2
    return shift - low


def _orthonormal(vector: F64, basis: F64, random: np.random.Generator) -> F64:
    """Gram-Schmidt, repeated while much is cancelled. A vector that lies in the space gives way to a random one."""
    vector = vector / (float(np.abs(vector).max()) or 1.0)
    while True:
        before = float(np.linalg.norm(vector))
        vector = vector - (basis @ vector) @ basis
        after = float(np.linalg.norm(vector))
        if after > before / 2:
            return vector / after
        if not after > ROUNDOFF * before:
            vector = random.standard_normal(len(vector))


def _parts(vector: Complex) -> F64:
    return np.array([vector.real, vector.imag])


def _worst_shift(shifts: Complex, small: F64, first: F64, sketches: F64, mean: float) -> tuple[complex, Complex]:
    """The shift whose residual is furthest above its rounding, and the projected resolvent there.

    Times beyond the mean count less.
    """
    identity = np.eye(len(small))
    weights = np.linalg.solve(shifts[:, None, None] * identity - small, first[None, :, None])[..., 0]
    residuals = first @ sketches[0] - shifts[:, None] * (weights @ sketches[0]) + weights @ sketches[1]
    rounding = _ROUNDINGS * ROUNDOFF * np.abs(shifts[-1]) * np.linalg.norm(weights, axis=1)
    excess = (np.linalg.norm(residuals, axis=1) - rounding) * np.minimum(np.abs(shifts) * mean, 1.0)
    worst = int(excess.argmax())
    return complex(shifts[worst]), weights[worst]


def _both_ways(small: F64, first: F64, delay: Delay, effort: Effort) -> F64:
    """The functions of the projection as it is, and with its growing modes damped. Either may be the one to converge.

    Damping does harm where a repeated eigenvalue, as along a queue, only seems to grow since rounding has split it.
    """
    plain = small * delay.mean
    found, damped = _functions(plain, first, delay, effort), _without_growth(plain)
    return np.array([found, found if damped is plain else _functions(damped, first, delay, effort)])


def _functions(small: F64, first: F64, delay: Delay, effort: Effort) -> F64:
    """The ends times the mean delay, and the times, from the vector `first` under a generator times that mean."""
    size = len(small)
    matrix = np.zeros((size + 2, size + 2))  # its exponential has the first two integrals in its last columns
    matrix[:size, :size] = small
    matrix[:size, size], matrix[size, size + 1] = first, 1.0
    if delay.distribution == "uniform":
        low, high = (each / delay.mean for each in delay.arguments)
        before = np.eye(size + 2) + _mixed_change(matrix, np.array([low]), np.ones(1))
        across = _mixed_change(matrix, np.array([high - low]), np.ones(1))[:size, size:] / (high - low)
        ends, times = (before[:size, :size] @ across).T
        return np.array([ends * delay.mean, (times + before[:size, size]) * delay.mean])
    nodes, chances = delay.mixture((float(np.abs(small).max()) + 1) / delay.mean, _TURNS, effort, fine=True)
    matters = chances * np.maximum(nodes / delay.mean, 1.0) > _UNSEEN[effort.is_error_estimate]
    change = _mixed_change(matrix, nodes[matters] / delay.mean, chances[matters])
    return np.asarray(np.array([first + change[:size, :size] @ first, change[:size, size]]) * delay.mean)


def _without_growth(small: F64) -> F64:
    """No mode of a generator grows, but one of its projection may. The starts have hardly any share in such a mode.

    In a Schur form these modes come last, where they can be damped without touching the others.
    """
    if (roots := np.linalg.eigvals(small).real).max() <= _HARMLESS:
        return small
    if roots.max() > _SPURIOUS:
        _, vectors, sound = scipy.linalg.schur(small, output="complex", sort=lambda root: root.real <= _SPURIOUS)
        small = small - 2 * roots.max() * (vectors[:, sound:] @ vectors[:, sound:].conj().T).real
    return np.asarray(small - (roots[roots <= _SPURIOUS].max(initial=_HARMLESS) - _HARMLESS) * np.eye(len(small)))


def _mixed_change(matrix: F64, times: F64, chances: F64) -> F64:
    """The mean of exp(matrix t) - I over the times, which rise, by a series and then by squaring.

    Times with one mantissa lie on one run of doublings. Leaving out I keeps the digits of the slow modes.
    """
    short = _SHORT_STEP / float(np.abs(matrix).sum(axis=0).max())
    terms = [matrix * short]
    for order in range(2, _TERMS + 1):
        terms.append(terms[-1] @ matrix * (short / order))
    series, orders = np.array(terms), np.arange(1, _TERMS + 1)
    brief, mantissas = times <= short, np.frexp(times)[0]
    total: F64 = np.tensordot(chances[brief] @ (times[brief, None] / short) ** orders, series, 1)
    for mantissa in np.unique(mantissas[~brief]).tolist():
        chosen = ~brief & (mantissas == mantissa)
        time = math.ldexp(mantissa, math.frexp(short)[1] - 1)
        change = np.tensordot((time / short) ** orders, series, 1)
        for node, chance in zip(times[chosen].tolist(), chances[chosen].tolist(), strict=True):
            while time < node:
                change, time = 2 * change + change @ change, 2 * time
            total += chance * change
    return total
