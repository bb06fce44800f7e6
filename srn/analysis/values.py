"""Turns what callers give for parameters into values of the language: single values, intervals and grids."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from srn.analysis.solve.balls import centre
from srn.analysis.solve.cache import SolverCache
from srn.analysis.solve.options import Options
from srn.analysis.solve.solver import Solver
from srn.errors import ModelError, UsageError, nearest
from srn.language import parser
from srn.language import syntax as s
from srn.language.checker import check
from srn.language.net import CheckedNet
from srn.language.source import Source
from srn.results.values import Estimate
from srn.statespace.codegen.operations import Value

_MOST_POINTS = 1_000_000  # of a grid, which is held in memory whole. Empirical: more is most likely a mistyped step.
_DEEPEST_LIST = 16  # far beyond any use; it ends the descent into a list that holds itself
_LARGEST = 1e308  # Python's integers and fractions may be larger than any double
_REACH = 1e-9  # of a step: a range includes its last value though rounding leaves it this much short
_DECIMALS = 14  # after the first digit, since a double keeps any decimal number of 15 digits


def settable(net: CheckedNet, name: str) -> str:
    """The declared spelling of a parameter or fixpoint. Any other name is refused."""
    known = [symbol.name for symbol in net.parameters + net.fixpoints]
    for form in ("NFC", "NFKC"):  # Python rewrites a keyword such as µ in the latter
        for candidate in known:
            if unicodedata.normalize(form, candidate) == unicodedata.normalize(form, str(name)):
                return candidate
    if name in net.symbols and "." in name:
        advice = f"Declare a `param`, and pass it in the `part` statement: `{name.rpartition('.')[2]} = …`."
        raise UsageError(f"`{name}` belongs to a part, and cannot be set from outside. {advice}")
    if name in net.symbols:
        raise UsageError(f"`{name}` is not a parameter. Only what is declared with `param` can be set.")
    advice = nearest(str(name), known) or f" It has {', '.join(known) or 'none'}."
    raise UsageError(f"the model has no parameter `{name}`.{advice}")


def value(name: str, given: Any, depth: int = 0) -> Value:
    """The value for the parameter `name`, given as a number, a truth value, a list or a constant expression as text."""
    if isinstance(given, str):
        return _evaluate(name, given)
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, Decimal | Estimate) and given == given:
        given = float(given)
    if isinstance(given, list | tuple | range) and depth < _DEEPEST_LIST:
        return tuple(value(name, item, depth + 1) for item in given)
    if isinstance(given, Real) and (abs(given) < _LARGEST or abs(given) == math.inf):  # type: ignore[operator]
        return given if isinstance(given, bool) else float(given)
    raise UsageError(f"`{name}` cannot be {given!r:.60}. Give a number, a truth value, a list or an expression.")


def _evaluate(name: str, text: str) -> Value:
    try:
        return constant(parser.parse_part(Source(text, f"<value of {name}>"), "expression"))
    except ModelError as error:
        raise UsageError(str(error)) from None


def constant(expression: s.Expression) -> Value:
    """Compute an expression as the default of a parameter in an empty model, so that it means what it would there."""
    try:
        net = check([s.Param(expression.at, "", expression)])
        solution = Solver(net, SolverCache({}), Options()).solution(net, {})
        return centre(solution.base.value(net.symbols[""]))
    except ModelError as error:
        raise UsageError(str(error)) from None


def _listed(name: str, text: str) -> Value:
    """The values in a text that has commas between them."""
    if re.search(r"[0-9],0[0-9]", text) and "[" not in text:
        from srn.language.syntax_fixes import without_thousands

        joined = without_thousands(text)
        example = joined if not re.search(r",0[0-9]", joined) else "0.05,1.5,20000"
        raise UsageError(
            f"a comma separates values, so `{text}` cannot have one inside a number. "
            f"Write numbers without separators and with a decimal point, as in {name}={example}."
        )
    return value(name, f"[{text}]")


def interval(name: str, given: Any) -> tuple[float, float]:
    """The ends of an interval, given as two numbers or as the text "low,high"."""
    ends = _listed(name, given) if isinstance(given, str) else value(name, given)
    if not (isinstance(ends, tuple) and len(ends) == 2 and all(map(_is_finite, ends)) and ends[0] < ends[1]):
        raise UsageError(
            f"the interval of `{name}` is two numbers, the lower first, as in {name}=0.1,5. It is {given}."
        )
    return float(ends[0]), float(ends[1])


def _is_finite(number: Value) -> bool:
    return not isinstance(number, tuple) and math.isfinite(number)


def _axis(name: str, given: Any) -> list[Value]:
    """The values to run over, given as a collection, as one value, or as text: a range or "a,b,c"."""
    if not isinstance(given, str):
        items = given if isinstance(given, Iterable) else [given]
        return [value(name, item) for item in itertools.islice(items, _MOST_POINTS + 1)]
    if ".." in given and "for" not in given:  # in a comprehension, the `..` is that of its index
        return _range(name, given, "..")
    if ":" in given:
        return _range(name, given, ":")
    return list(_listed(name, given))


def _range(name: str, text: str, separator: str) -> list[Value]:
    """The values of "first:last", of "first:last:step", or of "first..last" for whole numbers."""
    *ends, ratio = (part.strip() for part in text.split(separator))
    if separator == ":" and len(ends) == 2 and ratio.startswith("*"):
        return _multiples(name, text, *(value(name, part) for part in (*ends, ratio[1:])))
    parts = [value(name, part) for part in text.split(separator)]
    first, last, step = [*parts, 1.0][:3]
    is_range = len(parts) <= 3 and all(map(_is_finite, parts)) and step != 0
    if is_range and separator == "..":
        is_range = len(parts) == 2 and first % 1 == 0 and last % 1 == 0
    if not is_range:
        raise UsageError(f"`{text}` is no range. Write {name}=0..8 for whole numbers, or {name}=FIRST:LAST:STEP.")
    return _steps(first, last, step)


def _multiples(name: str, text: str, first: Value, last: Value, ratio: Value) -> list[Value]:
    """The values of "first:last:*ratio", or one too many for a grid. They are rounded, so that 1e-6 * 10 is 1e-5."""
    is_range = all(map(_is_finite, (first, last, ratio))) and 0 < ratio != 1 and first != 0 and last / first > 0
    steps = (math.log(abs(last)) - math.log(abs(first))) / math.log(ratio) if is_range else -1
    if steps < 0:
        advice = f"Write {name}=1e-6:1e-2:*10, or {name}=1e-2:1e-6:*0.1 to fall. Neither end can be 0."
        raise UsageError(f"`{text}` is no range: multiplying does not lead from its first value to its last. {advice}")
    count = math.floor(min(steps + _REACH, _MOST_POINTS))
    exact = (Decimal(repr(first)) * Decimal(repr(ratio)) ** k for k in range(1, count + 1))
    later = [float(each if each == each.to_integral_value() else f"{each:.{_DECIMALS}e}") for each in exact]
    if later and abs(steps - count) <= _REACH:
        later[-1] = last
    return [first, *later]


def _steps(first: float, last: float, step: float) -> list[Value]:
    """The values from `first` to `last`, or one too many for a grid. They are rounded, so that 3 * 0.1 is 0.3."""
    count = math.floor(max(-1, min((last - first) / step + _REACH, _MOST_POINTS))) + 1
    if first % 1 == 0 and step % 1 == 0:
        return [first + k * step for k in range(count)]
    decimals = _DECIMALS - math.floor(math.log10(max(abs(first), abs(last), abs(step))))
    later = (round(first + k * step, decimals) + 0.0 for k in range(1, count))  # the sum turns -0 into 0
    return [first, *later][:count]


def crossed(points: list[dict[str, Value]], grid: list[dict[str, Value]]) -> list[dict[str, Value]]:
    """Each of the points with every point of the grid."""
    for name in points[0].keys() & grid[0].keys():
        raise UsageError(f"`{name}` has values both from --points and from --over. Keep one.")
    if len(points) * len(grid) > _MOST_POINTS:
        raise UsageError(f"a sweep may have at most {_MOST_POINTS:,} points. Split it.")
    return [point | other for point in points for other in grid]


def grid(net: CheckedNet, over: Mapping[str, Any]) -> list[dict[str, Value]]:
    """Every combination of the values that `over` gives for each parameter. The last parameter changes fastest."""
    if not isinstance(over, Mapping):
        raise UsageError('a grid maps parameters to their values, as in {"load": [8, 12, 16]}.')
    axes = {settable(net, name): _axis(name, given) for name, given in over.items()}
    for name, values in axes.items():
        if not values:
            raise UsageError(f"`{name}` has no values to run over. A range that falls needs a negative step.")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise UsageError(f"a grid may have at most {_MOST_POINTS:,} points. Take longer steps.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
