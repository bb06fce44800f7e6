"""No arc of a drawn net runs through a text, by the geometry that Graphviz reports."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import srn
from srn.report import graphviz, net_drawing

MODELS = Path(__file__).parents[2] / "models"


def crossed(layout):
    """The texts through which an arc runs. A text's box is that of its small letters."""
    t = np.linspace(0, 1, 200)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    curves = [op["points"] for edge in layout.get("edges", ()) for op in edge["_draw_"] if op["op"] == "b"]
    pieces = [weights @ np.array(c[k : k + 4]) for c in curves for k in range(0, len(c) - 1, 3)]
    x, y = np.vstack([np.zeros((0, 2)), *pieces]).T
    found = []
    for each in [*layout["objects"], *layout.get("edges", ())]:
        for op in each.get("_ldraw_", ()):
            if op["op"] == "T":
                left, base = op["pt"][0] - op["width"] * {"l": 0, "c": 0.5, "r": 1}[op["align"]], op["pt"][1]
                if np.any((left < x) & (x < left + op["width"]) & (base < y) & (y < base + 6)):
                    found.append(op["text"])
    return found


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
@pytest.mark.parametrize(
    "name", ["tdma/composite", "channels/composite", "cutoff/passage", "textbook/k_out_of_n", "textbook/data_centre"]
)
def test_no_arc_runs_through_a_text(name, monkeypatch):
    drawn, draw = [], net_drawing.draw
    monkeypatch.setattr(net_drawing, "draw", lambda *given: drawn.append(draw(*given)) or drawn[-1])
    srn.load(MODELS / f"{name}.srn").graph()
    layout = json.loads(graphviz.render(drawn[0], "json"), strict=False)
    assert len(layout["edges"]) == drawn[0].edges and not crossed(layout)
    radii = {op["rect"][2] for node in layout["objects"] for op in node.get("_draw_", ()) if op["op"] == "e"}
    assert min(radii) > 13 and max(radii) < 18
