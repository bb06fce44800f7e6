"""The parts that results are made of, and how a single value is written in JSON and CSV."""

from __future__ import annotations

import csv
import io
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from srn.errors import Error, UsageError, nearest

_Found = TypeVar("_Found")

_EXACT_INTEGERS = 2**53  # a double holds every whole number below this
_LONG_COUNT = 10**640  # the lowest limit on digits that a program can set for Python
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these


class LongCount(int):
    """An integer that can be printed and pickled though it has more digits than Python converts to text."""

    def __repr__(self) -> str:
        return str(Decimal(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return LongCount, (hex(self), 16)


def printable_counts(counts: Mapping[str, int]) -> dict[str, int]:
    return {name: LongCount(n) if n >= _LONG_COUNT else n for name, n in counts.items()}


def _on_value(operation: Callable[[float, float], Any], reflected: bool = False) -> Callable[[Any, Any], Any]:
    """An operator of `Estimate`, which works on its value and that of a number or another estimate."""

    def method(self: Estimate, other: Any) -> Any:
        if not isinstance(other, Estimate | Real | Decimal):
            return NotImplemented
        return operation(float(other), self.value) if reflected else operation(self.value, float(other))

    return method


@dataclass(frozen=True)
class Estimate:
    """The true value lies within `value ± error`. That is a careful estimate, or a proof if `certified`.

    Arithmetic, `<` and formats work on the value, and give plain numbers. Only an estimate can be equal to one.
    """

    value: float
    error: float
    method: str
    certified: bool = False

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self.value!r} ± {self.error:.2g}"

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __neg__(self) -> float:
        return -self.value

    def __abs__(self) -> float:
        return abs(self.value)

    __add__, __radd__ = _on_value(operator.add), _on_value(operator.add, reflected=True)
    __sub__, __rsub__ = _on_value(operator.sub), _on_value(operator.sub, reflected=True)
    __mul__, __rmul__ = _on_value(operator.mul), _on_value(operator.mul, reflected=True)
    __truediv__, __rtruediv__ = _on_value(operator.truediv), _on_value(operator.truediv, reflected=True)
    __pow__, __rpow__ = _on_value(operator.pow), _on_value(operator.pow, reflected=True)
    __lt__, __le__ = _on_value(operator.lt), _on_value(operator.le)
    __gt__, __ge__ = _on_value(operator.gt), _on_value(operator.ge)

    def to_dict(self) -> dict[str, Any]:
        """The estimate as it stands in JSON."""
        return {
            "value": jsonable(self.value),
            "error": jsonable(self.error),
            "certified": self.certified,
            "method": self.method,
        }


class Family(NamedTuple):
    """A family of measures: the names of its indices, and their values for each member, by the member's label."""

    name: str
    indices: tuple[str, ...]
    members: Mapping[str, tuple[float, ...]]


@dataclass(frozen=True)
class Point:
    """The measures at one setting of the parameters that vary. If solving failed there, `failure` says why."""

    parameters: Mapping[str, Any]
    measures: Mapping[str, Estimate]
    states: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    failure: Error | None = None
    notes: tuple[str, ...] = ()
    reduction: Mapping[str, Any] | None = None

    def __getitem__(self, name: str) -> Estimate:
        if self.failure:
            raise self.failure
        return look_up(self.measures, name)

    def to_dict(self) -> dict[str, Any]:
        """The point as it stands in JSON: like a result, with a `failure` if there was one."""
        messages = [*self.warnings, *self.notes]
        content = solved_to_dict(self.parameters, self.states, self.measures, messages, self.reduction)
        if self.failure:
            content["failure"] = str(self.failure)
        return content


@dataclass(frozen=True)
class Derivative:
    """The elasticity is the derivative times the parameter over the measure.

    The derivative is None if the measure is infinite or no method can find it, and the elasticity also if it is 0.
    """

    derivative: float | None
    error: float
    elasticity: float | None


@dataclass(frozen=True)
class Step:
    """Why a parameter has no derivative, and on request the measures with it 1 lower and 1 higher."""

    reason: str
    down: Point | None = None
    up: Point | None = None


class NoSuchMeasure(UsageError, KeyError):
    """It is a `KeyError` too, so that `in` and `get` work on a result. That class would print its text in quotes."""

    __str__ = UsageError.__str__


def look_up(measures: Mapping[str, _Found], name: str) -> _Found:
    """The estimate of that name, or an error that offers the nearest name."""
    if name not in measures:
        raise NoSuchMeasure(f"the result has no measure `{name}`.{nearest(str(name), measures)}")
    return measures[name]


def solved_to_dict(
    parameters: Mapping[str, Any],
    states: Mapping[str, int],
    measures: Mapping[str, Estimate],
    warnings: Sequence[str],
    reduction: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """The JSON that a result and a point share."""
    return {
        "parameters": {name: jsonable(value) for name, value in parameters.items()},
        "states": dict(states),
        **({"reduction": jsonable(reduction)} if reduction else {}),
        "measures": {name: estimate.to_dict() for name, estimate in measures.items()},
        "warnings": list(warnings),
    }


def jsonable(value: Any) -> Any:
    """The value in JSON's types. JSON has no infinite numbers, so those become "inf" and "-inf"."""
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value


def natural(value: Any) -> Any:
    """A value of the language as Python would write it: whole numbers as `int`, and lists as `list`."""
    if isinstance(value, tuple):
        return [natural(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_INTEGERS:
        return int(value)
    return value


def cell(value: Any) -> str:
    """A value as the language writes it, in full. NaN is left empty, and text that looks like a formula is quoted."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    if isinstance(value, list):
        return f"[{', '.join(map(cell, value))}]"
    if value != value:
        return ""
    return str(value).lower()


def csv_rows(rows: Iterable[Iterable[Any]]) -> str:
    """Rows of values as lines of CSV."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()
