"""What an uncertainty analysis returns, with its tables and its plot."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from srn.results import tables
from srn.results.displayed import Displayed
from srn.results.records import Sweep
from srn.results.values import Estimate, csv_rows, jsonable, look_up

if TYPE_CHECKING:
    from srn.results.markup import Content

CHANCES = (0.05, 0.5, 0.95)
_MEASURES_IN_NOTEBOOK = 6


class Shares(NamedTuple):
    """The Sobol' indices of a parameter: its share of the variance alone, and with all its interactions."""

    first: Estimate
    total: Estimate


@dataclass(frozen=True)
class Spread:
    """How one measure varies. Each error is a 95% half-width, and a figure that is not defined is NaN."""

    mean: Estimate
    deviation: Estimate
    quantiles: Mapping[float, Estimate]
    sobol: Mapping[str, Shares]

    def to_dict(self) -> dict[str, Any]:
        """The measure as it stands in JSON, where a figure that is not defined is null."""
        return {
            "mean": _pair(self.mean),
            "deviation": _pair(self.deviation),
            "quantiles": {str(chance): _pair(each) for chance, each in self.quantiles.items()},
            "sobol": {name: {"first": _pair(s.first), "total": _pair(s.total)} for name, s in self.sobol.items()},
        }

    def _figures(self) -> dict[str, Estimate]:
        percentiles = {f"{100 * chance:g}th percentile": each for chance, each in self.quantiles.items()}
        return {"mean": self.mean, "deviation": self.deviation, **percentiles}

    def _ranked(self) -> list[tuple[str, Shares]]:
        """The parameters that have indices, the largest total first."""
        defined = [(name, shares) for name, shares in self.sobol.items() if not math.isnan(shares.total.value)]
        return sorted(defined, key=lambda pair: -pair[1].total.value)

    def _tables(self, name: str) -> list[list[list[str]]]:
        """The figures, and the indices if there are any, each with a row of headings."""
        figures = [[label, *_cells(each)] for label, each in self._figures().items()]
        shares = [[name, *_share_cells(s.first), *_share_cells(s.total)] for name, s in self._ranked()]
        head = ["share of variance", "alone", "error", "total", "error"]
        return [[[name, "value", "error"], *figures], *([[head, *shares]] if shares else [])]


@dataclass(frozen=True)
class Uncertainty(Mapping[str, Spread], Displayed):
    """A mapping from measures to their `mean`, `deviation`, `quantiles` and `sobol` indices.

    `points` holds the `samples` themselves, as a sweep. The indices take more `solves`, of which some may have `failed`
    or `warned`.
    """

    measures: Mapping[str, Spread]
    samples: int
    seed: int
    solves: int
    failed: int
    warned: int
    points: Sweep = field(repr=False)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Spread:
        return look_up(self.measures, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def to_dict(self) -> dict[str, Any]:
        """What `srn uncertainty --json` prints."""
        return {
            **{name: getattr(self, name) for name in ("samples", "seed", "solves", "failed", "warned")},
            "measures": {name: spread.to_dict() for name, spread in self.items()},
            "warnings": [*self.warnings, *self.notes],
        }

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw each measure's histogram and indices. Returns the matplotlib figure, and saves it if given a path."""
        from srn.results.spread_plots import Sampled, draw

        def sampled(name: str, spread: Spread) -> Sampled:
            values = [point.measures[name].value for point in self.points if name in point.measures]
            return Sampled(name, values, spread.quantiles, spread._ranked())

        return draw([sampled(name, spread) for name, spread in self.items()], self._summary(), path)

    def _summary(self) -> str:
        counts = (("failed", self.failed), ("warned", self.warned))
        troubles = "".join(f", {count:,} {word}" for word, count in counts if count)
        solves = f"{self.solves:,} solves{troubles}"
        return f"{self.samples:,} samples, seed {self.seed}, {solves}; errors are 95% half-widths"

    def _text(self) -> str:
        parts = [tables.aligned(rows) for name, spread in self.items() for rows in spread._tables(name)]
        return "\n".join([*parts, f"{self._summary()}\n"])

    def _csv(self) -> str:
        rows: list[list[Any]] = [["measure", "figure", "parameter", "value", "error"]]
        for name, spread in self.items():
            rows += [[name, label, "", each.value, each.error] for label, each in spread._figures().items()]
            for parameter, shares in spread.sobol.items():
                rows += [[name, kind, parameter, each.value, each.error] for kind, each in shares._asdict().items()]
        return csv_rows(rows)

    def _notebook_content(self) -> Content:
        from srn.results import blocks, markup, notebook

        shown = islice(self.items(), _MEASURES_IN_NOTEBOOK)
        return [
            blocks.messages(self.warnings, self.notes, notebook.MESSAGES),
            [markup.table(head, rows) for name, spread in shown for head, *rows in spread._tables(name)],
            blocks.more(len(self), _MEASURES_IN_NOTEBOOK, "measure"),
            blocks.remark(self._summary()),
        ]


def _pair(estimate: Estimate) -> dict[str, Any]:
    if math.isnan(estimate.value):
        return {"value": None, "error": None}
    return {"value": jsonable(estimate.value), "error": jsonable(estimate.error)}


def _cells(estimate: Estimate) -> list[str]:
    if math.isnan(estimate.value):
        return ["undefined", ""]
    return [tables.simulated_digits(estimate), tables.rounded_up(estimate.error)]


def _share_cells(share: Estimate) -> list[str]:
    """To three decimals, with the error rounded up."""
    return [f"{share.value:.3f}", f"{math.ceil(1000 * share.error) / 1000:.3f}"]
