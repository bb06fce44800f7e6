"""A model: a checked net and the values set for its parameters."""

from __future__ import annotations

import math
import os
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from srn.analysis import selection
from srn.analysis.balls import centre
from srn.analysis.chain import Chain
from srn.analysis.options import TOLERANCE, Options
from srn.analysis.results import Result, natural
from srn.analysis.session import Session
from srn.analysis.solve import solve, top_solution
from srn.codegen.operations import Value
from srn.codegen.program import Program
from srn.errors import LimitError, ModelError, ToleranceError, UsageError, nearest
from srn.language import parser
from srn.language import syntax as s
from srn.language.checker import check
from srn.language.net import CheckedNet
from srn.language.source import Source
from srn.progress import Listener, reporting_to


@contextmanager
def _within_limits(progress: Listener | None = None) -> Iterator[None]:
    try:
        with reporting_to(progress):
            yield
    except MemoryError:
        raise LimitError("this machine ran out of memory. Make the model smaller.") from None
    except RecursionError:
        raise LimitError("the model's definitions and nets lie too deeply inside one another. Flatten them.") from None


def load(path: str | os.PathLike[str]) -> Model:
    """Read a `.srn` file."""
    file = Path(path)
    try:
        source = Source.read(file)
    except (OSError, ValueError) as failure:
        raise UsageError(f"cannot read {file}: {getattr(failure, 'strerror', None) or failure}.") from None
    with _within_limits():
        return Model(_Text(parser.parse(source, file.parent, file)), {})


def parse(text: str | bytes, *, name: str = "<text>", folder: str | os.PathLike[str] = ".") -> Model:
    """Read a model from text. `name` stands for it in messages, and `use` looks for files in `folder`."""
    if not isinstance(text, str | bytes):
        raise UsageError(f"`parse` takes the text of a model, not a {type(text).__name__}. For a file, use `load`.")
    source = Source(text, name) if isinstance(text, str) else Source.decode(text, name)
    with _within_limits():
        return Model(_Text(parser.parse(source, Path(folder))), {})


class _Text:
    """The statements of a model, and all that follows from them alone. Models made by `set` share it."""

    def __init__(self, statements: tuple[s.Node, ...]) -> None:
        self.statements, self.net = statements, check(statements)
        self.programs: dict[CheckedNet, Program] = {}
        self._latest: tuple[tuple[str, ...], tuple[CheckedNet, list[selection.Wanted]]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Text, (self.statements,)

    def session(self, requests: tuple[str, ...], options: Options) -> tuple[Session, list[selection.Wanted]]:
        latest = self._latest
        if latest is None or latest[0] != requests:
            latest = self._latest = requests, selection.select(self.statements, self.net, requests)
            self.programs = {net: program for net, program in self.programs.copy().items() if net is self.net}
        return Session(latest[1][0], self.programs, options), latest[1][1]


class Model:
    """Made by `srn.load`, `srn.parse` or `srn.Net.build`. It never changes, and can be pickled."""

    __slots__ = ("_settings", "_text")

    def __init__(self, text: _Text, settings: Mapping[str, Value]) -> None:
        self._text, self._settings = text, settings

    def __repr__(self) -> str:
        net = self._text.net
        settings = "".join(f", {name} = {natural(value)}" for name, value in self._settings.items())
        return f"<srn.Model of {len(net.declared(s.Place))} places and {len(net.transitions)} transitions{settings}>"

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(symbol.name for symbol in self._text.net.declared(s.Param))

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the declared measures, a family by its bare name."""
        return tuple(symbol.name for symbol in self._text.net.declared(s.Measure))

    def set(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Model:
        """A new model with these parameters set, or these fixpoints held.

        A value is a number, a truth value, a list, or a constant expression as text, such as "1/480".
        """
        if not isinstance(values, Mapping | None):
            raise UsageError("`set` takes a mapping from names to values, or keywords: `model.set(load=20)`.")
        settings = dict(self._settings)
        for name, value in {**(values or {}), **named}.items():
            settings[self._settable(str(name))] = _value(name, value)
        return Model(self._text, settings)

    def _settable(self, name: str) -> str:
        net = self._text.net
        known = [symbol.name for symbol in net.declared(s.Param) + net.declared(s.Fixpoint)]
        for form in ("NFC", "NFKC"):  # Python rewrites a keyword such as µ in the latter
            for candidate in known:
                if unicodedata.normalize(form, candidate) == unicodedata.normalize(form, name):
                    return candidate
        if name in net.symbols:
            raise UsageError(f"`{name}` is not a parameter. Only what is declared with `param` can be set.")
        advice = nearest(name, known) or f" It has {', '.join(known) or 'none'}."
        raise UsageError(f"the model has no parameter `{name}`.{advice}")

    def solve(
        self,
        measures: str | Iterable[str] | None = None,
        *,
        tolerance: float = TOLERANCE,
        abs_tolerance: float = 0.0,
        method: str = "auto",
        slow: str | Iterable[str] = (),
        max_states: int | None = None,
        progress: Listener | None = None,
        strict: bool = True,
    ) -> Result:
        """Solve the declared measures, or these: names of declared ones, or new ones such as "full = prob(idle == 0)".

        `progress` is called with a line of text as long work goes on. If a measure misses the tolerance, this raises
        `ToleranceError`; without `strict`, it returns the result with its `warnings` instead.
        """
        options = Options(tolerance, abs_tolerance, max_states, method, _names(slow))
        with _within_limits(_listener(progress)):
            session, wanted = self._text.session(_names(measures), options)
            result = solve(session, self._settings, wanted)
        if result.warnings and strict:
            raise ToleranceError("\n".join(result.warnings), result)
        return result

    def chain(self, *, method: str = "auto", max_states: int | None = None, progress: Listener | None = None) -> Chain:
        """The Markov chain of the net, with its fixpoints at their solution."""
        with _within_limits(_listener(progress)):
            session = Session(self._text.net, self._text.programs, Options(max_states=max_states, method=method))
            return Chain(*top_solution(session, self._settings).trial.base.chain, _listener(progress))


def _listener(progress: Any) -> Listener | None:
    if progress and not callable(progress):
        raise UsageError("`progress` takes a function of one line of text, such as `print`.")
    return progress or None


def _names(given: str | Iterable[str] | None) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else tuple(given or ())
    if not all(isinstance(name, str) for name in names):
        raise UsageError(f"names are given as text, and these are not: {given!r}.")
    return names


def _value(name: str, given: Any, depth: int = 0) -> Value:
    if isinstance(given, str):
        try:
            expression = parser.parse_part(Source(given, f"--set {name}"), "expression")
            net = check([s.Param(expression.at, "", expression)])
            return centre(Session(net, {}, Options()).solution(net, {}).trial.base.value(net.symbols[""]))
        except ModelError as error:
            raise UsageError(str(error)) from None
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, list | tuple | range) and depth < 16:
        return tuple(_value(name, item, depth + 1) for item in given)
    if isinstance(given, Real) and (abs(given) < 1e308 or abs(given) == math.inf):  # type: ignore[operator]
        return given if isinstance(given, bool) else float(given)
    raise UsageError(f"`{name}` cannot be {given!r:.60}. Give a number, a truth value, a list or an expression.")
