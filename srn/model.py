"""Defines `Model`, a checked model with the values set for its parameters. Each command is one of its methods.

A method checks its arguments, makes a `Request` and hands it on. It imports the code that does the work only when it is
called, so that a plain solve starts quickly.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack

from srn.analysis import values
from srn.analysis.checked import CheckedModel
from srn.analysis.solve.options import Options
from srn.analysis.solve.request import Request, Settings, asks_distributions, within_limits
from srn.chain import Chain
from srn.errors import LimitError, ModelError, NoMethod, UsageError, nearest
from srn.language import syntax as s
from srn.results.displayed import Displayed
from srn.results.records import Conversion, Optimum, Result, Simulation, Sweep, ToleranceError
from srn.runtime import files
from srn.runtime.progress import Listener, reporting_to
from srn.runtime.text import describe

if TYPE_CHECKING:
    from srn.report.drawing import Drawing
    from srn.results.derivatives import Sensitivities
    from srn.results.findings import Check
    from srn.results.markup import Content
    from srn.results.sketches import Sketches
    from srn.results.spreads import Uncertainty
    from srn.runtime.parallel.workers import Scheduler

Names = str | Iterable[str] | None
AnyResult = TypeVar("AnyResult", bound=Result)


class How(TypedDict, total=False):
    """The keywords that every solving method takes. Each but `progress` is the command-line flag of that name.

    `progress` is called with a line of text as long work goes on.
    """

    tolerance: float
    abs_tolerance: float
    method: str
    slow: Names
    max_states: int | None
    certify: bool
    reduce: bool
    truncate: bool
    progress: Listener | None


class Model(Displayed):
    """Made by `srn.load`, `srn.parse` or `srn.Net.build`. It never changes, and can be pickled."""

    __slots__ = ("_checked", "_settings")

    def __init__(self, checked: CheckedModel, settings: Settings) -> None:
        self._checked = checked
        self._settings = settings

    def __repr__(self) -> str:
        net = self._checked.net
        settings = f", with {describe(self._settings)}" if self._settings else ""
        return f"<srn.Model of {len(net.declared(s.Place))} places and {len(net.transitions)} transitions{settings}>"

    def _notebook_content(self) -> Content:
        from srn.report.notebook import of_model

        return of_model(self._checked, self._settings)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(symbol.name for symbol in self._checked.net.declared(s.Param))

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the declared measures, a family by its bare name."""
        return tuple(symbol.name for symbol in self._checked.net.declared(s.Measure))

    @property
    def warnings(self) -> tuple[str, ...]:
        """How another tool's file was read, where tools disagree on it. Each result repeats them in its `notes`."""
        return self._checked.warnings

    @property
    def _caveats(self) -> tuple[str, ...]:
        """Warnings that hold for every command but `solve`."""
        return ()

    def set(self, settings: Mapping[str, Any] | str | os.PathLike[str] | None = None, /, **named: Any) -> Model:
        """A new model with these parameters set, or these fixpoints held.

        A value is a number, a truth value, a list, or a constant expression as text, such as "1/480". `settings`
        may be the path of a TOML, JSON or CSV file. Keywords win over it.
        """
        if isinstance(settings, str | os.PathLike):
            from srn.analysis.experiments.parameter_files import read_settings

            return self.set(read_settings(Path(settings), self._settable), **named)
        if not isinstance(settings, Mapping | None):
            raise UsageError("`set` takes a mapping from names to values, a path, or keywords: `model.set(load=20)`.")
        given = {**(settings or {}), **named}.items()
        new = {values.settable(self._checked.net, name): values.value(name, value) for name, value in given}
        return Model(self._checked, {**self._settings, **new})

    def _settable(self, name: str) -> str:
        """The model's spelling of a name that `set` takes. Any other is refused."""
        return values.settable(self._checked.net, name)

    def _varied(self, name: str) -> str:
        """The net's spelling of a name that may change from one solve to the next."""
        return self._settable(name)

    def _require_fit(self, points: Iterable[Settings]) -> None:
        """Raises if the model's file rules out one of these values."""

    @contextmanager
    def _request(self, measures: Names, how: How) -> Iterator[Request]:
        """The request for a command. Inside the block, progress is reported and the machine's limits become errors."""
        for name in how.keys() - How.__annotations__.keys():
            raise UsageError(f"there is no option `{name}`.{nearest(name, How.__annotations__)}")
        options: dict[str, Any] = {**how, "slow": as_names(how.get("slow"))}
        progress = options.pop("progress", None) or None
        if progress and not callable(progress):
            raise UsageError("`progress` takes a function of one line of text, such as `print`.")
        with within_limits(), reporting_to(progress):
            yield Request(self._checked, self._settings, as_names(measures), Options(**options))

    @contextmanager
    def _solved(self, measures: Names, how: How) -> Iterator[tuple[Request, Result]]:
        """Solve, and yield the request too, which holds the state space. A subclass may get the result otherwise."""
        with self._request(measures, how) as request:
            result = self._noted(request.solve({}))
            if asks_distributions(request.net, request.solver.cache):  # the recipe holds no state space
                recipe = partial(_sketches, self._checked, self._settings, request.specs, request.options)
                result = replace(result, _sketches=recipe)
            yield request, result

    def _noted(self, result: AnyResult) -> AnyResult:
        """The result with the warnings from reading the file put before its notes."""
        return replace(result, notes=(*self.warnings, *self._caveats, *result.notes))

    def solve(self, measures: Names = None, *, strict: bool = True, **how: Unpack[How]) -> Result:
        """Solve the declared measures, or these: names of declared ones, or new ones such as "full = prob(idle == 0)".

        If a measure misses the tolerance, this raises `ToleranceError`. Without `strict`, it returns the result with
        its `warnings` instead.
        """
        with Model._solved(self, measures, how) as (_, result):  # not a subclass's, which may call this method
            return judged(result, strict)

    def chain(self, **how: Unpack[How]) -> Chain:
        """The Markov chain of the net, with its fixpoints at their solution."""
        with self._request(None, how) as request:
            return Chain(request.chain(), how.get("progress") or None)

    def check(self, *, max_states: int | None = None, progress: Listener | None = None) -> Check:
        """What to know before solving: invariants, bounds, dead markings, closed classes, unused names and more.

        Beyond `max_states` markings, by default at most a million, it gives what follows from the structure alone.
        """
        from srn.analysis.structure.check import check

        with self._request(None, {"max_states": max_states, "progress": progress}) as request:
            return check(request)

    def to_text(self) -> str:
        """The model in the `.srn` language, with what was set as the defaults."""
        from srn.formats.srn_text import to_text

        with within_limits():
            return to_text(self._checked, self._settings, Path.cwd())

    def convert(
        self, path: str | os.PathLike[str], *, max_states: int | None = None, progress: Listener | None = None
    ) -> Conversion:
        """Write the model in the format of the file's extension: .srn, .sm or .prism, .PNPRO, .mtx or .csv."""
        from srn.formats.convert import convert

        with self._request(None, {"max_states": max_states, "progress": progress}) as request:
            return convert(request, Path(path))

    def graph(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        chain: bool = False,
        max_states: int | None = None,
        progress: Listener | None = None,
    ) -> Drawing:
        """Draw the net, or with `chain` its Markov chain, and save it if given a path: .svg, .png, .pdf or .dot."""
        from srn.report.drawing import draw

        with self._request(None, {"max_states": max_states, "progress": progress}) as request:
            return draw(request, None if path is None else Path(path), chain)

    def report(
        self, path: str | os.PathLike[str], measures: Names = None, *, strict: bool = True, **how: Unpack[How]
    ) -> Result:
        """Solve as `solve` does, and write one HTML page about the model. That is done even if `strict` then raises.

        A net that no numerical method covers is simulated instead, and the result is then a `Simulation`.
        """
        from srn.report.data import simulated
        from srn.report.data.gather import gather
        from srn.report.page import page, require_page

        require_page(file := Path(path))
        began = monotonic()
        try:
            with self._solved(measures, how) as (request, result):
                data = gather(request, result, monotonic() - began, how.get("progress") or None)
                text = page(request, result, data)
        except (ModelError, LimitError) as failure:
            if how.get("certify") or not isinstance(reason := failure.__cause__, NoMethod):
                raise
            limit, listener = how.get("max_states"), how.get("progress")
            enough = how.get("abs_tolerance") or 0.0
            result = self.simulate(measures, abs_precision=enough, max_states=limit, progress=listener)
            result = replace(result, notes=(f"the measures are simulated, since {reason}", *result.notes))
            with self._request(measures, how) as request:
                text = page(request, result, simulated.left_out(asks_distributions(request.net, request.solver.cache)))
        files.write_texts({file: [text]})
        return judged(result, strict)

    def sweep(
        self,
        over: Mapping[str, Any] | None = None,
        measures: Names = None,
        *,
        points: str | os.PathLike[str] | Iterable[Mapping[str, Any]] | None = None,
        jobs: int | None = None,
        scheduler: Scheduler = None,
        output: str | os.PathLike[str] | None = None,
        resume: bool = False,
        on_point: Callable[[Sweep], object] | None = None,
        **how: Unpack[How],
    ) -> Sweep:
        """Solve at every combination of the values in `over`, each a collection or a range as text, such as "1:5:0.5".

        `points` lists settings one by one, as mappings or as the rows of a CSV file. Each is combined with `over`.

        A point that fails or misses the tolerance says so itself, and the sweep goes on. Rows are written to the CSV
        file `output` as they finish, and `on_point` is called with the sweep so far. `scheduler` runs the points
        elsewhere: it is the address of a Dask scheduler, a Dask client or a `concurrent.futures` executor.
        """
        from srn.analysis.experiments.sweep import sweep

        with self._request(measures, how) as request:
            grid = values.grid(self._checked.net, {} if over is None else over)
            if points is not None:
                from srn.analysis.experiments.parameter_files import read_points

                grid = values.crossed(read_points(points, self._varied, self.measures), grid)
                self._require_fit(grid)
            return sweep(request, grid, jobs, scheduler, None if output is None else Path(output), resume, on_point)

    def uncertainty(
        self,
        vary: Mapping[str, str],
        measures: Names = None,
        *,
        samples: int = 1024,
        seed: int = 0,
        jobs: int | None = None,
        scheduler: Scheduler = None,
        **how: Unpack[How],
    ) -> Uncertainty:
        """How the measures vary if each parameter in `vary` has its distribution, such as "uniform(2, 8)".

        It gives their means, deviations, percentiles and Sobol' indices, with 95% half-widths. Samples that fail are
        counted in the result, and named in its `warnings`. `jobs` and `scheduler` are as for `sweep`.
        """
        from srn.analysis.experiments.uncertainty import uncertainty

        if not isinstance(vary, Mapping):
            raise UsageError('`vary` maps parameters to distributions, as in {"mttr": "uniform(2, 8)"}.')
        with self._request(measures, how) as request:
            named = {self._varied(name): text for name, text in vary.items()}
            found = uncertainty(request, named, samples, seed, jobs, scheduler, self._require_fit)
            return replace(found, notes=(*self.warnings, *self._caveats, *found.notes))

    def optimize(
        self,
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        over: Mapping[str, Any] | None = None,
        between: Mapping[str, Any] | None = None,
        where: Names = None,
        measures: Names = None,
        jobs: int | None = None,
        scheduler: Scheduler = None,
        **how: Unpack[How],
    ) -> Optimum:
        """Find where an expression of parameters and measures is best, among the points that meet every `where`.

        `over` and `scheduler` are as for `sweep`, and `between` maps parameters to the two ends of a real interval.
        """
        from srn.analysis.experiments.optimize import optimize

        if (minimize is None) == (maximize is None):
            raise UsageError("give one objective, to minimize or to maximize.")
        (objective,) = as_names([maximize if minimize is None else minimize])
        sign = -1.0 if minimize is None else 1.0
        net = self._checked.net
        with self._request(measures, how) as request:
            box = {values.settable(net, name): values.interval(name, ends) for name, ends in (between or {}).items()}
            conditions = as_names(where)
            return optimize(request, objective, sign, conditions, values.grid(net, over or {}), box, jobs, scheduler)

    def sensitivity(
        self, measures: Names = None, *, by: Names = None, steps: bool = False, **how: Unpack[How]
    ) -> Sensitivities:
        """The derivative and elasticity of each measure by each real parameter, or by those named in `by`.

        With `steps`, the model is also solved one step up and one down from each parameter that has no derivative.
        """
        from srn.analysis.sensitivity.sensitivity import sensitivities

        with self._request(measures, how) as request:
            return sensitivities(request, as_names(by), steps)

    def simulate(
        self,
        measures: Names = None,
        *,
        seed: int = 0,
        precision: float = 0.01,
        abs_precision: float = 0.0,
        confidence: float = 0.95,
        time_limit: float = 60.0,
        failure_biasing: bool = False,
        failures: Names = None,
        jobs: int | None = None,
        scheduler: Scheduler = None,
        max_states: int | None = None,
        progress: Listener | None = None,
    ) -> Simulation:
        """Estimate the measures from random paths, until each half-width is within `precision` of its value or below
        `abs_precision`, or for `time_limit` seconds. The result says which, and warns of each that falls short.

        `failure_biasing` is for rare failures. `failures` names their transitions, and implies it.
        """
        from srn.analysis.simulation.plan import Plan
        from srn.analysis.simulation.simulate import simulate

        named = as_names(failures)
        plan = Plan(seed, precision, abs_precision, confidence, time_limit, bool(failure_biasing or named), named)
        with self._request(measures, {"max_states": max_states, "progress": progress}) as request:
            return self._noted(simulate(request, plan, jobs, scheduler))


def _sketches(*request: Any) -> Sketches:
    """What `Result.plot` calls for the points of its distributions."""
    from srn.analysis.solve.sketching import sketches

    return sketches(*request)


def judged(result: Result, strict: bool) -> Result:
    """The result, unless it misses the tolerance and the caller is `strict`."""
    if result.warnings and strict:
        raise ToleranceError("\n".join(result.warnings), result)
    return result


def as_names(given: Any) -> tuple[str, ...]:
    """The texts that a caller gave: none, one, or a collection of them."""
    if given is None:
        return ()
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise UsageError(f"names and expressions are given as text, and this is not: {given!r:.60}.")
    return names
