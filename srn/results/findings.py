"""What a check returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from srn.results.records import jsonable


@dataclass(frozen=True, kw_only=True)
class Check:
    """What `Model.check` found. `str()` gives it as `srn check` prints it, and docs/checking.md describes each part.

    If the markings could not all be listed, `explored` is False, `warnings` says why, and only what follows from the
    structure is filled in. A marking is a mapping from the places that hold tokens to their counts.
    """

    counts: Mapping[str, int]
    invariants: tuple[Mapping[str, Any], ...]
    invariants_complete: bool
    bounds: Mapping[str, int | None]
    never_fire: tuple[str, ...]
    never_change: Mapping[str, int]
    unused: tuple[Mapping[str, Any], ...]
    explored: bool = False
    most_tokens: Mapping[str, int] = field(default_factory=dict)
    deadlock: Mapping[str, Any] | None = None
    halt: Mapping[str, Any] | None = None
    class_sizes: tuple[int, ...] = ()
    class_examples: tuple[Mapping[str, int], ...] = ()
    stiffness: Mapping[str, Any] | None = None
    never_hold: tuple[Mapping[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `srn check --json` prints."""
        return {name: _plain(value) for name, value in vars(self).items()}

    def __str__(self) -> str:
        from srn.results.findings_text import describe

        return describe(self)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else jsonable(value)
