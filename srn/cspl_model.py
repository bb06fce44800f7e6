"""A CSPL file as a model.

Most commands see the net that loading found, and need only the file's names turned into that net's. `solve` runs the
file again in full. The work is done in `formats/spnp`.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Unpack

from srn.analysis import values
from srn.analysis.checked import CheckedModel
from srn.analysis.solve.request import Request
from srn.errors import ModelError, UsageError, nearest
from srn.formats.spnp.loaded import CsplFile, LoadedFile
from srn.formats.spnp.net import quoted
from srn.formats.spnp.run import Ask
from srn.model import How, Model, Names, as_names, judged
from srn.results.records import Optimum, Result, Sweep


class CsplModel(Model):
    __slots__ = ("_loaded",)

    def __init__(self, file: CsplFile, ask: Ask | None = None) -> None:
        self._loaded = loaded = LoadedFile(file, ask)
        super().__init__(CheckedModel(loaded.statements, parsed=False, warnings=loaded.warnings), {})

    def __reduce__(self) -> tuple[Any, ...]:
        return CsplModel, (self._loaded.file,)

    @property
    def _caveats(self) -> tuple[str, ...]:
        return self._loaded.caveats

    def set(self, settings: Mapping[str, Any] | str | os.PathLike[str] | None = None, /, **named: Any) -> Model:
        """A new model with these parameters, global variables or macros set. The file is read again with them."""
        if not isinstance(settings, Mapping | None):
            return super().set(settings, **named)
        if not (given := {**(settings or {}), **named}):
            return self
        return CsplModel(self._loaded.with_settings(given), self._loaded.ask)

    def _settable(self, name: str) -> str:
        return self._loaded._own_name(name)

    def _require_fit(self, points: Iterable[Mapping[str, Any]]) -> None:
        for point in points:
            for name, value in point.items():
                if name in self._loaded.integers and (isinstance(value, tuple) or value % 1 != 0):
                    raise UsageError(f"`{name}` is an integer in the file. Give it whole numbers.")

    def _varied(self, name: str) -> str:
        return self._loaded.varied(name, self.parameters)

    def _grid(self, over: Any) -> Any:
        """The same axes under the net's identifiers. One of an integer variable must hold whole numbers."""
        if not isinstance(over, Mapping):
            return over
        grid = {}
        for given, axis in over.items():
            name = self._varied(given)
            grid[name] = [point[name] for point in values.grid(self._checked.net, {name: axis})]
        self._require_fit({name: value} for name, axis in grid.items() for value in axis)
        return grid

    def sweep(self, over: Mapping[str, Any] | None = None, measures: Names = None, **how: Any) -> Sweep:
        return super().sweep(self._grid(over), measures, **how)

    def optimize(self, **how: Any) -> Optimum:
        between = {self._varied(name): ends for name, ends in (how.get("between") or {}).items()}
        for name in between:
            if name in self._loaded.integers:
                raise UsageError(f"`{name}` is an integer in the file. Run over its values with --over.")
        return super().optimize(**{**how, "over": self._grid(how.get("over")), "between": between})

    def sensitivity(self, measures: Names = None, *, by: Names = None, **how: Any) -> Any:
        return super().sensitivity(measures, by=[self._varied(name) for name in as_names(by)], **how)

    @contextmanager
    def _request(self, measures: Names, how: How) -> Iterator[Request]:
        names = [self._loaded.measures.get(name.strip(), name) for name in as_names(measures)]
        with super()._request(names, how) as request:
            yield request

    def solve(self, measures: Names = None, *, strict: bool = True, **how: Unpack[How]) -> Result:
        """Run the file, and report what it prints.

        A label among the `measures` picks that result, and any other measure is solved on the net.
        """
        asked = as_names(measures)
        if asked and all(self._is_of_net(name) for name in asked):
            return judged(super().solve(asked, strict=False, **how), strict)
        with self._request(None, how) as request:
            printed = self._loaded.solve(request.options)
        return judged(self._picked(printed, asked, how) if asked else printed, strict)

    @contextmanager
    def _solved(self, measures: Names, how: How) -> Iterator[tuple[Request, Result]]:
        asked = as_names(measures)
        result = self.solve(asked, strict=False, **how)
        of_net = [name for name in asked if name.strip() in self._loaded.measures or self._is_of_net(name)]
        with self._request(of_net, how) as request:
            yield request, replace(result, notes=tuple(dict.fromkeys(result.notes + self._caveats)))

    def _is_of_net(self, measure: str) -> bool:
        """Whether a measure is plainly no label, so that `ac_final` need not run."""
        if measure.strip() in self._loaded.measures:
            return False
        try:
            self._checked.select((measure,))
        except (ModelError, UsageError):
            return False
        return not self._loaded.may_be_in_table(measure.strip())

    def _picked(self, printed: Result, asked: Sequence[str], how: How) -> Result:
        """The printed results that are asked for, followed by the other measures, which are solved on the net."""
        by_text = {label.strip(): label for label in printed}
        chosen = [by_text[name.strip()] for name in asked if name.strip() in by_text]
        warnings = tuple(text for text in printed.warnings if any(text.startswith(f"`{c}` ") for c in chosen))
        result = replace(printed, measures={label: printed[label] for label in chosen}, warnings=warnings)
        if not (others := [name for name in asked if name.strip() not in by_text]):
            return result
        for name in others:
            if not set(name) & set("([=") and name not in self.measures:
                raise UsageError(f"the file prints no result {quoted(name)}.{nearest(name, printed)}")
        rest = super().solve(others, strict=False, **how)
        notes = tuple(dict.fromkeys(result.notes + rest.notes))
        return replace(result, measures={**result, **rest}, warnings=warnings + rest.warnings, notes=notes)
