"""What a solve returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from srn.errors import UsageError, nearest


@dataclass(frozen=True)
class Estimate:
    """The true value lies within `value ± error`. That is a careful estimate, or a proof if `certified`."""

    value: float
    error: float
    method: str
    certified: bool = False

    def __float__(self) -> float:
        return self.value


class _NoSuchMeasure(UsageError, KeyError):
    __str__ = UsageError.__str__


@dataclass(frozen=True)
class Result(Mapping[str, Estimate]):
    """A mapping from the names of measures to their estimates.

    `states` counts the `tangible` and `vanishing` markings of the outermost net.
    """

    measures: Mapping[str, Estimate]
    parameters: Mapping[str, Any]
    states: Mapping[str, int]
    warnings: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.measures:
            raise _NoSuchMeasure(f"the result has no measure `{name}`.{nearest(str(name), self.measures)}")
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def to_dict(self) -> dict[str, Any]:
        """What `srn solve --json` prints. An infinite number is the string "inf" or "-inf"."""
        return {
            "parameters": {name: jsonable(value) for name, value in self.parameters.items()},
            "states": dict(self.states),
            "measures": {
                name: {
                    "value": jsonable(e.value),
                    "error": jsonable(e.error),
                    "certified": e.certified,
                    "method": e.method,
                }
                for name, e in self.measures.items()
            },
            "warnings": list(self.warnings),
        }


def jsonable(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def natural(value: Any) -> Any:
    """A value of the language as Python would write it: whole numbers as `int`, and lists as `list`."""
    if isinstance(value, tuple):
        return [natural(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
