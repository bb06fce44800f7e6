"""Solves x = g(x), where g is costly, known only to within an error, and undefined for some x.

Of several solutions, the one is preferred that a damped plain iteration would reach from the start. `one_unknown` and
`several_unknowns` hold the two methods, and `search` what they share. The error of a solution is decided here.
"""

from __future__ import annotations

import numpy as np

from srn.analysis.solve.fixpoints.one_unknown import OneUnknown
from srn.analysis.solve.fixpoints.search import Equations, NoSolution, Root
from srn.analysis.solve.fixpoints.several_unknowns import SeveralUnknowns
from srn.markov.vectors import ROUNDOFF
from srn.runtime.native.kernel import F64

__all__ = ["NoSolution", "solve"]

_TIGHTEST = 4 * ROUNDOFF  # derived: a smaller relative distance is lost in the rounding of x and of g(x)

# These are empirical.
_MARGIN = 3  # on the error to first order, whose slope is only a difference quotient
_WORST_CONDITION = 1e-3 / ROUNDOFF  # at which one rounding of g already moves the solution by a thousandth
_SHOWN = 4  # the last trials, which a failure reports


def solve(equations: Equations, start: F64, tolerance: float) -> tuple[F64, F64]:
    """The solution and its error. The search stops once each unknown is within the relative `tolerance`."""
    method = OneUnknown if len(start) == 1 else SeveralUnknowns
    search = method(equations, max(tolerance, _TIGHTEST))
    with np.errstate(all="ignore"):
        root = search.run(search.first_valid(start))
        if root is not None and (error := _error(root, equations)) is not None:
            return root.point.x, error
    raise NoSolution([(point.x, point.image) for point in search.points[-_SHOWN:]], search.invalid)


def _error(root: Root, equations: Equations) -> F64 | None:
    """How far each unknown may be from the true solution, to first order.

    The true residual is at most the computed one plus the error of g, and the inverse of its Jacobian turns that into a
    distance. An equation that holds exactly adds nothing, even where it has no slope. Gives None where x = g(x) holds
    only by rounding, as x = x + 1 does at 1e17.
    """
    _, error_of_g = equations(root.point.x, True)
    residual_bound = np.abs(root.point.residual) + error_of_g
    magnification = np.where(residual_bound > 0, np.abs(root.inverse), 0.0)
    error: F64 = _MARGIN * magnification @ residual_bound
    return error if np.diag(magnification).max() < _WORST_CONDITION else None
