"""Draws small charts as inline SVG, so that a report needs no plotting library. Their looks are in `report.css`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from srn.results.markup import Content, Html, tag
from srn.results.sketches import View
from srn.results.tables import supported_digits
from srn.results.values import Estimate

COLOURS = 8  # the classes c0, c1, … of the style sheet
DIGITS = 6  # the most that a value is shown with

# The layout, in the units of the SVG.
_WIDTH, _HEIGHT = 320, 190
_TOP, _RIGHT, _BOTTOM, _LEFT = 10, 18, 36, 12  # the margins; the left one grows with its labels
_CHARACTER = 6.2  # the width of a digit
_SHORTEST_ERROR_BAR = 2
_WIDEST_BAR = 44
_BAR_SHARE = 0.86  # of the room from one bar to the next
_MOST_DOTS = 30  # a curve with more points has none marked

# The axes.
_LINEAR_STEPS = 5  # the most steps between ticks that the data may span
_LOGARITHMIC_TICKS = 7  # the most on an axis
_LOWEST_BAR = 1e-12  # the foot of a logarithmic axis of probabilities
_ROUNDING = 1e-9  # a relative difference that is taken for rounding
_INVISIBLE = 1e-3  # a share of an axis, or of a step, that the eye would miss
_LARGEST, _SMALLEST = 1e300, 1e-300  # between these, the arithmetic of an axis neither overflows nor underflows
_LEAST_EXPONENT = -323  # of a power of ten that a double can hold

Points = Sequence[tuple[float, Estimate]]


class _Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[float]
    logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along the axis a value lies, from 0 to 1. One that lies outside is put at the end."""
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return (math.log(value) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (value - self.low) / (self.high - self.low)

    def labels(self) -> list[str]:
        if self.logarithmic:
            return [_written(tick, _ROUNDING * tick) for tick in self.ticks]
        return [_written(tick, _INVISIBLE * (self.high - self.low)) for tick in self.ticks]


def _written(number: float, within: float) -> str:
    """The number in the fewest digits, from five on, that come `within` this of it. Seventeen write any double."""
    texts = (f"{number:.{digits}g}" for digits in range(5, 18))
    text = next(text for text in texts if abs(float(text) - number) <= within)
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def _linear(low: float, high: float, snug: bool = False, whole: bool = False) -> _Axis:
    """An axis with round ticks, which are whole numbers if `whole`. Unless `snug`, it is widened to end at ticks."""
    if high - low <= max(_ROUNDING * max(abs(low), abs(high)), _SMALLEST):
        low, high = _around_constant(low, high)
    step = _round_step(high - low)
    if whole:
        step = max(step, 1.0)
    if snug:
        ticks = range(math.ceil(low / step - _ROUNDING), math.floor(high / step + _ROUNDING) + 1)
        return _Axis(low, high, [k * step for k in ticks])
    ticks = range(math.floor(low / step + _INVISIBLE), math.ceil(high / step - _INVISIBLE) + 1)
    return _Axis(ticks[0] * step, ticks[-1] * step, [k * step for k in ticks])


def _around_constant(low: float, high: float) -> tuple[float, float]:
    """The ends for data that hardly vary: a tenth more on each side, or from 0 to 1 for zeros."""
    margin = abs(low) / 10 if abs(low) > _SMALLEST else 1.0
    return (low if low == 0 else low - margin), high + margin


def _round_step(length: float) -> float:
    """The least step of the series 1, 2, 5, 10, … of which `_LINEAR_STEPS` cover the length."""
    unit = 10.0 ** math.floor(math.log10(length / _LINEAR_STEPS))
    return next(unit * k for k in (1, 2, 5, 10, 20) if unit * k * (_LINEAR_STEPS + _INVISIBLE) >= length)


def _logarithmic(low: float, high: float) -> _Axis:
    """An axis with ticks at powers of ten, some of which are skipped if there are many."""
    first = math.ceil(math.log10(low) - _ROUNDING)
    last = math.floor(math.log10(high) + _ROUNDING)
    stride = (last - first) // _LOGARITHMIC_TICKS + 1
    return _Axis(low, high, [10.0**k for k in range(first, last + 1, stride)], logarithmic=True)


class _Frame:
    """Two axes placed in the SVG. `x` and `y` turn values into its coordinates."""

    def __init__(self, x: _Axis, y: _Axis) -> None:
        self._x, self._y = x, y
        self.left = _LEFT + _CHARACTER * max(3, *map(len, y.labels()))

    def x(self, value: float) -> float:
        return round(self.left + self._x.share(value) * (_WIDTH - _RIGHT - self.left), 1)

    def y(self, value: float) -> float:
        return round(_HEIGHT - _BOTTOM - self._y.share(value) * (_HEIGHT - _BOTTOM - _TOP), 1)

    def level(self, value: float, kind: str) -> Html:
        """A line across the chart. `kind` is its class in the style sheet."""
        return tag("path", d=f"M{self.left:.1f} {self.y(value)}H{_WIDTH - _RIGHT}", class_=kind)

    def svg(self, title: str, across: str, marks: Content) -> Html:
        """The whole chart: the grid, the axes, the title `across` below them, and the marks on top."""
        parts = []
        base = _HEIGHT - _BOTTOM
        for tick, label in zip(self._y.ticks, self._y.labels(), strict=True):
            number = tag("text", label, x=f"{self.left - 6:.1f}", y=f"{self.y(tick) + 3.5:.1f}", text_anchor="end")
            parts += [self.level(tick, "grid"), number]
        for tick, label in zip(self._x.ticks, self._x.labels(), strict=True):
            parts.append(tag("path", d=f"M{self.x(tick)} {base}v4", class_="axis"))
            parts.append(tag("text", label, x=self.x(tick), y=base + 16, text_anchor="middle"))
        middle = round((self.left + _WIDTH - _RIGHT) / 2)
        parts += [self.level(self._y.low, "axis"), tag("text", across, x=middle, y=_HEIGHT - 4, text_anchor="middle")]
        box = f"0 0 {_WIDTH} {_HEIGHT}"
        return tag("svg", parts, marks, viewBox=box, class_="chart", role="img", aria_label=title)


def can_draw(x: float, estimate: Estimate) -> bool:
    """Whether a point fits on an axis, which one that is infinite or NaN does not."""
    return abs(x) < _LARGEST and abs(estimate.value) < _LARGEST and estimate.error < _LARGEST


def lines(
    title: str,
    across: str,
    curves: Sequence[Points],
    log_x: bool = False,
    log_y: bool = False,
    limit: float | None = None,
) -> Html:
    """A chart of curves, each of whose points must pass `can_draw`.

    `limit` is drawn as a dashed level. `title` is for screen readers, and `across` names the horizontal axis.
    """
    xs = [x for curve in curves for x, _ in curve]
    ys = [estimate.value for curve in curves for _, estimate in curve]
    if limit is not None:
        ys.append(limit)
    whole = all(x % 1 == 0 for x in xs)
    frame = _Frame(
        _logarithmic(min(xs), max(xs)) if log_x else _linear(min(xs), max(xs), snug=True, whole=whole),
        _logarithmic(_decade(min(ys), math.floor), _decade(max(ys), math.ceil)) if log_y else _linear(min(ys), max(ys)),
    )
    marks = [tag("g", _curve(frame, curve, limit is None), class_=f"c{k % COLOURS}") for k, curve in enumerate(curves)]
    if limit is not None:
        marks.insert(0, frame.level(limit, "limit"))
    return frame.svg(title, across, marks)


def distribution(title: str, across: str, view: View) -> Html:
    """A distribution function or a tail, with a dot on a dotted line for each point of a mark."""
    low, high = view.points[0][0], view.points[-1][0]
    least = min(estimate.value for _, estimate in view.points)
    frame = _Frame(
        _logarithmic(low, high) if view.log_x and low < high else _linear(low, high, snug=True),
        _logarithmic(_decade(least / 2, math.floor), 1.0) if view.is_tail else _linear(0.0, 1.0),
    )
    parts = [tag("g", _curve(frame, view.points, dotted=False), class_="c0")]
    for k, mark in enumerate(view.marks, 1):
        for x, y in mark.points:
            line = tag("path", d=f"M{frame.x(x)} {_HEIGHT - _BOTTOM}V{_TOP}", class_="mark")
            dot = tag("circle", tag("title", mark.label), cx=frame.x(x), cy=frame.y(y), r=3)
            parts.append(tag("g", line, dot, class_=f"c{k % COLOURS}"))
    return frame.svg(title, across, parts)


def _decade(value: float, rounded: Callable[[float], int]) -> float:
    """The power of ten below or above a positive value, as `rounded` is `math.floor` or `math.ceil`."""
    return 10.0 ** max(rounded(math.log10(value)), _LEAST_EXPONENT)


def _curve(frame: _Frame, curve: Points, dotted: bool) -> Iterator[Html]:
    """The line, a bar for each error that is large enough to see, and if `dotted` a dot that tells each value."""
    yield tag("polyline", points=" ".join(f"{frame.x(x)},{frame.y(estimate.value)}" for x, estimate in curve))
    for x, estimate in curve:
        bottom = frame.y(estimate.value - estimate.error)
        top = frame.y(estimate.value + estimate.error)
        if bottom - top > _SHORTEST_ERROR_BAR:
            yield tag("path", d=f"M{frame.x(x)} {bottom}V{top}")
        if dotted and len(curve) <= _MOST_DOTS:
            hint = tag("title", f"{x:.15g}: {supported_digits(estimate, DIGITS)}")
            yield tag("circle", hint, cx=frame.x(x), cy=frame.y(estimate.value), r=2.4)


def bars(title: str, across: str, starts: range, probabilities: Sequence[Estimate], log_y: bool) -> Html:
    """A bar for each run of whole numbers. With `log_y`, those that could be 0 or are far the least have none."""
    x = _linear(starts[0] - 0.5, starts[-1] + starts.step - 0.5, snug=True, whole=True)
    if log_y:
        heights = [each.value if each.error < each.value else 0.0 for each in probabilities]
        foot = _decade(min(filter(None, heights)) / 2, math.floor)  # halved, so that the least bar has some height
        y = _logarithmic(max(foot, _LOWEST_BAR), 1.0)
    else:
        heights = [each.value for each in probabilities]
        y = _linear(0.0, max(heights))
    frame = _Frame(x, y)
    room = frame.x(x.low + starts.step) - frame.x(x.low)
    width = min(_BAR_SHARE * room, _WIDEST_BAR)
    marks = []
    for start, probability, height in zip(starts, probabilities, heights, strict=True):
        left = frame.x(start - 0.5) + (room - width) / 2
        top = frame.y(height)
        hint = tag("title", supported_digits(probability, DIGITS))
        marks.append(tag("rect", hint, x=f"{left:.1f}", y=top, width=f"{width:.1f}", height=f"{frame.y(0) - top:.1f}"))
    return frame.svg(title, across, tag("g", marks, class_="c0"))
