"""What a solve, a simulation, a sweep and an optimisation return."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from srn.errors import LimitError, nearest
from srn.results.displayed import Displayed
from srn.results.values import Estimate, Family, NoSuchMeasure, Point, look_up, printable_counts, solved_to_dict

if TYPE_CHECKING:
    from srn.results.markup import Content
    from srn.results.sketches import Sketches

_MISSING = Estimate(math.nan, math.nan, "")


@dataclass(frozen=True)
class Result(Mapping[str, Estimate], Displayed):
    """A mapping from the names of measures to their estimates.

    `states` counts the `tangible` and `vanishing` markings of the outermost net. `warnings` name the measures that miss
    the tolerance, and `notes` those that were to be certified and are not, or whose condition holds only in vanishing
    markings. `output` is what a CSPL file prints. If the net was solved on fewer markings than it has, `reduction` says
    `by` which reductions, and on how many tangible `states`.
    """

    measures: Mapping[str, Estimate]
    parameters: Mapping[str, Any]
    states: Mapping[str, int]
    warnings: tuple[str, ...] = ()
    _families: tuple[Family, ...] = field(default=(), repr=False, compare=False)
    notes: tuple[str, ...] = ()
    output: str = ""
    _sketches: Callable[[], Sketches] | None = field(default=None, repr=False, compare=False)
    reduction: Mapping[str, Any] | None = None
    _fixpoints: tuple[tuple[str, Estimate], ...] = field(default=(), repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", printable_counts(self.states))

    def __getitem__(self, name: str) -> Estimate:
        return look_up(self.measures, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def __str__(self) -> str:
        """The table that `srn solve` prints: the measures, any fixpoints, and the markings if there are several."""
        from srn.results import tables

        text = tables.measures(self, tables.supported_digits, tables.method_of)
        if solved := [(name, found) for name, found in self._fixpoints if name not in self]:
            text += "\n" + tables.measures(dict(solved), tables.supported_digits, tables.method_of, "fixpoint")
        if self.states["tangible"] + self.states["vanishing"] > 1:
            text += f"\n{tables.markings(self.states, self.reduction)}\n"
        return text.removesuffix("\n")

    def to_dict(self) -> dict[str, Any]:
        """What `srn solve --json` prints. An infinite number is the string "inf" or "-inf"."""
        messages = [*self.warnings, *self.notes]
        return solved_to_dict(self.parameters, self.states, self.measures, messages, self.reduction)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw each family of measures over its index, and each distribution that a measure asks about.

        For a distribution the model is solved again. Returns the matplotlib figure, and saves it if given a path.
        """
        from srn.results import plots

        plots.require_plottable(path)
        return plots.draw_result(plots.family_panels(self), self._sketches() if self._sketches else None, path)

    def _notebook_content(self) -> Content:
        from srn.results import notebook, tables

        return notebook.of_result(
            self, self.warnings, self.notes, tables.markings(self.states, self.reduction), simulated=False
        )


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
        return super().to_dict() | {"simulation": about}

    def __str__(self) -> str:
        from srn.results import tables

        return tables.measures(self, tables.simulated_digits, lambda found: found.method) + f"\n{self._summary()}"

    def _summary(self) -> str:
        """The line that stands below the measures."""
        reason = "the precision was reached" if self.stopped_by == "precision" else "the time limit was reached"
        return f"{100 * self.confidence:g}% confidence, seed {self.seed}, {self.events:,} events; {reason}"

    def _notebook_content(self) -> Content:
        from srn.results import notebook

        return notebook.of_result(self, self.warnings, self.notes, self._summary(), simulated=True)


@dataclass(frozen=True)
class Sweep(Displayed):
    """A sequence of points, in the order of the grid. `parameters` and `measures` are names."""

    parameters: tuple[str, ...]
    measures: tuple[str, ...]
    points: Sequence[Point]

    @overload
    def __getitem__(self, key: int) -> Point: ...

    @overload
    def __getitem__(self, key: slice) -> Sequence[Point]: ...

    @overload
    def __getitem__(self, key: str) -> list[Any]: ...

    def __getitem__(self, key: int | slice | str) -> Any:
        """A point by its number, or by its name the values in one of the `columns`."""
        if not isinstance(key, str):
            return self.points[key]
        if key not in self.columns:
            raise NoSuchMeasure(f"the sweep has no column `{key}`.{nearest(key, self.columns)}")
        column = self.columns.index(key)
        return [self._row(point)[column] for point in self.points]

    def __str__(self) -> str:
        from srn.results import tables

        return tables.aligned(list(tables.point_rows(self.parameters, self.measures, self))).removesuffix("\n")

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the parameters, of the measures, and of the measures' errors."""
        return (*self.parameters, *self.measures, *(f"{name}_error" for name in self.measures))

    def _row(self, point: Point) -> list[Any]:
        """A point's value for each of the `columns`."""
        estimates = [point.measures.get(name, _MISSING) for name in self.measures]
        return [*point.parameters.values(), *(each.value for each in estimates), *(each.error for each in estimates)]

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

        return plots.draw(plots.sweep_panels(self.parameters, self.measures, self.points), path)

    def _notebook_content(self) -> Content:
        from srn.results import notebook

        return notebook.of_sweep(self.parameters, self.measures, self.points)


@dataclass(frozen=True)
class Optimum(Displayed):
    """The best points of a search.

    `best` holds every feasible point whose objective is the best to within its error. If none is feasible, it is empty
    and `value` is None. `failed` holds the points that could not be solved. `notes` say where the best lies on
    the edge of an interval.
    """

    best: tuple[Point, ...]
    objective: str
    value: Estimate | None
    failed: tuple[Point, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        from srn.results import tables

        if self.value is None:
            return tables.NONE_FEASIBLE.removesuffix("\n")
        rows = tables.point_rows(list(self.best[0].parameters), tables.measures_of(self.best), self.best)
        table = tables.aligned(list(rows)).removesuffix("\n")
        return f"The best {self.objective} is {tables.supported_digits(self.value)}, at:\n\n{table}"

    def to_dict(self) -> dict[str, Any]:
        """What `srn optimize --json` prints."""
        return {
            "best": [point.to_dict() for point in self.best],
            "objective": self.value.to_dict() if self.value else None,
            "failed": [point.to_dict() for point in self.failed],
            "warnings": [*self.warnings, *self.notes],
        }

    def _notebook_content(self) -> Content:
        from srn.results import notebook

        return notebook.of_optimum(self.objective, self.value, self.best, self.failed, (*self.warnings, *self.notes))


@dataclass(frozen=True)
class Conversion:
    """The files that were written, and what the other tool's file lacks."""

    files: tuple[Path, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `srn convert --json` prints."""
        return {"files": list(map(str, self.files)), "warnings": list(self.warnings)}


class ToleranceError(LimitError):
    """No method met the tolerance. `result` holds what was computed, with its true errors."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle would otherwise call the class with the message alone."""
        return type(self), (str(self), self.result)
