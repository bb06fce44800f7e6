"""Curves of measures, drawn by matplotlib without its global state."""

from __future__ import annotations

import io
import math
import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from srn.errors import UsageError
from srn.results.derivatives import Sensitivities
from srn.results.records import Estimate, Result, Sweep, cell
from srn.runtime import files
from srn.runtime.text import describe

FORMATS = (".png", ".svg", ".pdf")
MAX_PANELS = 24
_MOST_IN_LEGEND = 20
_MARKERS = "os^Dv<>phX"

Curve = list[tuple[Any, Estimate | None]]


class Panel(NamedTuple):
    x: str
    y: str
    curves: dict[str, Curve]


def require_plottable(path: str | os.PathLike[str] | None) -> None:
    if find_spec("matplotlib") is None:
        raise UsageError("plots need matplotlib. Install it with: pip install matplotlib")
    if path is not None:
        if Path(path).suffix.lower() not in FORMATS:
            raise UsageError(f"cannot tell the format of {path}. End its name with {', '.join(FORMATS)}.")
        files.require_writable(Path(path))


def sweep_panels(sweep: Sweep) -> list[Panel]:
    """With one parameter, the members of a family share a panel."""
    varying = [name for name in sweep.parameters if len({cell(point.parameters[name]) for point in sweep}) > 1]
    x, *others = sorted(
        varying or sweep.parameters[:1], key=lambda name: isinstance(sweep[0].parameters[name], bool | list)
    )
    panels: dict[str, Panel] = {}
    for measure in sweep.measures:
        title = measure if others or not measure.partition("[")[0].isidentifier() else measure.partition("[")[0]
        curves = panels.setdefault(title, Panel(x, title, {})).curves
        for point in sweep:
            name = describe({other: point.parameters[other] for other in others}) or measure * (title != measure)
            curves.setdefault(name, []).append((point.parameters[x], point.measures.get(measure)))
    return list(panels.values())


def family_panels(result: Result) -> list[Panel]:
    """Each family over the index that has the most values."""
    panels = []
    for family in result._families:
        counts = [len({indices[k] for indices in family.members.values()}) for k in range(len(family.indices))]
        along = counts.index(max(counts))
        panels.append(Panel(family.indices[along], family.name, {}))
        for label, indices in family.members.items():
            others = {
                name: index for k, (name, index) in enumerate(zip(family.indices, indices, strict=True)) if k != along
            }
            panels[-1].curves.setdefault(describe(others), []).append((indices[along], result[label]))
    if not any(panel.curves for panel in panels):
        raise UsageError(
            "there is no family of measures to plot. Declare one: `measure up[t in 1..10] = prob(…, at=t)`."
        )
    return [panel for panel in panels if panel.curves]


def draw(panels: Sequence[Panel], path: str | os.PathLike[str] | None) -> Any:
    require_plottable(path)
    if not 0 < len(panels) <= MAX_PANELS:
        raise UsageError(
            f"a plot holds 1 to {MAX_PANELS} measures, and here are {len(panels)}. Pick some with --measure."
        )
    from matplotlib.figure import Figure

    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(6.4, 4.8 * columns), max(4.2, 3.6 * rows)), layout="constrained")
    for number, panel in enumerate(panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, number), panel)
    return _saved(figure, path)


def tornado(found: Sensitivities, path: str | os.PathLike[str] | None) -> Any:
    """For each measure, how much it moves if each parameter rises by 1%, the largest on top."""
    require_plottable(path)
    ranked = {
        measure: [
            (p, d.elasticity * (abs(d.derivative or 0) > d.error) + 0.0)
            for p, d in by.items()
            if d.elasticity is not None
        ]
        for measure, by in found.items()
    }
    ranked = {measure: bars[:_MOST_IN_LEGEND] for measure, bars in ranked.items() if bars}
    if not 0 < len(ranked) <= MAX_PANELS:
        raise UsageError(f"a chart holds 1 to {MAX_PANELS} measures with elasticities, and here are {len(ranked)}.")
    from matplotlib.figure import Figure

    columns = 1 if len(ranked) < 4 else 2
    rows, height = math.ceil(len(ranked) / columns), 1.1 + 0.28 * max(map(len, ranked.values()))
    figure = Figure(figsize=(6.4 * columns, rows * height), layout="constrained")
    for number, (measure, bars) in enumerate(ranked.items(), 1):
        axes, (names, sizes) = figure.add_subplot(rows, columns, number), zip(*bars, strict=True)
        drawn = axes.barh(names, sizes, color=["C3" if size > 0 else "C0" for size in sizes])
        axes.bar_label(drawn, fmt="%.3g", padding=3, fontsize="small")
        axes.axvline(0, color="black", linewidth=0.8)
        reach = 1.3 * max(map(abs, sizes)) or 1.0
        axes.set(title=measure, xlabel="elasticity: % change for a rise of 1%", xlim=(-reach, reach))
        axes.invert_yaxis()
    return _saved(figure, path)


def _saved(figure: Any, path: str | os.PathLike[str] | None) -> Any:
    if path is not None:
        content = io.BytesIO()
        figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=130)
        files.write_whole(Path(path), content.getvalue())
    return figure


def _draw_panel(axes: Any, panel: Panel) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    xs = [x for curve in panel.curves.values() for x, _ in curve]
    numeric = not any(isinstance(x, bool | list) or math.isinf(x) for x in xs)
    log_y = spans_decades(
        [e.value for curve in panel.curves.values() for _, e in curve if e and e.error < abs(e.value)]
    )
    lines = []
    for number, curve in enumerate(panel.curves.values()):
        curve = sorted(curve, key=lambda pair: pair[0]) if numeric else [(cell(x), e) for x, e in curve]
        at = [x for x, _ in curve]
        values, errors = np.array(
            [(e.value, e.error) if e and e.error < math.inf else (math.nan, 0) for _, e in curve]
        ).T
        values[np.isinf(values) | (log_y & (values <= 0))] = math.nan
        colour = colormaps["viridis"](number / len(panel.curves)) if len(panel.curves) > 10 else f"C{number}"
        marker = _MARKERS[number % len(_MARKERS)] if len(at) <= 40 else None
        lines += axes.plot(at, values, color=colour, marker=marker, markersize=4)
        if (errors > 1e-3 * np.abs(values)).any():
            axes.errorbar(at, values, errors, fmt="none", color=colour, capsize=2)
    axes.set(xlabel=panel.x, ylabel=panel.y, yscale="log" if log_y else "linear")
    if numeric and is_geometric(xs):
        axes.set_xscale("log") if min(xs) > 0 else axes.set_xscale("symlog", linthresh=min(filter(None, xs)))
    elif numeric and all(x % 1 == 0 for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if not log_y:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)
    if any(panel.curves):
        stride = math.ceil(len(lines) / _MOST_IN_LEGEND)
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if len(lines) > 5 else {}
        axes.legend(lines[::stride], [f" {name}" for name in panel.curves][::stride], fontsize="small", **beside)


def spans_decades(values: Sequence[float]) -> bool:
    present = [value for value in values if value and math.isfinite(value)]
    return bool(present) and min(present) > 0 and max(present) >= 100 * min(present)


def is_geometric(xs: Sequence[float]) -> bool:
    """Whether the points span decades and would crowd at one end of a linear axis."""
    return spans_decades(xs) and float(np.median(list(set(xs)))) < max(xs) / 5
