"""The reasons for which an iteration gives up, on made-up histories."""

import pytest

from srn.markov.steady.stopping import History, Stop, reason_to_stop


def history(steps=32, start=1e6, rate=1.0, change=1e-6, slowness=1.0, tolerance=1e-9, spent=0.5):
    """The distance from the tolerance falls geometrically, and every step changes the vector by as much."""
    return History([start * rate**step for step in range(steps)], [change] * steps, slowness, tolerance, spent)


CASES = {
    "no progress, but patience left": (history(), None),
    "rounding above the tolerance": (history(slowness=1e8), Stop.ILL_CONDITIONED),
    "rounding above a tolerance that is too tight anyway": (history(slowness=1e6, tolerance=1e-15), None),
    "too early to judge": (history(steps=8, slowness=1e8), None),
    "inside a window": (history(steps=33, slowness=1e8), None),
    "standing still": (history(start=2, change=1e-15), Stop.STAGNATED),
    "creeping": (history(change=1e-10), Stop.STAGNATED),
    "standing still while the error falls": (history(change=1e-15, rate=0.9), None),
    "no progress, and no patience": (history(spent=1.5), Stop.TOO_SLOW),
    "the end is far": (history(spent=1.5, rate=0.99), Stop.TOO_SLOW),
    "the end is in sight": (history(spent=1.5, rate=0.8), None),
    "in sight for too long": (history(spent=9, rate=0.8), Stop.TOO_SLOW),
}


@pytest.mark.parametrize(("so_far", "reason"), CASES.values(), ids=list(CASES))
def test_the_reason_to_stop(so_far, reason):
    assert reason_to_stop(so_far) is reason
