"""A request: a checked model with settings, measures and options. Every command works on one."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from srn.analysis.checked import CheckedModel
from srn.analysis.selection import MeasureSpec, RequestedMeasure
from srn.analysis.solve import steps
from srn.analysis.solve.binding import Given
from srn.analysis.solve.cache import SolverCache
from srn.analysis.solve.chain import TangibleChain
from srn.analysis.solve.evaluation import Evaluation
from srn.analysis.solve.options import Options
from srn.analysis.solve.perturbation import Perturbation
from srn.analysis.solve.solution import Solution
from srn.analysis.solve.solver import Settings as Settings
from srn.analysis.solve.solver import Solver, given_by
from srn.errors import LimitError, ModelError, TooManyMarkings
from srn.language import queries as q
from srn.language.net import CheckedNet
from srn.results.records import Result
from srn.results.values import Point, natural
from srn.statespace.codegen.operations import Value
from srn.statespace.codegen.questions import InnerMeasure, MeasureCall

if TYPE_CHECKING:
    from srn.statespace.unfold.unfolded_net import UnfoldedNet

_OF_DISTRIBUTIONS = (q.Chance, q.Quantile, q.Deviation, q.Sojourn)


@contextmanager
def within_limits() -> Iterator[None]:
    """Turn the limits of the machine and of Python into errors that say what to do."""
    try:
        yield
    except MemoryError:
        raise LimitError("this machine ran out of memory. Make the model smaller.") from None
    except RecursionError:
        raise LimitError("the model's definitions and nets lie too deeply inside one another. Flatten them.") from None


def asks_distributions(net: CheckedNet, cache: SolverCache) -> bool:
    """Whether the net, or one that it solves, has a query about a quantity whose distribution could be drawn."""
    nets = [net]
    for each in nets:
        for question in cache.program(each).questions:
            if isinstance(question, InnerMeasure) and question.net not in nets:
                nets.append(question.net)
            elif isinstance(question, MeasureCall) and isinstance(question.query, _OF_DISTRIBUTIONS):
                return True
    return False


class Request:
    """`specs` name or define the measures; with none, the model's own are meant. `net` is the model's with them.

    A request keeps its state spaces from one point to the next, so each thread needs one of its own.
    """

    def __init__(
        self, model: CheckedModel, settings: Settings, specs: tuple[MeasureSpec, ...], options: Options
    ) -> None:
        self.model, self.settings, self.specs, self.options = model, settings, specs, options
        self.net, self.measures = model.select(specs)
        self.solver = Solver(self.net, SolverCache(model.programs), options)

    def __reduce__(self) -> tuple[Any, ...]:
        return Request, (self.model, self.settings, self.specs, self.options)

    def asking(self, specs: tuple[MeasureSpec, ...]) -> Request:
        """A new request for other measures."""
        return Request(self.model, self.settings, specs, self.options)

    def narrowed(self, measures: list[RequestedMeasure], options: Options) -> Request:
        """A request for some of these measures. It takes over the solver, and so the state spaces that are known."""
        narrowed = Request(self.model, self.settings, self.specs, options)
        narrowed.net, narrowed.measures, narrowed.solver = self.net, measures, self.solver
        self.solver.use(options)
        return narrowed

    def diagnose(self, at: Settings) -> steps.Solved:
        """Solve with `at` laid over the settings."""
        with within_limits():
            try:
                return steps.solve(self.solver, {**self.settings, **at}, self.measures)
            except TooManyMarkings as refusal:
                from srn.analysis.solve.refusals import explained

                unexplained = refusal.with_traceback(None)  # which frees the markings
            raise explained(unexplained)

    def solve(self, at: Settings) -> Result:
        return self.diagnose(at).result

    def point(self, at: Settings) -> Point:
        """As `solve`, but a failure is recorded and not raised."""
        parameters = {name: natural(value) for name, value in at.items()}
        try:
            result = self.solve(at)
        except (ModelError, LimitError) as failure:
            return Point(parameters, {}, failure=failure.with_traceback(None))
        return Point(parameters, result.measures, result.states, result.warnings, None, result.notes, result.reduction)

    @property
    def given(self) -> Given:
        return given_by(self.net, self.settings)

    def solution(self) -> Solution:
        """The net with its fixpoints solved. Straight after `solve({})`, it is the one that gave the result."""
        return self.solver.solution(self.net, self.given)

    def unsolved(self, given: Given) -> Evaluation:
        """The net with these values, and with each fixpoint that is not among them at its start."""
        return Perturbation(self.solver.attempt, self.net, given).base

    def unfolded(self, frozen: Collection[str] = ()) -> UnfoldedNet:
        """The net written out for another tool, with its parameters by name but for the `frozen` ones."""
        from srn.statespace.unfold.expansion import unfold

        held = dict.fromkeys(self.net.fixpoints, math.nan)  # a use of one is refused
        return unfold(self.unsolved({**held, **self.given}), self.settings, frozen)

    def chain(self) -> TangibleChain:
        """The whole chain, which no reduction makes smaller."""
        from srn.analysis.solve.refusals import require_room

        net = self.solution().base
        if net.chain is None:
            require_room(net)
        return TangibleChain(*net.build_chain())

    def labels(self, points: Sequence[Settings]) -> list[str]:
        """The names of the measures at any of these points, found without solving."""
        found = {each: dict[str, None]() for each in self.measures}
        has_families = any(not each.symbol.is_constant for each in self.measures)
        for at in points if has_families else points[:1]:
            net = self.unsolved(given_by(self.net, {**self.settings, **at}))
            for each in self.measures:
                with suppress(ModelError):
                    found[each] |= dict.fromkeys(map(each.label, net.indices(each.symbol)))
        return [label for labels in found.values() for label in labels]

    def fingerprint(self, swept: Sequence[str]) -> dict[str, str]:
        """What decides the rows of a sweep, but for its grid. Stored sweeps depend on this staying as it is."""
        options = self.options
        how = f"{float(options.tolerance)!r} {float(options.abs_tolerance)!r} {options.method} "
        how += ",".join(sorted(options.slow)) + (" certify" if options.certify else "")
        return {
            "model": hashlib.sha256("\n".join(self.model.identity()).encode(errors="replace")).hexdigest(),
            "parameters": "; ".join(f"{k}={_exactly(v)}" for k, v in sorted(self.settings.items()) if k not in swept),
            "measures": "; ".join(re.sub(r"\s", "", str(spec)) for spec in self.specs),
            "options": how,
        }


def _exactly(value: Value) -> str:
    return f"[{','.join(map(_exactly, value))}]" if isinstance(value, tuple) else repr(float(value))
