"""What a solve, a simulation, a sweep and an optimisation return."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from srn.errors import Error, LimitError, UsageError, nearest
from srn.results.displayed import Displayed


@dataclass(frozen=True)
class Estimate:
    """The true value lies within `value ± error`. That is a careful estimate, or a proof if `certified`."""

    value: float
    error: float
    method: str
    certified: bool = False

    def __float__(self) -> float:
        return self.value

    def to_dict(self) -> dict[str, Any]:
        value, error = jsonable(self.value), jsonable(self.error)
        return {"value": value, "error": error, "certified": self.certified, "method": self.method}


class Family(NamedTuple):
    name: str
    indices: tuple[str, ...]
    members: Mapping[str, tuple[float, ...]]


class _NoSuchMeasure(UsageError, KeyError):
    __str__ = UsageError.__str__


def _measure(measures: Mapping[str, Estimate], name: str) -> Estimate:
    if name not in measures:
        raise _NoSuchMeasure(f"the result has no measure `{name}`.{nearest(str(name), measures)}")
    return measures[name]


def _to_dict(solved: Result | Point) -> dict[str, Any]:
    return {
        "parameters": {name: jsonable(value) for name, value in solved.parameters.items()},
        "states": dict(solved.states),
        "measures": {name: estimate.to_dict() for name, estimate in solved.measures.items()},
        "warnings": [*solved.warnings, *solved.notes],
    }


@dataclass(frozen=True)
class Result(Mapping[str, Estimate], Displayed):
    """A mapping from the names of measures to their estimates.

    `states` counts the `tangible` and `vanishing` markings of the outermost net. `warnings` name the measures that miss
    the tolerance, and `notes` those that were to be certified and are not, or whose condition holds only in vanishing
    markings. `output` is what a CSPL file prints.
    """

    measures: Mapping[str, Estimate]
    parameters: Mapping[str, Any]
    states: Mapping[str, int]
    warnings: tuple[str, ...] = ()
    _families: tuple[Family, ...] = field(default=(), repr=False, compare=False)
    notes: tuple[str, ...] = ()
    output: str = ""

    def __getitem__(self, name: str) -> Estimate:
        return _measure(self.measures, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def to_dict(self) -> dict[str, Any]:
        """What `srn solve --json` prints. An infinite number is the string "inf" or "-inf"."""
        return _to_dict(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw each family of measures over its index. Returns the matplotlib figure, and saves it if given a path."""
        from srn.results import plots

        return plots.draw(plots.family_panels(self), path)


@dataclass(frozen=True, kw_only=True)
class Simulation(Result):
    """A result whose errors are half-widths of confidence intervals.

    `stopped_by` is "precision" or "time limit", and `events` counts the firings simulated. `warnings` name the measures
    that miss the precision, and `notes` those that rest on few observations.
    """

    seed: int
    confidence: float
    stopped_by: str
    events: int

    def to_dict(self) -> dict[str, Any]:
        """What `srn simulate --json` prints."""
        about = {name: getattr(self, name) for name in ("seed", "confidence", "stopped_by", "events")}
        return _to_dict(self) | {"simulation": about}


@dataclass(frozen=True)
class Point:
    """The measures at one setting of the parameters that vary. If solving failed there, `failure` says why."""

    parameters: Mapping[str, Any]
    measures: Mapping[str, Estimate]
    states: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    failure: Error | None = None
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Estimate:
        if self.failure:
            raise self.failure
        return _measure(self.measures, name)

    def to_dict(self) -> dict[str, Any]:
        return _to_dict(self) | ({"failure": str(self.failure)} if self.failure else {})


@dataclass(frozen=True)
class Sweep(Displayed):
    """A sequence of points, in the order of the grid. `parameters` and `measures` are names."""

    parameters: tuple[str, ...]
    measures: tuple[str, ...]
    points: Sequence[Point]

    def __getitem__(self, number: int) -> Point:
        return self.points[number]

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.parameters, *self.measures, *(f"{name}_error" for name in self.measures))

    def _row(self, point: Point) -> list[Any]:
        estimates = [point.measures.get(name) for name in self.measures]
        numbers = [getattr(estimate, part, math.nan) for part in ("value", "error") for estimate in estimates]
        return [*point.parameters.values(), *numbers]

    def to_records(self) -> list[dict[str, Any]]:
        """A dict of the `columns` for each point, as `pandas.DataFrame` takes them. What is missing is NaN."""
        return [dict(zip(self.columns, self._row(point), strict=True)) for point in self.points]

    def to_dict(self) -> dict[str, Any]:
        """What `srn sweep --json` prints."""
        return {"points": [point.to_dict() for point in self.points]}

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw each measure over the first parameter, with a curve for each setting of the others.

        Returns the matplotlib figure, and saves it if given a path.
        """
        from srn.results import plots

        return plots.draw(plots.sweep_panels(self), path)


@dataclass(frozen=True)
class Optimum(Displayed):
    """`best` holds every feasible point whose objective is the best to within its error. If none is feasible, it is
    empty and `value` is None. `failed` holds the points that could not be solved."""

    best: tuple[Point, ...]
    objective: str
    value: Estimate | None
    failed: tuple[Point, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `srn optimize --json` prints."""
        return {
            "best": [point.to_dict() for point in self.best],
            "objective": self.value and self.value.to_dict(),
            "failed": [point.to_dict() for point in self.failed],
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class Conversion:
    """The files that were written, and what the other tool's file lacks."""

    files: tuple[Path, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"files": list(map(str, self.files)), "warnings": list(self.warnings)}


def jsonable(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def natural(value: Any) -> Any:
    """A value of the language as Python would write it: whole numbers as `int`, and lists as `list`."""
    if isinstance(value, tuple):
        return [natural(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def cell(value: Any) -> str:
    """A value as the language writes it, in full. Text that a spreadsheet would run gets an apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(tuple("=+-@")) else value
    if isinstance(value, list):
        return f"[{', '.join(map(cell, value))}]"
    return "" if value != value else str(value).lower()


def csv_rows(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


class ToleranceError(LimitError):
    """No method met the tolerance. `result` holds what was computed, with its true errors."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)
