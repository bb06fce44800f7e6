"""A reward at a distant time, or up to it, by squaring a small matrix in high precision.

A few terms of uniformisation give exp(Q h), and the rewards up to h, for h = t / 2^s. Nothing is negative, so a
squaring at most doubles the relative error and the mass that is missing. With λ t below 1e24, the former stays far
below `MARGIN`.
"""

from __future__ import annotations

import decimal
import math
from decimal import Decimal
from typing import Any

import numpy as np

from srn import progress
from srn.proof.bounds import ANYTHING, Bounds, down, up
from srn.proof.elimination import CONTEXT, REWARD, ZERO, Row, ends
from srn.proof.process import Process, visible_rows

Matrix = np.typing.NDArray[Any]  # of decimals
_FINENESS = 10  # λ h is at most 2 to minus this


def enclose(process: Process, time: float, accumulated: bool, floor: float) -> Bounds:
    """About `floor` of the mass goes missing."""
    with decimal.localcontext(CONTEXT):
        *rows, start = visible_rows(process)
        leaving = [sum((rate for key, rate in row.items() if key >= 0), ZERO) for row in rows]
        pace, span = 2 * max(leaving) or Decimal("1e-300"), Decimal(time)
        if pace * span > 1e24:
            return ANYTHING
        squarings = int(pace * span).bit_length() + _FINENESS
        terms, mean = math.ceil((squarings - math.log2(floor)) / _FINENESS), pace * span / 2**squarings
        jumps, rewards = _table(rows, range(len(rows))) / pace, _table(rows, REWARD)
        np.fill_diagonal(jumps, np.array([1 - rate / pace for rate in leaving]))
        matrix, earned = _short_step(jumps, rewards / pace, mean, terms)
        for done in range(squarings):
            matrix, earned = matrix @ matrix, earned + matrix @ earned
            progress.report(f"Certifying by squaring: {done / squarings:.0%}")
        initial = _table([start], range(len(rows)))
        gain, loss, doubt = (initial @ earned + _table([start], REWARD) if accumulated else initial @ matrix @ rewards)[
            0
        ]
        missing = 2 ** (squarings + 1) * mean**terms * rewards.sum(axis=1).max() * (span if accumulated else 1)
        low, high = ends(gain, loss, doubt + missing)
        return Bounds(down(low), up(high))


def _table(rows: list[Row], keys: range | tuple[int, ...]) -> Matrix:
    return np.array([[row.get(key, ZERO) for key in keys] for row in rows], object)


def _short_step(jumps: Matrix, per_step: Matrix, mean: Decimal, terms: int) -> tuple[Matrix, Matrix]:
    """The chance of `terms` steps or more is below `mean ** terms`."""
    weight, power, so_far = (-mean).exp(), np.identity(len(jumps), object), 0 * per_step
    matrix, earned = power * weight, so_far
    for count in range(1, terms + 1):
        weight, power, so_far = weight * mean / count, power @ jumps, so_far + power @ per_step
        matrix, earned = matrix + power * weight, earned + so_far * weight
    return matrix, earned
