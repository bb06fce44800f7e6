"""Writes the sections of a report that hold charts: distributions, curves over time, and families of measures."""

from __future__ import annotations

from collections.abc import Sequence

from srn.report import charts
from srn.report.data.curves import Curve, Curves
from srn.report.data.distributions import Bins, Distribution, Distributions
from srn.results import plots
from srn.results.blocks import more, remark
from srn.results.markup import Content, Html, join, table, tag
from srn.results.records import Result
from srn.results.sketches import Sketches, View
from srn.results.tables import rounded_up, supported_digits
from srn.results.values import Estimate

_MOST_FAMILIES = 12
_MOST_NAMED = 30  # of the places whose tokens never change

# A linear axis would show one bar and hide the rest if that bar is above the first of these. A logarithmic one helps
# if the next bar is above the second, and so a decade above the foot of the axis.
_DOMINANT = 0.98
_VISIBLE = 1e-11


def _figure(title: Content, *contents: Content) -> Html:
    return tag("figure", tag("figcaption", title), contents)


def _numbers(head: Sequence[str], labels: Sequence[str], estimates: Sequence[Estimate]) -> Html:
    """The table behind a chart, folded away."""
    rows = [
        [label, supported_digits(estimate, charts.DIGITS), rounded_up(estimate.error)]
        for label, estimate in zip(labels, estimates, strict=True)
    ]
    return tag("details", tag("summary", "Numbers"), table(head, rows, range(len(head))))


def _axis_title(name: str, logarithmic: bool) -> str:
    return f"{name} (logarithmic)" if logarithmic else name


def distributions(found: Distributions) -> Html:
    """A bar chart for each place whose tokens change, and a remark on the others."""
    fixed = [f"`{place}` = {tokens}" for place, tokens in found.constant.items()]
    return join(
        remark("The long-run probability of each number of tokens.") if found.shown else None,
        remark("Some markings are left for good, so this is where the net ends up.") if found.ends else None,
        tag("div", map(_distribution, found.shown), class_="cards"),
        more(found.left_out, 0, "place"),
        remark(f"The same in every tangible marking: {', '.join(fixed[:_MOST_NAMED])}.") if fixed else None,
        more(len(fixed), _MOST_NAMED, "such place"),
    )


def _distribution(each: Distribution) -> Html:
    bins = each.bins
    log_y = _has_rare_counts(each.probabilities)
    about = f"mean {supported_digits(each.mean, charts.DIGITS)}"
    if each.alike:
        about += f", as for {len(each.alike):,} more like it"
    across = "tokens"
    if bins.width > 1:
        across += f", in groups of {bins.width:,}"
    if log_y:
        across += " (heights logarithmic)"
    return _figure(
        [tag("code", each.place), tag("span", about)],
        charts.bars(f"distribution of {each.place}", across, bins.starts, each.probabilities, log_y),
        _numbers(["Tokens", "Probability", "Error"], _bin_names(bins), each.probabilities),
    )


def _has_rare_counts(probabilities: Sequence[Estimate]) -> bool:
    positive = sorted(each.value for each in probabilities if each.error < each.value)
    return len(positive) > 1 and positive[-1] > _DOMINANT and positive[-2] > _VISIBLE


def _bin_names(bins: Bins) -> list[str]:
    if bins.width == 1:
        return [str(start) for start in bins.starts]
    return [f"{start}–{min(start + bins.width - 1, bins.high)}" for start in bins.starts]


def sketches(found: Sketches) -> Html:
    """The charts of each random quantity, and the remarks on those that have none."""
    about = "The chance that each quantity X is at most x, with a step where one value has a chance of its own."
    if any(len(sketch.views) > 1 for sketch in found.drawn):
        about += " A tail in which a small chance was asked for has a logarithmic chart too."
    cards = [_view(sketch.quantity, view) for sketch in found.drawn for view in sketch.views]
    return join([remark(about), tag("div", cards, class_="cards")] if cards else None, map(remark, found.remarks))


def _view(quantity: str, view: View) -> Html:
    points = [point for point in view.points if charts.can_draw(*point)]
    labels = (
        tag("span", mark.label, class_=f"c{k % charts.COLOURS}" if mark.points else "plain")
        for k, mark in enumerate(view.marks, 1)
    )
    title, across = f"{view.chance} for {quantity}", _axis_title("x", view.log_x)
    return _figure(
        [tag("code", quantity), tag("span", view.chance)],
        charts.distribution(title, across, view._replace(points=points)) if points else None,
        tag("p", labels, class_="legend"),
        _numbers(["x", view.chance, "Error"], [f"{x:g}" for x, _ in view.points], [each for _, each in view.points]),
    )


def over_time(found: Curves, has_fixpoint: bool) -> Html:
    """A chart for each curve, below a remark on how far they go."""
    end = "until the mean tokens have settled" if found.settled else "as far as was affordable; the net has not settled"
    about = f"From the initial marking {end}. A dashed line is the long-run value."
    if has_fixpoint:
        about += " Fixpoints keep their solved values throughout."
    return join(
        remark(about),
        tag("div", (_curve(found, each) for each in found.curves), class_="cards"),
        more(found.left_out, 0, "curve"),
    )


def _curve(found: Curves, curve: Curve) -> Html:
    points = [point for point in zip(found.times, curve.values, strict=True) if charts.can_draw(*point)]
    limit = curve.limit.value if charts.can_draw(0, curve.limit) else None
    across = _axis_title("time", found.logarithmic)
    return _figure(
        [tag("code", curve.name), tag("span", "mean tokens" if curve.is_place else "measure")],
        charts.lines(f"{curve.name} over time", across, [points], found.logarithmic, limit=limit) if points else None,
        _numbers(["Time", "Value", "Error"], [f"{time:g}" for time in found.times], curve.values),
    )


def families(result: Result) -> Html | None:
    """A chart of each family of measures over its index. Default measures, such as `tokens[p[1]]`, are no curves."""
    if not any(len(family.members) > 1 for family in result._families):
        return None
    panels = [panel for panel in plots.family_panels(result) if "[" not in panel.y]
    figures = [figure for panel in panels[:_MOST_FAMILIES] if (figure := _family(panel))]
    return join(tag("div", figures, class_="cards"), more(len(panels), _MOST_FAMILIES, "chart")) if figures else None


def _family(panel: plots.Panel) -> Html | None:
    """The chart of one family, with as many curves as there are colours. It needs two points that can be drawn."""
    drawable = {
        name: sorted(((x, e) for x, e in curve if e and charts.can_draw(x, e)), key=lambda pair: pair[0])
        for name, curve in panel.curves.items()
    }
    curves = dict([(name, curve) for name, curve in drawable.items() if curve][: charts.COLOURS])
    points = [point for curve in curves.values() for point in curve]
    if len(points) < 2:
        return None
    xs, ys = [x for x, _ in points], [e.value for _, e in points]
    log_x = min(xs) > 0 and plots.is_geometric(xs)
    log_y = min(ys) > 0 and plots.spans_decades(ys)
    lost = sum(map(len, panel.curves.values())) - len(points)
    return _figure(
        tag("code", panel.y),
        charts.lines(panel.y, _axis_title(panel.x, log_x), list(curves.values()), log_x, log_y),
        tag("p", (tag("span", name, class_=f"c{k}") for k, name in enumerate(curves) if name), class_="legend"),
        remark(f"Not drawn: {lost:,} of its members. The table has them.") if lost else None,
    )
