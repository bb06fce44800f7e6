"""Writes terms as PRISM's expressions, whose integers have 32 bits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import ClassVar

from srn.formats.guarded_net import GuardedNet
from srn.formats.infix import INTEGER_LIMIT, Infix, Typed
from srn.formats.prism.extent import Extent
from srn.statespace.unfold.ranges import applied
from srn.statespace.unfold.terms import Apply, Term

# The words that PRISM or Storm reserves, in a model or in a property.
_KEYWORDS = """A atLeastOneOf atMostOneOf bool C ceil clock const ctmc ctmdp deadlock double dtmc E endinit endinvariant
endmodule endobservables endplayer endrewards endsystem exactlyOneOf F false filter floor formula func G global I init
int invariant label log LRA ma max maxmax maxmin mdp min minmax minmin mod module MP multi nondeterministic observable
observables of P player Pmax Pmaxmax Pmaxmin Pmin Pminmax Pminmin pomdp popta pow prob probabilistic pta quantile R rate
rewards Rmax Rmaxmax Rmaxmin Rmin Rminmax Rminmin round S smg stochastic system true U W X"""
_HALF = 2.0**30  # a wide number is rounded in two parts: the nearest multiple of this, and the rest


class Expressions(Infix):
    """PRISM stops where an integer overflows. So whatever could overflow within `extent` is computed in reals."""

    KEYWORDS = _KEYWORDS.split()
    SIGNS: ClassVar = {"and": "&", "or": "|", "eq": "="}
    FORMS: ClassVar = {
        **{"true": "true", "false": "false", "place": "{}", "if": "({} ? {} : {})"},
        **{"min": "min({}, {})", "max": "max({}, {})", "floor": "floor({})", "ceil": "ceil({})"},
        **{"abs": "max({0}, -({0}))", "pow": "pow({}, {})", "sqrt": "pow({}, 0.5)"},
        **{"exp": f"pow({math.e}, {{}})", "log": f"log({{}}, {math.e})"},
        **{"log10": "log({}, 10)", "log2": "log({}, 2)"},
    }

    def __init__(self, net: GuardedNet, extent: Extent) -> None:
        super().__init__(net)
        self.extent = extent

    def overflows(self, name: str, integers: Sequence[Term]) -> bool:
        partial = accumulate(map(self.extent.range_of, integers), lambda a, b: applied(name, (a, b)))
        return any(each.size >= INTEGER_LIMIT for each in partial)

    def typed(self, term: Term) -> Typed:
        """`floor` and `ceil` give integers. A wide one becomes a real sum of two, whose splitting is exact."""
        if not (isinstance(term, Apply) and term.name in ("floor", "ceil")):
            return super().typed(term)
        if not INTEGER_LIMIT - 1 <= self.extent.range_of(term.operands[0]).size < _HALF * _HALF:
            return super().typed(term)
        value = self.real(term.operands[0]).text
        high = f"{_HALF} * floor(({value}) / {_HALF} + 0.5)"
        return Typed(f"({high} + {term.name}(({value}) - {high}))", float)
