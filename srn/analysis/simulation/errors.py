"""The faults of a model that a path can run into, and the messages for them."""

from __future__ import annotations

import re
from contextlib import suppress

from srn.analysis.simulation.steps import NO_RETURN, TOO_FAST
from srn.analysis.simulation.timing import varies
from srn.errors import LimitError, ModelError
from srn.language.source import Position
from srn.statespace.codegen.flat_net import FlatNet
from srn.statespace.explore import explore
from srn.statespace.untimed import refuse_if_untimed

# Markings to search for a firing sequence or a way out. It is empirical: more would delay the message.
_SEARCHED = 20_000


def located(error: ModelError, flat_net: FlatNet, marking: list[float]) -> ModelError:
    """The error with its marking, or with a shortest firing sequence if a short search meets the same fault."""
    if not (flat_net.program.delays or varies(flat_net.program)):
        try:
            with suppress(LimitError):
                explore(flat_net, _SEARCHED)
        except ModelError as found:
            if _gist(found) == _gist(error):
                return found
    message = f"{error}\nin the marking {flat_net.places.describe(marking)}\nwhich a simulated path reached"
    return ModelError(message, error.file, error.line, error.column)


def _gist(error: ModelError) -> tuple[int, int, str]:
    """What two errors share if they are the same fault in different markings: all but the numbers in the text."""
    return error.line, error.column, re.sub(r"[-+.e\d]", "", str(error).partition("\n")[0])


def of_status(status: int, flat_net: FlatNet, marking: list[float], number: float, measure: Position) -> ModelError:
    """The error for a status from which a kernel cannot go on. For too many tokens, `number` is the transition's."""
    if status == NO_RETURN:
        return measure.error("failure biasing needs a net that always returns to its start, and this one can die.")
    if status == TOO_FAST:
        fastest = max(flat_net.firings(marking), key=lambda firing: firing.rate)
        return fastest.transition.at.error("overflow: the rates or weights add up to more than 1e308. Scale them down.")
    transition = flat_net.program.transitions[int(number)]
    return transition.at.error(f"`{transition.name}` would put more than 2^53 tokens in a place. Bound it with `when`.")


def refuse_timeless_trap(flat_net: FlatNet, marking: list[float]) -> None:
    """Raise an error if a breadth-first search shows that every marking that can follow this one is vanishing."""
    pending, seen = [marking], {tuple(marking)}
    for each in pending:
        firings = flat_net.firings(each)
        if not (firings and firings[0].transition.immediate) or len(pending) > _SEARCHED:
            return
        for after in (firing.apply(each) for firing in firings):
            if tuple(after) not in seen:
                seen.add(tuple(after))
                pending.append(after)
    refuse_if_untimed(flat_net)
    first = flat_net.firings(marking)[0]
    message = (
        f"immediate transitions, `{first.name}` among them, fire for ever, and time never passes. Give this loop an "
        "exit, or make one of its transitions `timed`."
    )
    raise located(first.transition.at.error(message), flat_net, marking)


def first_tangible_marking(flat_net: FlatNet) -> list[float]:
    """The marking where the regeneration cycles of failure biasing start. It is an error if there could be several."""
    marking = flat_net.places.initial
    for _ in range(_SEARCHED):
        firings = flat_net.firings(marking)
        if not (firings and firings[0].transition.immediate):
            return marking
        if len(firings) > 1:
            break
        marking = firings[0].apply(marking)
    raise firings[0].transition.at.error(
        f"failure biasing needs one initial marking, and `{firings[0].name}` leaves that open. Start the net where "
        "its immediate transitions lead."
    )
