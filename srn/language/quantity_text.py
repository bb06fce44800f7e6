"""Gives the text of the random quantity that a query asks about."""

from __future__ import annotations

from typing import NamedTuple

from srn.language import printer, quantities
from srn.language import syntax as s
from srn.language.net import CheckedNet


class QuantityText(NamedTuple):
    written: str  # as it stands in the query, such as `60 * downtime`
    behind: str  # without names and arithmetic, such as `total(down, until=8760)`


def quantity_text(net: CheckedNet, query: s.Call) -> QuantityText:
    """The query is a `sojourn`, or asks for a chance, a quantile or a deviation."""
    bound = next((names for call, names in net.queries if call is query), ())
    written = query if quantities.quantity(net, query, bound) else query.arguments[0]
    if isinstance(written, s.Operation) and quantities.comparison(net, written, bound):
        written = next(each for each in written.operands if quantities.quantity(net, each, bound))
    behind = quantities.quantity(net, written, bound)
    return QuantityText(printer.expression(written), printer.expression(behind.call if behind else written))
