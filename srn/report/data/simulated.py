"""The result and the data of a report on a net that can only be simulated."""

from __future__ import annotations

from srn.report.data.gather import ReportData
from srn.results.sketches import Sketches


def left_out(has_distributions: bool) -> ReportData:
    """Each part that needs a solved chain, with what to do instead."""
    why = "the net was simulated, and this needs it solved."
    sketches = [f"Left out: {why} Ask for a family such as `prob(X > x)` over `x`."] if has_distributions else []
    return ReportData(
        distributions=f"{why} Ask for a measure such as `prob(p == 1)`.",
        curves=f"{why} Declare a family of measures with `at=t`, which is drawn under Results.",
        sensitivities=f"{why} Compare runs of `srn simulate` with other values for --set.",
        sketches=Sketches([], sketches),
    )
