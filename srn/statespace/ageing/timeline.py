"""The functions of time of one net, as the solver asks for them: cell by cell, and never across a jump."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from srn.language.source import Position
from srn.markov.varying.chain import Cell
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64
from srn.runtime.text import show
from srn.statespace.ageing import pieces
from srn.statespace.codegen.operations import Fault, amount, finite
from srn.statespace.unfold.ranges import Range
from srn.statespace.unfold.terms import Term, is_known

# These are empirical.
_FIRST_INSTANT = 1e-40  # at which the decisions of the first piece are taken
_NEAR_ZERO = 1e-20  # within which a pole is taken to lie at 0
_SHORTEST = 1e-290  # cell
_AFTER_A_JUMP = 4  # units in the last place, within which rounding may blur it
_SHORTEST_IN_ULPS = 16
_SHRINKING = 3.0  # of a cell that is too wild
_LOOKING_AHEAD = 16  # cells, for the end of a piece
_BELOW_ZERO = 1e-12  # of its largest sample, by which rounding may leave a rate negative
_SAMPLES = (1 + np.arange(1, 49) * (math.sqrt(5) - 1) / 2 % 1).tolist()  # from 1 to 2, in step with no period
_HUGE = 1e100  # stands for an integral that has no bound


class Shape(NamedTuple):
    """`subject` names the first rate that has this shape, and `factor` is its constant."""

    term: Term
    is_rate: bool  # of a transition, so that it must not be negative
    factor: float
    subject: str
    at: Position | None


class _Piece(NamedTuple):
    """It holds from `first` to `last`, and unless it `ends` there, perhaps beyond."""

    start: float
    first: float
    last: float
    ends: bool
    term: Term


class Timeline:
    def __init__(self) -> None:
        self._shapes = [Shape(1.0, True, 1.0, "", None)]
        self._numbers: dict[tuple[Term, bool], int] = {(1.0, True): 0, (1.0, False): 0}
        self._frequencies: dict[int, float] = {}
        self._pieces: dict[int, _Piece] = {}

    def __len__(self) -> int:
        return len(self._shapes)

    def number(self, shape: Shape) -> int:
        number = self._numbers.setdefault((shape.term, shape.is_rate), len(self._shapes))
        if number == len(self._shapes):
            self._shapes.append(shape)
        return number

    def new_change(self, frequency: float) -> int:
        """The number of a shape that is 0, and stands for a change of period that comes so often at the most."""
        self._frequencies[len(self._shapes)] = frequency
        self._shapes.append(Shape(0.0, True, 1.0, "", None))
        return len(self._shapes) - 1

    @contextmanager
    def _blamed(self, number: int, time: float) -> Iterator[Shape]:
        shape = self._shapes[number]
        try:
            yield shape
        except Fault as fault:
            assert shape.at
            text = str(fault)
            text = text.replace("{}", shape.subject, 1) if "{}" in text else f"in {shape.subject}, {text}"
            raise shape.at.error(
                text.replace("Guard with `when`, or use", "Use"), f"at the time {show(time)}"
            ) from None

    def at(self, shape: int, time: float) -> float:
        with self._blamed(shape, time) as each:
            value = pieces.value_at(each.term, time)
            (amount if each.is_rate else finite)(each.factor * value)
            return value

    def far_mean(self, shape: int, start: float) -> float:
        """A value that overflows counts as infinite, and one that is undefined as 0."""
        if shape in self._frequencies:
            return self._frequencies[shape]
        total = 0.0
        for share in _SAMPLES:
            try:
                total += abs(pieces.value_at(self._shapes[shape].term, start * share))
            except Fault as fault:
                total += math.inf if str(fault).startswith("overflow") else 0.0
        return total / len(_SAMPLES)

    def _piece(self, number: int, start: float, end: float) -> _Piece:
        """The piece that follows `start`, known as far as `end` if it lasts so long."""
        piece = self._pieces.get(number)
        if piece and piece.start <= start < piece.last and (piece.ends or end <= piece.last):
            return piece
        first = start + _AFTER_A_JUMP * math.ulp(start) if start else min(_FIRST_INSTANT, end)
        with self._blamed(number, start) as shape:
            term, guards = pieces.piece_at(shape.term, first)
            last = limit = max(first, start + _LOOKING_AHEAD * (end - start)) if guards else math.inf
            for guard in guards:
                last = pieces.last_holding(guard, first, last)
        self._pieces[number] = _Piece(start, first if start else 0.0, last, last < limit, term)
        return self._pieces[number]

    def cell(self, start: float, end: float, weights: F64, allowed: float) -> Cell:
        used = np.flatnonzero(weights).tolist()
        rough, is_off = np.zeros(len(weights)), np.ones(len(weights), bool)
        for number in used:
            end = min(end, self._piece(number, start, end).last)
        for number in used:
            piece = self._pieces[number]
            is_off[number] = piece.term == 0
            while not is_known(piece.term):
                rough[number] = _roughness(piece, start, end)
                shortest = max(_SHORTEST_IN_ULPS * math.ulp(start), _SHORTEST)
                if rough[number] * weights[number] <= allowed or end - start <= shortest:
                    break
                end = start + max((end - start) / _SHRINKING, shortest)
            if rough[number] >= _HUGE and not start:
                with self._blamed(number, start):
                    raise Fault("{} has no finite integral from the time 0. Shift it, as in `1 / (time + 1)`.")
        ended = [piece.start for number in used if (piece := self._pieces[number]).ends and piece.last == end]
        return Cell(end, rough, is_off, min(1.0, _AFTER_A_JUMP * math.ulp(end) / (end - max(ended))) if ended else 0.0)

    def values(self, times: F64, weights: F64) -> F64:
        result = np.zeros((len(weights), len(times)))
        for number in np.flatnonzero(weights).tolist():
            piece, row = self._pieces[number], result[number]
            inside = np.minimum(np.maximum(times, piece.first), math.nextafter(piece.last, piece.first))
            row[:] = pieces.on_array(piece.term, inside)
            size = np.abs(row).max()
            least = -_BELOW_ZERO * size if self._shapes[number].is_rate else -math.inf
            if not (size < math.inf and row.min() >= least):
                time = float(inside[~np.isfinite(row) | (row < least)].min())
                self.at(number, time)
                with self._blamed(number, time):
                    raise Fault("{} has no finite value, or is negative. Guard it with `if`.")
        return result


def _roughness(piece: _Piece, start: float, end: float) -> float:
    """A bound on the integral of what is wild in the piece.

    Where it is infinite at the start, as a Weibull hazard may be, it is taken for a power of the time since then.
    """
    length = end - start
    ends, wild = pieces.wildness(piece.term, Range(start, end))
    if wild < math.inf:
        return 0.0 if wild <= ROUNDOFF * max(ends.low, -ends.high) else wild * length
    if length > (2 * _SHORTEST_IN_ULPS * math.ulp(start) if start else _NEAR_ZERO):  # the pole may lie anywhere
        return _HUGE
    near, far = map(float, np.abs(pieces.on_array(piece.term, start + length * np.array([0.5, 1.0]))))
    if not (near and far):
        return 2 * length * max(near, far)
    power = max(math.log2(near / far), 0.0) if near < math.inf and far < math.inf else math.inf
    return min(2 * length * max(near, far) / (1 - power), _HUGE) if power < 1 else _HUGE
