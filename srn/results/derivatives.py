"""What a sensitivity analysis returns."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from srn.results.displayed import Displayed
from srn.results.records import Result
from srn.results.values import Derivative, Step, jsonable

if TYPE_CHECKING:
    from srn.results.markup import Content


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
            measure: {name: jsonable(asdict(each)) for name, each in derivatives.items()}
            for measure, derivatives in self.items()
        }
        structural = {
            name: {
                "reason": step.reason,
                "down": step.down.to_dict() if step.down else None,
                "up": step.up.to_dict() if step.up else None,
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

        return plots.tornado(self.derivatives, path)

    def _notebook_content(self) -> Content:
        from srn.results import notebook

        return notebook.of_sensitivities(self, self.warnings, self.result.notes)
