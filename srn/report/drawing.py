"""Draws a net or its Markov chain for `Model.graph`, and defines what that returns."""

from __future__ import annotations

from pathlib import Path

from srn.analysis.solve.request import Request
from srn.report import chain_drawing, graphviz, net_drawing


class Drawing:
    """A net or its Markov chain. `dot` is its text for Graphviz, and a notebook shows it as a picture."""

    def __init__(self, dot: graphviz.Dot) -> None:
        self._dot = dot
        self.dot = dot.text

    def __repr__(self) -> str:
        return f"<srn.Drawing of {self._dot.nodes:,} nodes and {self._dot.edges:,} arcs>"

    def _repr_html_(self) -> str:
        return str(graphviz.picture(self._dot, graphviz.SECONDS))


def draw(request: Request, path: Path | None, chain: bool) -> Drawing:
    """Draw the net or its chain. A path that cannot be written is refused before any work is done."""
    if path is not None:
        graphviz.require_drawable(path)
    dot = chain_drawing.of_request(request) if chain else net_drawing.draw(request.model.statements, request.settings)
    if path is not None:
        graphviz.write(dot, path)
    return Drawing(dot)
