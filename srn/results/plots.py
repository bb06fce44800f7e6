"""Curves of measures and charts of elasticities, drawn by matplotlib without its global state."""

from __future__ import annotations

import io
import math
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from srn.errors import UsageError
from srn.results.distribution_plots import Chart, draw_chart
from srn.results.sketches import Sketches
from srn.results.values import Derivative, Estimate, Family, Point, cell
from srn.runtime import files
from srn.runtime.text import counted, describe

FORMATS = (".png", ".svg", ".pdf")

# These are all empirical: they trade what a figure shows against how easily it is read.
MAX_PANELS = 24
_MOST_BARS = 20
_MOST_IN_LEGEND = 20
_MOST_IN_INNER_LEGEND = 5  # a longer one stands beside the panel
_MOST_MARKED_POINTS = 40
_VISIBLE_ERROR = 1e-3  # the relative error from which a curve gets error bars
_LOGARITHMIC_RATIO = 100  # of the largest value to the smallest, from which an axis may be logarithmic
_CROWDED = 5  # points crowd if half of them lie in the first fifth of the axis
_REMARK_WIDTH = 100  # characters

_MARKERS = "os^Dv<>phX"
_DISTINCT_COLOURS = 10  # in matplotlib's default cycle

Curve = list[tuple[Any, Estimate | None]]  # each x with the measure there, if it has a value


class Panel(NamedTuple):
    """One pair of axes: their labels, and the curves by their names in the legend."""

    x: str
    y: str
    curves: dict[str, Curve]


class WithFamilies(Protocol):
    """What is drawn of a `Result`."""

    @property
    def measures(self) -> Mapping[str, Estimate]: ...
    @property
    def _families(self) -> Sequence[Family]: ...


def require_plottable(path: str | os.PathLike[str] | None) -> None:
    """Raises unless a figure can be drawn, and saved at `path` if that is given."""
    if find_spec("matplotlib") is None:
        raise UsageError("plots need matplotlib. Install it with: pip install matplotlib")
    if path is not None:
        if Path(path).suffix.lower() not in FORMATS:
            raise UsageError(f"cannot tell the format of {path}. End its name with {', '.join(FORMATS)}.")
        files.require_writable(Path(path))


def sweep_panels(parameters: Sequence[str], measures: Sequence[str], points: Sequence[Point]) -> list[Panel]:
    """A panel for each measure, over the first number that varies, with a curve for each setting of the others.

    If only one parameter varies, the members of a family share a panel. Where several vary together, so that no curve
    would have two points, the panels run over the number of the point.
    """
    varying = [name for name in parameters if len({cell(point.parameters[name]) for point in points}) > 1]
    x, *others = sorted(varying or parameters[:1], key=lambda name: isinstance(points[0].parameters[name], bool | list))
    scattered = others and len({cell([point.parameters[name] for name in others]) for point in points}) == len(points)
    if scattered:
        numbered = [replace(point, parameters={"point": number}) for number, point in enumerate(points, 1)]
        return sweep_panels(["point"], measures, numbered)
    panels: dict[str, Panel] = {}
    for measure in measures:
        family = re.sub(r"\[[^]]*\](?=\.)", "", measure).partition("[")[0]  # of `web[1].m[2]`, it is `web.m`
        title = family if family.replace(".", "").isidentifier() and not others else measure
        curves = panels.setdefault(title, Panel(x, title, {})).curves
        for point in points:
            name = measure if title != measure else describe({other: point.parameters[other] for other in others})
            curves.setdefault(name, []).append((point.parameters[x], point.measures.get(measure)))
    return list(panels.values())


def family_panels(result: WithFamilies) -> list[Panel]:
    """A panel for each family of measures that has members."""
    return [_family_panel(family, result.measures) for family in result._families if family.members]


def _family_panel(family: Family, measures: Mapping[str, Estimate]) -> Panel:
    """The family over the index that has the most values, with a curve for each setting of the others."""
    counts = [len(set(values)) for values in zip(*family.members.values(), strict=True)]
    along = counts.index(max(counts))
    panel = Panel(family.indices[along], family.name, {})
    for label, indices in family.members.items():
        others = {name: indices[k] for k, name in enumerate(family.indices) if k != along}
        panel.curves.setdefault(describe(others), []).append((indices[along], measures[label]))
    return panel


def draw_result(families: Sequence[Panel], sketches: Sketches | None, path: str | os.PathLike[str] | None) -> Any:
    """A figure of the families, and of as many charts of distributions as there is room for beside them."""
    drawn, remarks = sketches or ([], [])
    charts = [Chart(sketch.quantity, view) for sketch in drawn for view in sketch.views]
    if not families and not charts:
        advice = " ".join(remarks) or "Declare one: `measure up[t in 1..10] = prob(…, at=t)`."
        raise UsageError(f"there is no family of measures to plot, and no solved distribution. {advice}")
    room = max(MAX_PANELS - len(families), 0)
    if len(charts) > room:
        remarks = [*remarks, f"Not drawn: {counted(len(charts) - room, 'more chart')}. Pick measures with --measure."]
    return draw([*families, *charts[:room]], path, remarks)


def draw(panels: Sequence[Panel | Chart], path: str | os.PathLike[str] | None, remarks: Sequence[str] = ()) -> Any:
    """A matplotlib figure of the panels with the remarks below them, which is also saved if there is a path."""
    require_plottable(path)
    if not 0 < len(panels) <= MAX_PANELS:
        raise UsageError(
            f"a plot holds 1 to {MAX_PANELS} measures, and here are {len(panels)}. Pick some with --measure."
        )
    from matplotlib.figure import Figure

    columns = {1: 1, 2: 2, 4: 2}.get(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(6.4, 4.8 * columns), max(4.2, 3.6 * rows)), layout="constrained")
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        if isinstance(panel, Chart):
            draw_chart(axes, panel)
        else:
            _draw_panel(axes, panel)
    if remarks:
        lines = (textwrap.fill(text, _REMARK_WIDTH) for text in remarks)
        figure.supxlabel("\n".join(lines), fontsize="small", parse_math=False)
    return saved(figure, path)


def _draw_panel(axes: Any, panel: Panel) -> None:
    xs = [x for curve in panel.curves.values() for x, _ in curve]
    estimates = [estimate for curve in panel.curves.values() for _, estimate in curve if estimate]
    numeric = not any(isinstance(x, bool | list) or math.isinf(x) for x in xs)
    log_y = spans_decades([each.value for each in estimates if each.error < abs(each.value)])
    lines = []
    for number, curve in enumerate(panel.curves.values()):
        ordered = sorted(curve, key=lambda pair: pair[0]) if numeric else [(cell(x), each) for x, each in curve]
        lines += _draw_curve(axes, ordered, number, len(panel.curves), log_y)
    axes.set(xlabel=panel.x, ylabel=panel.y, yscale="log" if log_y else "linear")
    if numeric:
        _scale_x(axes, xs)
    if not log_y:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)
    if any(panel.curves):
        _add_legend(axes, lines, list(panel.curves))


def _draw_curve(axes: Any, curve: Curve, number: int, total: int, log_y: bool) -> Any:
    """Draws one of `total` curves, with a gap where a value is unknown or off the axis. Returns matplotlib's lines."""
    from matplotlib import colormaps

    xs = [x for x, _ in curve]
    pairs = [(each.value, each.error) if each and each.error < math.inf else (math.nan, 0) for _, each in curve]
    values, errors = np.array(pairs).T
    values[np.isinf(values) | (log_y & (values <= 0))] = math.nan
    colour = colormaps["viridis"](number / total) if total > _DISTINCT_COLOURS else f"C{number}"
    marker = _MARKERS[number % len(_MARKERS)] if len(xs) <= _MOST_MARKED_POINTS else None
    lines = axes.plot(xs, values, color=colour, marker=marker, markersize=4)
    if (errors > _VISIBLE_ERROR * np.abs(values)).any():
        axes.errorbar(xs, values, errors, fmt="none", color=colour, capsize=2)
    return lines


def _scale_x(axes: Any, xs: Sequence[float]) -> None:
    from matplotlib.ticker import MaxNLocator

    if is_geometric(xs) and min(xs) > 0:
        axes.set_xscale("log")
    elif is_geometric(xs):
        axes.set_xscale("symlog", linthresh=min(filter(None, xs)))
    elif all(x % 1 == 0 for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _add_legend(axes: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    stride = math.ceil(len(lines) / _MOST_IN_LEGEND)
    labels = [f" {name}" for name in names]  # matplotlib would leave out one that starts with an underscore
    beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if len(lines) > _MOST_IN_INNER_LEGEND else {}
    axes.legend(lines[::stride], labels[::stride], fontsize="small", **beside)


def spans_decades(values: Sequence[float]) -> bool:
    """Whether the values, apart from zeros and infinities, are positive and far enough apart for a logarithmic axis."""
    present = [value for value in values if value and math.isfinite(value)]
    return bool(present) and min(present) > 0 and max(present) >= _LOGARITHMIC_RATIO * min(present)


def is_geometric(xs: Sequence[float]) -> bool:
    """Whether the points span decades and would crowd at one end of a linear axis."""
    return spans_decades(xs) and float(np.median(list(set(xs)))) < max(xs) / _CROWDED


def tornado(derivatives: Mapping[str, Mapping[str, Derivative]], path: str | os.PathLike[str] | None) -> Any:
    """A figure of how much each measure moves if each parameter rises by 1%, which is also saved if there is a path."""
    require_plottable(path)
    charts = {measure: bars for measure, each in derivatives.items() if (bars := _bars(each))}
    if not 0 < len(charts) <= MAX_PANELS:
        raise UsageError(f"a chart holds 1 to {MAX_PANELS} measures with elasticities, and here are {len(charts)}.")
    from matplotlib.figure import Figure

    columns = 1 if len(charts) < 4 else 2
    rows = math.ceil(len(charts) / columns)
    height = 1.1 + 0.28 * max(map(len, charts.values()))
    figure = Figure(figsize=(6.4 * columns, rows * height), layout="constrained")
    for number, (measure, bars) in enumerate(charts.items(), 1):
        _draw_bars(figure.add_subplot(rows, columns, number), measure, bars)
    return saved(figure, path)


def _bars(derivatives: Mapping[str, Derivative]) -> list[tuple[str, float]]:
    """The first parameters that have an elasticity, each with it, or with 0 if the error leaves its sign open."""
    bars = []
    for parameter, found in derivatives.items():
        if found.elasticity is not None:
            significant = abs(found.derivative or 0) > found.error
            bars.append((parameter, found.elasticity + 0.0 if significant else 0.0))  # adding 0 turns -0 into 0
    return bars[:_MOST_BARS]


def _draw_bars(axes: Any, measure: str, bars: Sequence[tuple[str, float]]) -> None:
    names, sizes = zip(*bars, strict=True)
    drawn = axes.barh(names, sizes, color=["C3" if size > 0 else "C0" for size in sizes])
    axes.bar_label(drawn, fmt="%.3g", padding=3, fontsize="small")
    axes.axvline(0, color="black", linewidth=0.8)
    reach = 1.3 * max(map(abs, sizes)) or 1.0  # with room for the labels
    axes.set(title=measure, xlabel="elasticity: % change for a rise of 1%", xlim=(-reach, reach))
    axes.invert_yaxis()


def saved(figure: Any, path: str | os.PathLike[str] | None) -> Any:
    if path is not None:
        content = io.BytesIO()
        figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=130)
        files.write_whole(Path(path), content.getvalue())
    return figure
