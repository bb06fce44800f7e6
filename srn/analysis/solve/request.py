"""A model's text, and a task: that text with measures and options, to be solved at one point or many."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from srn.analysis.solve import selection
from srn.analysis.solve.chain import TangibleChain
from srn.analysis.solve.options import Options
from srn.analysis.solve.selection import MeasureSpec, RequestedMeasure
from srn.analysis.solve.session import Solver
from srn.analysis.solve.solution import Perturbation
from srn.analysis.solve.steps import members, require_settings, solve, top_solution
from srn.errors import LimitError, ModelError
from srn.language import syntax as s
from srn.language.checker import check
from srn.language.net import CheckedNet
from srn.language.source import Source
from srn.results.records import Point, Result, natural
from srn.runtime.progress import Listener
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.program import Program
from srn.statespace.space import StateSpace

Settings = Mapping[str, Value]


@contextmanager
def within_limits() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise LimitError("this machine ran out of memory. Make the model smaller.") from None
    except RecursionError:
        raise LimitError("the model's definitions and nets lie too deeply inside one another. Flatten them.") from None


class CheckedModel:
    """The statements of a model, checked, with their generated code. Models made by `set` share it."""

    def __init__(self, statements: tuple[s.Node, ...], parsed: bool = True, warnings: tuple[str, ...] = ()) -> None:
        self.statements, self.net, self.parsed = statements, check(statements), parsed
        self.warnings = warnings
        self.programs: dict[CheckedNet, Program] = {}
        self._latest: tuple[tuple[MeasureSpec, ...], CheckedNet, list[RequestedMeasure]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return CheckedModel, (self.statements, self.parsed, self.warnings)

    def select(self, specs: tuple[MeasureSpec, ...]) -> tuple[CheckedNet, list[RequestedMeasure]]:
        latest = self._latest
        if latest is None or latest[0] != specs:
            latest = self._latest = specs, *selection.select(self.statements, self.net, specs)
            self.programs = {net: program for net, program in self.programs.copy().items() if net is self.net}
        return latest[1:]

    def identity(self) -> list[str]:
        """The text of each file without its comments and layout. Stored sweeps depend on this staying as it is."""
        if not self.parsed:
            return [repr(self.statements)]
        sources: dict[Source, None] = {}
        lists = {id(self.statements): self.statements}
        pending = list(lists.values())
        for statements in pending:
            for node in statements:
                sources[node.at.source] = None
                if isinstance(node, s.Subnet) and id(node.statements) not in lists:
                    pending.append(lists.setdefault(id(node.statements), node.statements))
        return [" ".join(re.findall(r"\w+|\S", re.sub("#.*", "", source.text))) for source in sources]


class Request:
    """It keeps its state spaces from one point to the next, so each thread needs a task of its own."""

    def __init__(
        self, text: CheckedModel, settings: Settings, specs: tuple[MeasureSpec, ...], options: Options
    ) -> None:
        self.model, self.settings, self.specs, self.options = text, settings, specs, options
        net, self.measures = text.select(specs)
        self.solver = Solver(net, text.programs, options)

    def __reduce__(self) -> tuple[Any, ...]:
        return Request, (self.model, self.settings, self.specs, self.options)

    def asking(self, specs: tuple[MeasureSpec, ...]) -> Request:
        return Request(self.model, self.settings, specs, self.options)

    def solve(self, at: Settings) -> Result:
        with within_limits():
            return solve(self.solver, {**self.settings, **at}, self.measures)

    def chain(self, listener: Listener | None = None) -> TangibleChain:
        return TangibleChain(*top_solution(self.solver, self.settings).trial.base.chain, listener)

    def explored(self, max_states: int) -> StateSpace:
        return StateSpace(top_solution(self.solver, self.settings).trial.base.flat_net, int(max_states))

    def point(self, at: Settings) -> Point:
        """A failure is recorded, not raised."""
        parameters = {name: natural(value) for name, value in at.items()}
        try:
            result = self.solve(at)
        except (ModelError, LimitError) as failure:
            return Point(parameters, {}, failure=failure.with_traceback(None))
        return Point(parameters, result.measures, result.states, result.warnings, notes=result.notes)

    def labels(self, points: Sequence[Settings]) -> list[str]:
        """The names of the measures at any of these points, found without solving."""
        net, found = self.solver.top, {each: dict[str, None]() for each in self.measures}
        require_settings(net, {**self.settings, **points[0]})
        for at in points if any(not each.symbol.is_constant for each in self.measures) else points[:1]:
            given = {net.symbols[name]: value for name, value in {**self.settings, **at}.items()}
            base = Perturbation(self.solver, net, given).base
            for each in self.measures:
                with suppress(ModelError):
                    found[each] |= dict.fromkeys(map(each.label, members(base, each)))
        return [label for labels in found.values() for label in labels]

    def fingerprint(self, swept: Sequence[str]) -> dict[str, str]:
        """What decides the rows of a sweep, but for its grid."""
        o, certified = self.options, " certify" if self.options.certify else ""
        return {
            "model": hashlib.sha256("\n".join(self.model.identity()).encode(errors="replace")).hexdigest(),
            "parameters": "; ".join(f"{k}={_exactly(v)}" for k, v in sorted(self.settings.items()) if k not in swept),
            "measures": "; ".join(re.sub(r"\s", "", str(spec)) for spec in self.specs),
            "options": f"{float(o.tolerance)!r} {float(o.abs_tolerance)!r} {o.method} {','.join(sorted(o.slow))}"
            + certified,
        }


def _exactly(value: Value) -> str:
    return f"[{','.join(map(_exactly, value))}]" if isinstance(value, tuple) else repr(float(value))
