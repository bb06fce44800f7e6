"""Draws an uncertainty analysis: for each measure a histogram, and beside it the Sobol' indices."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from srn.errors import UsageError
from srn.results import plots
from srn.results.values import Estimate

# These are empirical, as in `plots`.
_MOST_BARS = 12
_BINS = 40
_NARROWEST = 1e-9  # relative; values that lie closer together are drawn as one


class Sampled(NamedTuple):
    """A measure's samples, its quantiles, and the first-order and total index of each parameter."""

    name: str
    values: Sequence[float]
    quantiles: Mapping[float, Estimate]
    shares: Sequence[tuple[str, tuple[Estimate, Estimate]]]


def draw(measures: Sequence[Sampled], summary: str, path: str | os.PathLike[str] | None) -> Any:
    plots.require_plottable(path)
    if not 0 < len(measures) <= plots.MAX_PANELS:
        limit = f"a plot holds 1 to {plots.MAX_PANELS} measures, and here are {len(measures)}"
        raise UsageError(f"{limit}. Pick some with --measure.")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.6, 0.4 + 3 * len(measures)), layout="constrained")
    for measure, (left, right) in zip(measures, figure.subplots(len(measures), 2, squeeze=False), strict=True):
        _histogram(left, measure)
        _bars(right, measure)
    figure.supxlabel(summary, fontsize="small")
    return plots.saved(figure, path)


def _histogram(axes: Any, measure: Sampled) -> None:
    finite = [value for value in measure.values if math.isfinite(value)]
    infinite = len(measure.values) - len(finite)
    axes.set_xlabel(
        measure.name + (f" ({infinite:,} infinite samples not drawn)" if infinite else ""), parse_math=False
    )
    axes.set_ylabel("samples")
    if not finite:
        return
    low, high = min(finite), max(finite)
    if high - low <= _NARROWEST * abs(high):
        margin = abs(high) / 10 or 1.0
        low, high = low - margin, high + margin
    is_logarithmic = low > 0 and plots.spans_decades(finite)
    axes.hist(finite, (np.geomspace if is_logarithmic else np.linspace)(low, high, _BINS), color="C0", alpha=0.7)
    axes.set_xscale("log" if is_logarithmic else "linear")
    axes.tick_params(axis="x", labelsize="small")
    for chance, each in measure.quantiles.items():
        style = "-" if chance == 0.5 else ":"
        axes.axvline(each.value, color="black", linestyle=style, label=f"{chance:.0%}: {each.value:.4g}")
    axes.legend(fontsize="small")


def _bars(axes: Any, measure: Sampled) -> None:
    shown = measure.shares[:_MOST_BARS]
    if not shown:
        axes.text(0.5, 0.5, "no Sobol' indices", ha="center")
        axes.set_axis_off()
        return
    rows = np.arange(len(shown))
    for kind, (label, shift) in enumerate((("alone", -0.2), ("total", 0.2))):
        sizes, errors = zip(*((pair[kind].value, pair[kind].error) for _, pair in shown), strict=True)
        axes.barh(rows + shift, sizes, 0.4, xerr=errors, capsize=2, color=f"C{kind}", label=label)
    axes.set_yticks(rows, [name for name, _ in shown])
    axes.set(xlabel="share of the variance", xlim=(0, 1.05))
    axes.invert_yaxis()
    axes.legend(fontsize="small")
