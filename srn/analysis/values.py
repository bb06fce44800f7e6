"""What callers give for parameters, as values of the language."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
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
from srn.statespace.codegen.operations import Value

MAX_POINTS = 1_000_000


def settable(net: CheckedNet, name: str) -> str:
    """The declared spelling of a parameter or fixpoint."""
    known = [symbol.name for symbol in net.parameters + net.fixpoints]
    for form in ("NFC", "NFKC"):  # Python rewrites a keyword such as µ in the latter
        for candidate in known:
            if unicodedata.normalize(form, candidate) == unicodedata.normalize(form, str(name)):
                return candidate
    if name in net.symbols:
        raise UsageError(f"`{name}` is not a parameter. Only what is declared with `param` can be set.")
    advice = nearest(str(name), known) or f" It has {', '.join(known) or 'none'}."
    raise UsageError(f"the model has no parameter `{name}`.{advice}")


def value(name: str, given: Any, depth: int = 0) -> Value:
    """A number, a truth value, a list, or a constant expression as text."""
    if isinstance(given, str):
        try:
            expression = parser.parse_part(Source(given, f"<value of {name}>"), "expression")
            net = check([s.Param(expression.at, "", expression)])
            return centre(Solver(net, SolverCache({}), Options()).solution(net, {}).base.value(net.symbols[""]))
        except ModelError as error:
            raise UsageError(str(error)) from None
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, list | tuple | range) and depth < 16:
        return tuple(value(name, item, depth + 1) for item in given)
    if isinstance(given, Real) and (abs(given) < 1e308 or abs(given) == math.inf):  # type: ignore[operator]
        return given if isinstance(given, bool) else float(given)
    raise UsageError(f"`{name}` cannot be {given!r:.60}. Give a number, a truth value, a list or an expression.")


def interval(name: str, given: Any) -> tuple[float, float]:
    """Two numbers, or the text "low,high"."""
    ends = value(name, f"[{given}]" if isinstance(given, str) else given)
    if not (isinstance(ends, tuple) and len(ends) == 2 and all(map(_is_finite, ends)) and ends[0] < ends[1]):
        raise UsageError(
            f"the interval of `{name}` is two numbers, the lower first, as in {name}=0.1,5. It is {given}."
        )
    return float(ends[0]), float(ends[1])


def _is_finite(number: Value) -> bool:
    return not isinstance(number, tuple) and math.isfinite(number)


def _axis(name: str, given: Any) -> list[Value]:
    """Any collection of values, or text: "first:last", "first:last:step", "first..last" or "a,b,c"."""
    if not isinstance(given, str):
        items = given if isinstance(given, Iterable) else [given]
        return [value(name, item) for item in itertools.islice(items, MAX_POINTS + 1)]
    whole = ".." in given and "for" not in given
    if not (whole or ":" in given):
        return list(value(name, f"[{given}]"))
    parts = [value(name, part) for part in re.split(r"\.\." if whole else ":", given)]
    first, last, step = [*parts, 1.0, 1.0][:3]
    if len(parts) > 3 - whole or not all(map(_is_finite, parts)) or not step or (whole and (first % 1 or last % 1)):
        raise UsageError(f"`{given}` is no range. Write {name}=0..8 for whole numbers, or {name}=FIRST:LAST:STEP.")
    count = math.floor(max(-1, min((last - first) / step + 1e-9, MAX_POINTS))) + 1
    if first % 1 == 0 and step % 1 == 0:
        return [first + k * step for k in range(count)]
    places = 14 - math.floor(math.log10(max(abs(first), abs(last), abs(step))))  # so that 3 * 0.1 is 0.3
    return [first, *(round(first + k * step, places) + 0.0 for k in range(1, count))][:count]


def grid(net: CheckedNet, over: Mapping[str, Any]) -> list[dict[str, Value]]:
    """Every combination of the values. The last parameter changes fastest."""
    if not isinstance(over, Mapping):
        raise UsageError('a grid maps parameters to their values, as in {"load": [8, 12, 16]}.')
    axes = {settable(net, name): _axis(name, given) for name, given in over.items()}
    for name, values in axes.items():
        if not values:
            raise UsageError(f"`{name}` has no values to run over. A range that falls needs a negative step.")
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise UsageError(f"a grid may have at most {MAX_POINTS:,} points. Take longer steps.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
