"""A CSPL file as a model.

Loading rehearses the file without solving, which gives the net that every command sees. `solve` runs it again in full.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

from srn.analysis.solve import values
from srn.analysis.solve.request import CheckedModel, Request
from srn.errors import LimitError, ModelError, UsageError, nearest
from srn.formats.spnp import report
from srn.formats.spnp.engine import Engine
from srn.formats.spnp.interpreter import Interpreter
from srn.formats.spnp.lowering import Lowering
from srn.formats.spnp.net import quoted
from srn.formats.spnp.preprocess import Headers, Preprocessor
from srn.formats.spnp.program import Program
from srn.formats.spnp.run import Ask, Run, Settings
from srn.formats.spnp.tokens import Token, tokenize
from srn.formats.spnp.values import Untranslatable, limit
from srn.language.source import Position, Source
from srn.model import How, Model, Names, as_names, judged
from srn.results.records import Optimum, Result, Sweep, natural

_STEPS_TO_REHEARSE = 300_000  # of `ac_final`
_MOST_MEASURES = 2000
_FIRST_NET = (
    "`ac_final` changes the net as it runs. This is the net of its first `solve`; `srn solve` follows them all."
)


class File(NamedTuple):
    """All that a run depends on."""

    source: Source
    headers: Headers
    settings: Settings
    answers: tuple[str, ...]


def _holds(condition: list[Token]) -> bool:
    """Of an `#if`."""
    at = condition[0].at
    head, tail = ([Token(t.type, t.value, *at) for t in tokenize(text)] for text in ("int x = (", ");"))
    c = Interpreter(Program([t for t in (*head, *condition, *tail) if t.value != " "], at))
    with c.located():
        return c.test(c.evaluate(c.program.declarations[-1].init)) is True


@contextmanager
def _running(run: Run) -> Iterator[None]:
    try:
        with run.c.located():
            yield
    except Untranslatable:
        raise limit(run.c.at, "this is too large a formula, or not a number. Check it, or make it smaller.") from None


class CsplModel(Model):
    __slots__ = ("_ask", "_file", "_kinds", "_labels", "_program", "_rebinds", "_spellings", "_whole")

    def __init__(self, file: File, ask: Ask | None = None) -> None:
        preprocessor = Preprocessor(file.headers, file.settings.macros, _holds)
        self._program = Program(preprocessor.run(file.source), Position(file.source, 1, 1))
        run = Run(self._program, file.settings, file.answers, ask, None)
        with _running(run):
            run.build()
            lowered = self._rehearse(run)
        self._file, self._ask = file._replace(answers=tuple(run.answers)), ask
        self._spellings = lowered.variables | lowered.parms  # from the names in the file to identifiers
        self._whole = {lowered.variables.get(name) for name, x in run.variables.items() if not x.type.real}
        self._kinds: dict[str, tuple[str, ...]] = {
            name: ("macros",) for name, count in preprocessor.numbers.items() if count == 1
        }
        self._kinds |= dict.fromkeys(run.variables, ("variables",))
        for name, identifier in lowered.parms.items():
            self._kinds[name] = ("parms", "variables") if lowered.variables.get(name) == identifier else ("parms",)
        super().__init__(CheckedModel(lowered.statements, parsed=False, warnings=run.warnings()), {})

    def _rehearse(self, run: Run) -> Lowering:
        """If `ac_final` needs no solved value to find its way, its results become measures."""
        c, solving = run.c, run.solving
        first, pinned = solving.net(), set(c.terms.pinned)
        most, c.most_steps = c.most_steps, min(c.most_steps, c.steps + _STEPS_TO_REHEARSE)
        try:
            with c.located():
                run.finish()
            printed, self._rebinds = [each for each in solving.printed if not each.in_table], False
        except (Untranslatable, ModelError, LimitError):
            c.most_steps, printed = most, []
            self._rebinds = "bind" in c.reach(["ac_final"])[1] or first.shape != solving.net().shape
        net, printed = solving.solved or first, printed * (len(printed) <= _MOST_MEASURES)
        if printed or net.shape != first.shape or not net.is_like(first):
            pinned = c.terms.pinned
        labels = report.labels(printed)
        measures = [(label, each.query) for label, each in zip(labels, printed, strict=True) if each.query]
        parms = {
            name: (at, c.terms.of(net.bound[name]) if name in net.bound else None) for name, at in net.parms.items()
        }
        lowered = Lowering(net.shape, measures, parms, run.defaults, pinned)
        self._labels = {label.strip(): name for label, name in zip(labels, lowered.measures, strict=True)}
        return lowered

    def __reduce__(self) -> tuple[Any, ...]:
        return CsplModel, (self._file,)

    @property
    def _caveats(self) -> tuple[str, ...]:
        return (_FIRST_NET,) * self._rebinds

    def set(self, settings: Mapping[str, Any] | None = None, /, **named: Any) -> Model:
        """A new model with these parameters, global variables or macros set. The file is read again with them."""
        if not isinstance(settings, Mapping | None):
            return super().set(settings)
        changed = {kind: dict(given) for kind, given in self._file.settings._asdict().items()}
        for name, given in {**(settings or {}), **named}.items():
            value = values.value(name, given)
            if isinstance(value, tuple) or not math.isfinite(value):
                raise UsageError(f"`{name}` is a finite number, and cannot be {given!r:.60}.")
            for kind in self._kinds[own := self._own_name(name)]:
                changed[kind][own] = float(value)
        return CsplModel(self._file._replace(settings=Settings(**changed)), self._ask) if settings or named else self

    def _own_name(self, name: str) -> str:
        own = name if name in self._kinds else next((k for k, v in self._spellings.items() if v == name), None)
        if own is not None:
            return own
        if node := self._program.assigned.get(name):
            raise UsageError(
                f"`{name}` cannot be set, since the file assigns it on line {self._program.at(node).line}."
            )
        advice = (
            nearest(str(name), self._kinds) or f" It has {', '.join(map(quoted, list(self._kinds)[:30])) or 'none'}."
        )
        raise UsageError(f"the file has no `parm`, initialised variable or numeric `#define` called `{name}`.{advice}")

    def _varied(self, name: str) -> str:
        """The identifier of a parameter that a command is to vary."""
        if name in self.parameters or (name := self._spellings.get(name, name)) in self.parameters:
            return name
        self._own_name(name)
        raise UsageError(
            f"`{name}` can be set with --set, but not varied: it is a macro, or it steers the C code, or the net and "
            "its measures do not use it. Make it a global variable that only enters formulas."
        )

    def _grid(self, over: Any) -> Any:
        if not isinstance(over, Mapping):
            return over
        axes = {
            self._varied(name): values.grid(self._text.net, {self._varied(name): axis}) for name, axis in over.items()
        }
        grid = {name: [point[name] for point in points] for name, points in axes.items()}
        for name in self._whole & grid.keys():
            if name and not all(not isinstance(value, tuple) and value % 1 == 0 for value in grid[name]):
                raise UsageError(f"`{name}` is an integer in the file. Give it whole numbers.")
        return grid

    def sweep(self, over: Mapping[str, Any], measures: Names = None, **how: Any) -> Sweep:
        return super().sweep(self._grid(over), measures, **how)

    def optimize(self, **how: Any) -> Optimum:
        between = {self._varied(name): ends for name, ends in (how.get("between") or {}).items()}
        for name in self._whole & between.keys():
            raise UsageError(f"`{name}` is an integer in the file. Run over its values with --over.")
        return super().optimize(**{**how, "over": self._grid(how.get("over")), "between": between})

    def sensitivity(self, measures: Names = None, *, by: Names = None, **how: Any) -> Any:
        return super().sensitivity(measures, by=[self._varied(name) for name in as_names(by)], **how)

    @contextmanager
    def _request(self, measures: Names, how: How) -> Iterator[Request]:
        with super()._request([self._labels.get(name.strip(), name) for name in as_names(measures)], how) as request:
            yield request

    def solve(self, measures: Names = None, *, strict: bool = True, **how: Unpack[How]) -> Result:
        """Run the file, and report what it prints. A label among the `measures` picks that result, and any other
        measure is solved on the net."""
        asked = as_names(measures)
        if asked and all(self._is_of_net(name) for name in asked):
            result = super().solve(asked, strict=False, **how)
        else:
            with self._request(None, how) as request:
                result = self._run(Engine(request.options))
            result = self._picked(result, asked, how) if asked else result
        return judged(result, strict)

    @contextmanager
    def _solved(self, measures: Names, how: How) -> Iterator[tuple[Request, Result]]:
        asked = as_names(measures)
        result = self.solve(asked, strict=False, **how)
        with self._request(
            [name for name in asked if name.strip() in self._labels or self._is_of_net(name)], how
        ) as request:
            yield request, replace(result, notes=tuple(dict.fromkeys(result.notes + self._caveats)))

    def _is_of_net(self, spec: str) -> bool:
        """Whether it is plainly no label, so that `ac_final` need not run."""
        if spec.strip() in self._labels:
            return False
        try:
            self._text.select((spec,))
        except (ModelError, UsageError):
            return False
        has_table = any(call.name.name == "pr_std_average" for call in self._program.calls)
        return not (has_table and spec.strip().startswith(("tokens[", "throughput[")))

    def _picked(self, printed: Result, asked: Sequence[str], how: How) -> Result:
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

    def _run(self, engine: Engine) -> Result:
        run = Run(self._program, self._file.settings, self._file.answers, self._ask, engine)
        with _running(run):
            run.build()
            run.finish()
            run.solving.conclude()
        assert engine.latest and run.solving.solved
        printed = run.solving.printed
        answers = {
            k: report.answer(each, engine.options) for k, each in zip(report.labels(printed), printed, strict=True)
        }
        used = {name: x.value for name, x in run.variables.items()} | dict(self._file.settings.macros)
        used |= {name: x.value for name, x in run.solving.solved.bound.items()}
        unproved = [f"`{label}`" for label, (found, _) in answers.items() if not found.certified]
        notes = [f"these results are not certified: {', '.join(unproved[:5])}{', …' * bool(unproved[5:])}."]
        return Result(
            {label: answer.estimate for label, answer in answers.items()},
            {name: natural(value) for name, value in used.items()},
            engine.latest.states,
            tuple(f"`{label}`{answer.warning}" for label, answer in answers.items() if answer.warning),
            notes=(*run.warnings(), *notes * bool(engine.options.certify and unproved)),
            output=run.library.shown(),
        )
