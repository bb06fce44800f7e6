"""Draws one chart of a distribution on matplotlib's axes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from srn.results.sketches import View

_MARGIN = 0.03  # above 1 and below 0, so that a flat stretch there is not hidden by the frame


class Chart(NamedTuple):
    quantity: str
    view: View


def draw_chart(axes: Any, chart: Chart) -> None:
    """The curve within the band of its errors, and each mark as a dot on a dotted line, named in the legend."""
    view = chart.view
    xs, values, errors = np.array([(x, each.value, each.error) for x, each in view.points]).T
    axes.plot(xs, values, color="C0")
    axes.fill_between(xs, (values - errors).clip(0), (values + errors).clip(max=1), color="C0", alpha=0.2, linewidth=0)
    for number, mark in enumerate(view.marks, 1):
        across, heights = [x for x, _ in mark.points], [y for _, y in mark.points]
        axes.plot(across, heights, "o" if mark.points else " ", color=f"C{number}", markersize=5, label=mark.label)
        for x in across:
            axes.axvline(x, color=f"C{number}", linestyle=":", linewidth=1)
    axes.set(xlabel="x", ylabel=view.chance, xscale="log" if view.log_x else "linear")
    axes.set_title(f"X = {chart.quantity}", fontsize="medium", parse_math=False)
    if view.is_tail:
        axes.set_yscale("log")
    else:
        axes.set_ylim(-_MARGIN, 1 + _MARGIN)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
