"""What comes of a search for a drift condition."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from srn.runtime.native.kernel import F64, I64


class Evidence(NamedTuple):
    """A drift condition that holds in every marking outside the core that the net can reach.

    Markings are rows of token counts, by their positions in the flat net. The core may hold some that the net cannot
    reach, but each of those costs work, and one that leads nowhere spoils the evidence.
    """

    core: I64  # under a symmetry, at least one marking of each orbit, in any arrangement
    time_to_core: Callable[[I64], F64]  # for each of these markings, a bound on the mean time until one of the core
    rests_on: str  # a noun phrase for the note, such as "a drift condition: beyond 40 tokens, `jobs` tends to fall"


class Doubt(NamedTuple):
    """No drift condition was found. If the net `runs_away`, there is none: it has been shown to grow for ever."""

    reason: str  # a clause for the warning or the refusal, which names the places or the rule in the way
    runs_away: bool = False
