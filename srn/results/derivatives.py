"""What a sensitivity analysis returns."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from srn.results.displayed import Displayed
from srn.results.records import Point, Result, jsonable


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


@dataclass(frozen=True)
class Sensitivities(Mapping[str, Mapping[str, Derivative]], Displayed):
    """A mapping from measures to parameters to derivatives, the largest elasticity first.

    `structural` holds the parameters that have no derivative, and `result` the measures themselves.
    """

    derivatives: Mapping[str, Mapping[str, Derivative]]
    structural: Mapping[str, Step]
    result: Result
    warnings: tuple[str, ...] = ()

    def __getitem__(self, measure: str) -> Mapping[str, Derivative]:
        self.result[measure]  # raises the error for a measure that is not there
        return self.derivatives[measure]

    def __iter__(self) -> Iterator[str]:
        return iter(self.derivatives)

    def __len__(self) -> int:
        return len(self.derivatives)

    def to_dict(self) -> dict[str, Any]:
        """What `srn sensitivity --json` prints."""
        numbers = {
            measure: {name: {key: jsonable(value) for key, value in asdict(d).items()} for name, d in by.items()}
            for measure, by in self.items()
        }
        structural = {
            name: {
                "reason": step.reason,
                "down": step.down and step.down.to_dict(),
                "up": step.up and step.up.to_dict(),
            }
            for name, step in self.structural.items()
        }
        return {
            "sensitivities": numbers,
            "structural": structural,
            **self.result.to_dict(),
            "warnings": list(self.warnings),
        }

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw a tornado chart. Returns the matplotlib figure, and saves it if given a path."""
        from srn.results import plots

        return plots.tornado(self, path)
