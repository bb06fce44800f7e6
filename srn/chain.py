"""A net's Markov chain, for those who want the matrix and the vectors themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING

from srn.analysis.solve.chain import TangibleChain
from srn.results.displayed import Displayed

if TYPE_CHECKING:
    from srn.results.markup import Content


class Chain(TangibleChain, Displayed):
    """The chain over the tangible markings, which are numbered as a breadth-first search meets them.

    A marking in which Erlang delays run is repeated for each way that their stages can stand. With any other `delay`
    there is no Markov chain, and only `markings`, `initial` and `steady_state` are given.
    """

    def _notebook_content(self) -> Content:
        from srn.report.notebook import of_chain

        return of_chain(self)
