"""A CSPL file that has been loaded: its net in srn's language, what can be set in it, and its full run.

Loading rehearses the file. If `ac_final` needs no solved value to find its way, and solves one net only, what it prints
becomes the measures of that net. Otherwise the net has no measures, and only a full run gives the results.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from srn.analysis import values
from srn.analysis.solve.options import Options
from srn.errors import LimitError, ModelError, UsageError, nearest
from srn.formats.spnp import report
from srn.formats.spnp.engine import Engine
from srn.formats.spnp.interpreter import Interpreter
from srn.formats.spnp.lowering import Translation
from srn.formats.spnp.net import quoted
from srn.formats.spnp.preprocess import Headers, Preprocessor
from srn.formats.spnp.program import CProgram
from srn.formats.spnp.run import Ask, Overrides, Run
from srn.formats.spnp.terms import Untranslatable
from srn.formats.spnp.tokens import CToken, tokenize
from srn.language.source import Position, Source
from srn.results.records import Result
from srn.results.values import natural

# These are empirical. They trade the time of loading against the files whose results become measures.
_STEPS_TO_REHEARSE = 300_000  # of `ac_final`
_MOST_MEASURES = 2000

_MOST_NAMES_SHOWN = 30
_MOST_LABELS_SHOWN = 5
_FIRST_NET = (
    "`ac_final` changes the net as it runs. This is the net of its first `solve`; `srn solve` follows them all."
)


class CsplFile(NamedTuple):
    """All that a run depends on."""

    source: Source
    headers: Headers
    settings: Overrides
    answers: tuple[str, ...]


class LoadedFile:
    """A file, parsed and rehearsed. `file` includes the answers that `ask` gave, so it can be run again unattended.

    `statements` is its net, and `measures` gives the identifier there of each printed label. `integers` are the
    identifiers of its integer variables. `caveats` are for the commands that see only the net.
    """

    def __init__(self, file: CsplFile, ask: Ask | None) -> None:
        preprocessor = Preprocessor(file.headers, file.settings.macros, _holds)
        self._program = CProgram(preprocessor.run(file.source), Position(file.source, 1, 1))
        self.ask = ask
        self.caveats: tuple[str, ...] = ()
        run = Run(self._program, file.settings, file.answers, ask, None)
        with run.located():
            run.build()
            lowered, labels = self._rehearse(run)
        self.file = file._replace(answers=tuple(run.answers))
        self.statements = lowered.statements
        self.warnings = run.warnings()
        self.measures = {label.strip(): name for label, name in zip(labels, lowered.measures, strict=True)}
        self.integers = {spelt for name, spelt in lowered.variables.items() if not run.variables[name].type.real}
        self._identifiers = lowered.variables | lowered.parms  # by the names in the file
        self._settable = _settable(preprocessor.numbers, run.variables, lowered)

    def _rehearse(self, run: Run) -> tuple[Translation, list[str]]:
        """Try `ac_final` without solving. Return the net of its first `solve`, and the labels of the measures."""
        c, solving = run.c, run.solving
        first = solving.net()
        pinned = set(c.terms.pinned)
        try:
            with c.within_steps(_STEPS_TO_REHEARSE), c.located():
                run.finish()
            printed = [each for each in solving.printed if not each.in_table]
        except (Untranslatable, ModelError, LimitError):
            printed = []
            if "bind" in c.reach(["ac_final"]).names or first.shape != solving.net().shape:
                self.caveats = (_FIRST_NET,)
        if len(printed) > _MOST_MEASURES:
            printed = []
        net = solving.solved or first
        if printed or not net.is_like(first):  # only then does it matter which variables steered `ac_final`
            pinned = c.terms.pinned
        labels = report.labels(printed)
        measures = [(label, each.query) for label, each in zip(labels, printed, strict=True) if each.query]
        parms = {
            name: (at, c.terms.of(net.bound[name]) if name in net.bound else None) for name, at in net.parms.items()
        }
        return Translation(net.shape, measures, parms, run.defaults, pinned), labels

    def with_settings(self, settings: Mapping[str, Any]) -> CsplFile:
        """The file with these parameters, variables or macros set, by their names in it or their identifiers."""
        changed = {kind: dict(given) for kind, given in self.file.settings._asdict().items()}
        for name, given in settings.items():
            value = values.value(name, given)
            if isinstance(value, tuple) or not math.isfinite(value):
                raise UsageError(f"`{name}` is a finite number, and cannot be {given!r:.60}.")
            own = self._own_name(name)
            for kind in self._settable[own]:
                changed[kind][own] = float(value)
        return self.file._replace(settings=Overrides(**changed))

    def _own_name(self, name: str) -> str:
        """The file's name for something that can be set. Any other name is refused, with advice."""
        if name in self._settable:
            return name
        for own, identifier in self._identifiers.items():
            if identifier == name:
                return own
        if node := self._program.assigned.get(name):
            line = self._program.at(node).line
            raise UsageError(f"`{name}` cannot be set, since the file assigns it on line {line}.")
        shown = ", ".join(map(quoted, list(self._settable)[:_MOST_NAMES_SHOWN]))
        advice = nearest(str(name), self._settable) or f" It has {shown or 'none'}."
        raise UsageError(f"the file has no `parm`, initialised variable or numeric `#define` called `{name}`.{advice}")

    def varied(self, name: str, parameters: Collection[str]) -> str:
        """The identifier of what a command is to vary, which must be among the `parameters` of the net."""
        if name not in parameters:
            name = self._identifiers.get(name, name)
        if name in parameters:
            return name
        self._own_name(name)
        raise UsageError(
            f"`{name}` can be set with --set, but not varied: it is a macro, or it steers the C code, or the net and "
            "its measures do not use it. Make it a global variable that only enters formulas."
        )

    def may_be_in_table(self, label: str) -> bool:
        """Whether `pr_std_average` may print this, for the labels that would also read as expressions."""
        has_table = any(call.name.name == "pr_std_average" for call in self._program.calls)
        return has_table and label.startswith(("tokens[", "throughput["))

    def solve(self, options: Options) -> Result:
        """Run the file in full, and return all that it prints."""
        engine = Engine(options)
        run = Run(self._program, self.file.settings, self.file.answers, self.ask, engine)
        with run.located():
            run.build()
            run.finish()
            run.solving.conclude()
        assert engine.latest and run.solving.solved
        printed = run.solving.printed
        labels = report.labels(printed)
        answers = {label: report.answer(each, options) for label, each in zip(labels, printed, strict=True)}
        used = {name: x.value for name, x in run.variables.items()} | dict(self.file.settings.macros)
        used |= {name: x.value for name, x in run.solving.solved.bound.items()}
        notes = run.warnings()
        uncertified = [label for label, answer in answers.items() if not answer.estimate.certified]
        if options.certify and uncertified:
            notes += (_not_certified(uncertified),)
        return Result(
            {label: answer.estimate for label, answer in answers.items()},
            {name: natural(value) for name, value in used.items()},
            engine.latest.states,
            tuple(f"`{label}`{answer.warning}" for label, answer in answers.items() if answer.warning),
            notes=notes,
            output=run.library.shown(),
            reduction=engine.latest.reduction,
        )


def _holds(condition: list[CToken]) -> bool:
    """Decide the condition of an `#if`, by running it as the initialiser of a variable."""
    at = condition[0].at
    head, tail = ([CToken(t.type, t.value, *at) for t in tokenize(text)] for text in ("int x = (", ");"))
    c = Interpreter(CProgram([t for t in (*head, *condition, *tail) if t.value != " "], at))
    with c.located():
        return c.test(c.evaluate(c.program.declarations[-1].init)) is True


def _settable(
    macros: Mapping[str, int], variables: Collection[str], lowered: Translation
) -> dict[str, tuple[str, ...]]:
    """Each name that can be set, with the fields of `Overrides` that it goes to. A macro must be defined only once."""
    kinds: dict[str, tuple[str, ...]] = {name: ("macros",) for name, count in macros.items() if count == 1}
    kinds |= dict.fromkeys(variables, ("variables",))
    for name, identifier in lowered.parms.items():
        kinds[name] = ("parms", "variables") if lowered.variables.get(name) == identifier else ("parms",)
    return kinds


def _not_certified(labels: list[str]) -> str:
    shown = [f"`{label}`" for label in labels[:_MOST_LABELS_SHOWN]]
    if len(labels) > _MOST_LABELS_SHOWN:
        shown.append("…")
    return f"these results are not certified: {', '.join(shown)}."
