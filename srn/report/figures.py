"""The sections of a report that hold charts."""

from __future__ import annotations

from collections.abc import Sequence

from srn.report import charts
from srn.report.data.curves import Curve, Curves
from srn.report.data.distributions import Distribution, Distributions
from srn.results import plots
from srn.results.blocks import more, remark
from srn.results.markup import Content, Html, join, table, tag
from srn.results.records import Result
from srn.results.tables import rounded_up, supported_digits

_DIGITS, _MOST_FAMILIES, _MOST_NAMED = 6, 12, 30


def _figure(title: Content, *contents: Content) -> Html:
    return tag("figure", tag("figcaption", title), contents)


def _numbers(head: Sequence[str], rows: Sequence[Sequence[str]]) -> Html:
    return tag("details", tag("summary", "Numbers"), table(head, rows, range(3)))


def distributions(found: Distributions) -> Html:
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
    names = [f"{k}–{min(k + bins.width - 1, bins.high)}" if bins.width > 1 else str(k) for k in bins.starts]
    rows = [[k, supported_digits(e, _DIGITS), rounded_up(e.error)] for k, e in zip(names, each.chances, strict=True)]
    sure = sorted(e.value for e in each.chances if e.error < e.value)
    rare = len(sure) > 1 and sure[-1] > 0.98 and sure[-2] > 1e-11  # a linear axis would show one bar and hide the rest
    across = "tokens" + f", in groups of {bins.width:,}" * (bins.width > 1) + " (heights logarithmic)" * rare
    return _figure(
        [tag("code", each.place), tag("span", f"mean {supported_digits(each.mean, _DIGITS)}")],
        charts.bars(f"distribution of {each.place}", across, bins.starts, each.chances, rare),
        _numbers(["Tokens", "Probability", "Error"], rows),
    )


def over_time(found: Curves, has_fixpoint: bool) -> Html:
    end = "until the mean tokens have settled" if found.settled else "as far as was affordable; the net has not settled"
    about = f"From the initial marking {end}. A dashed line is the long-run value."
    return join(
        remark(about + " Fixpoints keep their solved values throughout." * has_fixpoint),
        tag("div", (_curve(found, each) for each in found.curves), class_="cards"),
        more(found.left_out, 0, "curve"),
    )


def _curve(found: Curves, curve: Curve) -> Html:
    pairs = list(zip(found.times, curve.values, strict=True))
    points = [pair for pair in pairs if charts.can_draw(*pair)]
    limit = curve.limit.value if charts.can_draw(0, curve.limit) else None
    across = "time" + " (logarithmic)" * found.logarithmic
    rows = [[f"{time:g}", supported_digits(e, _DIGITS), rounded_up(e.error)] for time, e in pairs]
    return _figure(
        [tag("code", curve.name), tag("span", "mean tokens" if curve.is_place else "measure")],
        charts.lines(f"{curve.name} over time", across, [points], found.logarithmic, limit=limit) if points else None,
        _numbers(["Time", "Value", "Error"], rows),
    )


def families(result: Result) -> Html | None:
    """Each family of measures over its index. Default measures, such as `tokens[p[1]]`, are no curves."""
    if not any(len(family.members) > 1 for family in result._families):
        return None
    panels = [panel for panel in plots.family_panels(result) if "[" not in panel.y]
    figures = [figure for panel in panels[:_MOST_FAMILIES] if (figure := _family(panel))]
    return join(tag("div", figures, class_="cards"), more(len(panels), _MOST_FAMILIES, "chart")) if figures else None


def _family(panel: plots.Panel) -> Html | None:
    drawable = {
        name: sorted(((x, e) for x, e in curve if e and charts.can_draw(x, e)), key=lambda pair: pair[0])
        for name, curve in panel.curves.items()
    }
    curves = dict([(name, curve) for name, curve in drawable.items() if curve][: charts.COLOURS])
    points = [point for curve in curves.values() for point in curve]
    if len(points) < 2:
        return None
    xs, ys = [x for x, _ in points], [e.value for _, e in points]
    log_x, log_y = min(xs) > 0 and plots.is_geometric(xs), min(ys) > 0 and plots.spans_decades(ys)
    lost = sum(map(len, panel.curves.values())) - len(points)
    return _figure(
        tag("code", panel.y),
        charts.lines(panel.y, panel.x + " (logarithmic)" * log_x, list(curves.values()), log_x, log_y),
        tag("p", (tag("span", name, class_=f"c{k}") for k, name in enumerate(curves) if name), class_="legend"),
        remark(f"Not drawn: {lost:,} of its members. The table has them.") if lost else None,
    )
