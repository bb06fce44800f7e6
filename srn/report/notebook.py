"""Shows models and chains in a notebook: cut short when long, and with nothing heavy solved."""

from __future__ import annotations

from srn.analysis.checked import CheckedModel
from srn.analysis.solve.chain import TangibleChain
from srn.analysis.solve.request import Settings
from srn.language import printer
from srn.language import syntax as s
from srn.report import chain_drawing, graphviz, net_drawing
from srn.report.graphviz import Dot
from srn.results import blocks
from srn.results.blocks import more, remark
from srn.results.markup import Content, Html, table
from srn.results.notebook import COLUMNS, MESSAGES, ROWS, code
from srn.runtime.text import counted, show

# A notebook shows a value without being asked to, so only what is quick to lay out is drawn.
_MOST_NODES = 150
_MOST_ARCS = 300
_MOST_STATES = 20
_MOST_MARKINGS = 200  # with the vanishing ones
_SECONDS = 3.0


def of_model(model: CheckedModel, settings: Settings) -> Content:
    """The drawing of the net, and tables of its parameters and measures as they are written."""
    parameters = [node for node in model.statements if isinstance(node, s.Param)]
    measures = [node for node in model.statements if isinstance(node, s.Measure)]
    values = [
        [code(p.name), code(show(settings[p.name]) if p.name in settings else _written(p.default))]
        for p in parameters[:ROWS]
    ]
    formulas = [[code(printer.head(m)), code(_written(m.body))] for m in measures[:ROWS]]
    return [
        blocks.messages(model.warnings, most=MESSAGES),
        _picture(net_drawing.draw(model.statements, settings)),
        [table(["Parameter", "Value"], values), more(len(parameters), ROWS, "parameter")] if values else None,
        [table(["Measure", "Definition"], formulas), more(len(measures), ROWS, "measure")] if formulas else None,
    ]


def _written(expression: s.Expression | None) -> str:
    return "not set" if expression is None else printer.expression(expression)


def _picture(dot: Dot) -> Html:
    if dot.nodes > _MOST_NODES or dot.edges > _MOST_ARCS:
        return remark(f"The drawing has {dot.nodes:,} nodes and {dot.edges:,} arcs. `graph` makes it on request.")
    return graphviz.picture(dot, _SECONDS)


def of_chain(chain: TangibleChain) -> Content:
    """The drawing of the chain if it is small and Graphviz is there, and else a table of its first markings."""
    space = chain.space
    about = remark(f"A chain of {counted(len(chain), 'state')} over {counted(len(chain.places), 'place')}.")
    small = len(chain) <= _MOST_STATES and len(space.graph.kinds) <= _MOST_MARKINGS and not space.has_clock
    if (
        small
        and not space.graph.flat_net.program.net.ageing
        and "<svg" in (picture := _picture(chain_drawing.draw(chain)))
    ):
        return [picture, about]
    first = next(space.markings(once=space.has_clock))[:ROWS, :COLUMNS].tolist()
    rows = ([str(number), *map(str, row)] for number, row in enumerate(first))
    left_out = [more(len(chain), len(first), "state"), more(len(chain.places), COLUMNS, "place")]
    return [table(["", *chain.places[:COLUMNS]], rows), left_out, about]
