"""Steps of p' = p Q(t) by the explicit Runge–Kutta method of order 8 of Dormand and Prince.

On a large chain they cost a tenth of a step of collocation, but each can be only a few mean holding times long.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import DOP853

from srn.markov.varying.chain import VaryingChain
from srn.markov.varying.collocation import Step
from srn.runtime.native.kernel import F64

NODES: F64 = DOP853.C
WEIGHTS: F64 = DOP853.B


def step(chain: VaryingChain, start: F64, length: float, values: F64) -> Step:
    """`values` are those of the shapes at the nodes."""
    stages, rises = np.empty((2, len(NODES), len(start)))
    for k, column in enumerate(length * values.T):
        np.add(start, DOP853.A[k, :k] @ rises[:k], out=stages[k])
        rises[k] = chain.derivative(stages[k], column[chain.shape])
    return Step(start + WEIGHTS @ rises, stages.T)
