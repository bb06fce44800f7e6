"""Small charts as inline SVG, so that a report needs no plotting library. Their looks are in `report.css`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from srn.results.markup import Content, Html, tag
from srn.results.tables import supported_digits
from srn.results.values import Estimate

COLOURS = 8
_WIDTH, _HEIGHT, _TOP, _RIGHT, _BOTTOM = 320, 190, 10, 18, 36
_LARGEST, _SMALLEST = 1e300, 1e-300

Points = Sequence[tuple[float, Estimate]]


class _Axis(NamedTuple):
    low: float
    high: float
    ticks: Sequence[float]
    logarithmic: bool = False

    def share(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return (math.log(value) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (value - self.low) / (self.high - self.low)

    def labels(self) -> list[str]:
        """With the fewest digits that write each tick."""
        cancellation = 0.0 if self.logarithmic else 1e-3 * (self.high - self.low)
        return [_written(tick, cancellation or 1e-9 * tick) for tick in self.ticks]


def _written(number: float, cancellation: float) -> str:
    texts = (f"{number:.{digits}g}" for digits in range(5, 18))
    text = next(text for text in texts if abs(float(text) - number) <= cancellation)
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def _linear(low: float, high: float, snug: bool = False, whole: bool = False) -> _Axis:
    """Unless `snug`, it ends at ticks."""
    if high - low <= max(1e-9 * max(abs(low), abs(high)), _SMALLEST):
        margin = abs(low) / 10 if abs(low) > _SMALLEST else 1.0
        low, high = low - margin * (low != 0), high + margin
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = max(next(unit * k for k in (1, 2, 5, 10, 20) if unit * k * 5.001 >= high - low), 1.0 * whole)
    if snug:
        ticks = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return _Axis(low, high, [k * step for k in ticks])
    ticks = range(math.floor(low / step + 1e-3), math.ceil(high / step - 1e-3) + 1)
    return _Axis(ticks[0] * step, ticks[-1] * step, [k * step for k in ticks])


def _logarithmic(low: float, high: float) -> _Axis:
    first, last = math.ceil(math.log10(low) - 1e-9), math.floor(math.log10(high) + 1e-9)
    return _Axis(low, high, [10.0**k for k in range(first, last + 1, (last - first) // 7 + 1)], True)


class _Frame:
    def __init__(self, x: _Axis, y: _Axis) -> None:
        self._x, self._y = x, y
        self.left = 12 + 6.2 * max(3, *map(len, y.labels()))

    def x(self, value: float) -> float:
        return round(self.left + self._x.share(value) * (_WIDTH - _RIGHT - self.left), 1)

    def y(self, value: float) -> float:
        return round(_HEIGHT - _BOTTOM - self._y.share(value) * (_HEIGHT - _BOTTOM - _TOP), 1)

    def level(self, value: float, kind: str) -> Html:
        return tag("path", d=f"M{self.left:.1f} {self.y(value)}H{_WIDTH - _RIGHT}", class_=kind)

    def svg(self, title: str, across: str, marks: Content) -> Html:
        parts, base = [], _HEIGHT - _BOTTOM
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
    return abs(x) < _LARGEST and abs(estimate.value) < _LARGEST and estimate.error < _LARGEST


def lines(
    title: str,
    across: str,
    curves: Sequence[Points],
    log_x: bool = False,
    log_y: bool = False,
    limit: float | None = None,
) -> Html:
    """Every point must pass `can_draw`. `limit` is a dashed level, and an error that would show is a bar."""
    xs = [x for curve in curves for x, _ in curve]
    ys = [e.value for curve in curves for _, e in curve] + ([] if limit is None else [limit])
    whole = all(x % 1 == 0 for x in xs)
    frame = _Frame(
        _logarithmic(min(xs), max(xs)) if log_x else _linear(min(xs), max(xs), snug=True, whole=whole),
        _logarithmic(_decade(min(ys), math.floor), _decade(max(ys), math.ceil)) if log_y else _linear(min(ys), max(ys)),
    )
    marks = [tag("g", _curve(frame, curve, limit is None), class_=f"c{k % COLOURS}") for k, curve in enumerate(curves)]
    return frame.svg(title, across, [None if limit is None else frame.level(limit, "limit"), marks])


def _decade(value: float, rounded: Callable[[float], int]) -> float:
    return 10.0 ** max(rounded(math.log10(value)), -323)


def _curve(frame: _Frame, curve: Points, dotted: bool) -> Iterator[Html]:
    yield tag("polyline", points=" ".join(f"{frame.x(x)},{frame.y(e.value)}" for x, e in curve))
    for x, e in curve:
        if frame.y(e.value - e.error) - frame.y(e.value + e.error) > 2:
            yield tag("path", d=f"M{frame.x(x)} {frame.y(e.value - e.error)}V{frame.y(e.value + e.error)}")
        if dotted and len(curve) <= 30:
            hint = tag("title", f"{x:.15g}: {supported_digits(e, 6)}")
            yield tag("circle", hint, cx=frame.x(x), cy=frame.y(e.value), r=2.4)


def bars(title: str, across: str, starts: range, heights: Sequence[Estimate], log_y: bool) -> Html:
    """A bar for each run of whole numbers. With `log_y`, those that could be 0 or are far the least have none."""
    x = _linear(starts[0] - 0.5, starts[-1] + starts.step - 0.5, snug=True, whole=True)
    known = [e.value * (e.error < e.value or not log_y) for e in heights]
    y = _logarithmic(max(_decade(min(filter(None, known)) / 2, math.floor), 1e-12), 1.0) if log_y else None
    frame, marks = _Frame(x, y or _linear(0.0, max(known))), []
    room = frame.x(x.low + starts.step) - frame.x(x.low)
    width = min(0.86 * room, 44)
    for start, e, height in zip(starts, heights, known, strict=True):
        left, top = frame.x(start - 0.5) + (room - width) / 2, frame.y(height)
        size = {"width": f"{width:.1f}", "height": f"{frame.y(0) - top:.1f}"}
        marks.append(tag("rect", tag("title", supported_digits(e, 6)), x=f"{left:.1f}", y=top, **size))
    return frame.svg(title, across, tag("g", marks, class_="c0"))
