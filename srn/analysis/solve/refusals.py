"""What the reductions of a net have to do with its refusal for size: those it lacks, and those it was not given."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from srn.analysis.solve.binding import Asked
from srn.analysis.solve.evaluation import Evaluation
from srn.errors import LimitError, ModelError, TooManyMarkings
from srn.results import tables
from srn.runtime.text import whole_number
from srn.statespace.codegen.questions import Observable, parts_of
from srn.statespace.explore import state_limit
from srn.statespace.reductions.obstacles import obstacles, tells_apart
from srn.statespace.reductions.pieces import split
from srn.statespace.unfold.bound_terms import UNWRITABLE, BoundTerms
from srn.statespace.unfold.unfolded_net import InexpressibleStatement


class Size(NamedTuple):
    """The markings of a whole net, and the reduction by which they were counted."""

    counts: Mapping[str, int]
    reduction: Mapping[str, Any] | None

    @property
    def markings(self) -> int:
        return sum(self.counts.values())

    def __str__(self) -> str:
        return f"`srn solve` needs no whole chain here: {tables.markings(self.counts, self.reduction)}."


def reduced_size(net: Evaluation) -> Size | None:
    """None if the net has no reduction, or if even that does not fit the limits or meets a fault."""
    with suppress(LimitError, ModelError):
        if reduced := net.find_reductions():
            return Size(reduced.counts, reduced.reduction)
    return None


def require_room(net: Evaluation) -> None:
    """Refuse at once a whole chain that a reduction shows to be beyond the limit."""
    limit = int(state_limit(net.attempt.options.max_states))
    if (size := reduced_size(net)) and size.markings > limit:
        raise TooManyMarkings(
            f"the whole chain has {whole_number(size.markings)} markings, more than {limit:,}, the limit. "
            f"Make the net smaller with --set, or ask for measures.\n{size}"
        )


def explained(refusal: TooManyMarkings) -> TooManyMarkings:
    """The refusal, followed by a line for each obstacle to a reduction. Whatever cannot be found out is left out."""
    lines = [str(refusal)]
    if refusal.subject:
        with suppress(*UNWRITABLE, MemoryError):
            for line in _reasons(*refusal.subject):
                lines.append(line)
    return TooManyMarkings("\n".join(lines))


def _reasons(net: Evaluation, asked: Asked | None) -> Iterator[str]:
    options = net.attempt.options
    if not options.may_reduce and (size := reduced_size(net)):
        flag = "--method bobbio-trivedi" if options.reduce else "--no-reduce"
        yield f"Without {flag}, {size}"
        return
    try:
        terms = BoundTerms(net)
        if asked:
            net.flat_net.constants.update(zip(asked.call.slots, asked.captured, strict=True))
            at = asked.call.at
            query = f"the `{asked.call.function}` at {at.source.name}:{at.line}"
            if split(terms):
                yield f"Against independence: {query} needs too many pieces of the net together. Leave it out."
            if tells_apart(terms, [terms.earnings(p) for p in parts_of(asked.query) if isinstance(p, Observable)]):
                yield (
                    f"Against symmetry: {query} tells members apart. "
                    "Ask about a sum or a count over all of them, or leave that measure out."
                )
    except InexpressibleStatement as lack:
        holder = f"`{lack.origin.name}`" if lack.origin.name else f"line {lack.origin.at.line}"
        yield f"No reduction could be sought, since {holder} has {lack}."
        return
    except LimitError:
        yield "No reduction could be sought, since the families are too large to write out."
        return
    yield from obstacles(terms)
