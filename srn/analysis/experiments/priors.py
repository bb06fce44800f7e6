"""The distributions that an uncertain parameter may have, each as its quantile function."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from srn.analysis import values
from srn.errors import ModelError, UsageError, nearest
from srn.language import parser
from srn.language import syntax as s
from srn.language.source import Source

_NORMAL_95 = float(special.ndtri(0.95))
_SUM_OF_CHANCES = 1e-9  # how far from 1 rounding may leave it


class _Form(NamedTuple):
    """One way to write a distribution. `quantile` takes an array of chances, and then the arguments."""

    name: str
    arguments: tuple[str, ...]
    needs: str
    holds: Callable[..., bool]
    quantile: Callable[..., Any]

    def __str__(self) -> str:
        named = self.arguments == ("median", "factor")
        return f"{self.name}({', '.join(f'{each}=…' if named else each for each in self.arguments)})"


def _triangular(u: Any, a: float, mode: float, b: float) -> Any:
    rising, falling = a + np.sqrt(u * (b - a) * (mode - a)), b - np.sqrt((1 - u) * (b - a) * (b - mode))
    return np.where(u * (b - a) < mode - a, rising, falling)


def _are_chances(choices: Any, chances: Any) -> bool:
    if not (isinstance(choices, tuple) and isinstance(chances, tuple) and len(choices) == len(chances)):
        return False
    return all(_is_real(each) and each >= 0 for each in chances) and abs(sum(chances) - 1) <= _SUM_OF_CHANCES


def _discrete(u: Any, choices: tuple[Any, ...], chances: tuple[float, ...]) -> Any:
    """The choices stay as they are, so they may be truth values or lists."""
    ends = np.cumsum(chances)
    return np.fromiter(choices, object)[np.searchsorted(ends / ends[-1], u)]


def _gamma(u: Any, shape: float, rate: float) -> Any:
    return special.gammaincinv(shape, u) / rate


def _positive(*arguments: float) -> bool:
    return min(arguments) > 0


_FORMS = (
    _Form("uniform", ("a", "b"), "a < b", lambda a, b: a < b, lambda u, a, b: a + (b - a) * u),
    _Form("loguniform", ("a", "b"), "0 < a < b", lambda a, b: 0 < a < b, lambda u, a, b: a ** (1 - u) * b**u),
    _Form("triangular", ("a", "mode", "b"), "a ≤ mode ≤ b and a < b", lambda a, m, b: a <= m <= b > a, _triangular),
    _Form("normal", ("mean", "deviation"), "a deviation above 0", lambda _, d: d > 0,
          lambda u, mean, deviation: mean + deviation * special.ndtri(u)),
    _Form("lognormal", ("mu", "sigma"), "a sigma above 0", lambda _, sigma: sigma > 0,
          lambda u, mu, sigma: np.exp(mu + sigma * special.ndtri(u))),
    _Form("lognormal", ("median", "factor"), "a median above 0 and a factor above 1", lambda m, f: m > 0 and f > 1,
          lambda u, median, factor: median * factor ** (special.ndtri(u) / _NORMAL_95)),
    _Form("beta", ("a", "b"), "both above 0", _positive, lambda u, a, b: special.betaincinv(a, b, u)),
    _Form("gamma", ("shape", "rate"), "both above 0", _positive, _gamma),
    _Form("erlang", ("k", "rate"), "both above 0, and a whole k", lambda k, r: _positive(k, r) and k % 1 == 0, _gamma),
    _Form("weibull", ("shape", "scale"), "both above 0", _positive,
          lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape)),
    _Form("discrete", ("values", "chances"), "two lists of one length, with chances that add up to 1", _are_chances,
          _discrete),
    _Form("deterministic", ("t",), "a number", lambda _: True, lambda u, t: np.full(len(u), t)),
)  # fmt: skip


class Prior(NamedTuple):
    """The distribution of the parameter `name`."""

    name: str
    form: _Form
    arguments: tuple[Any, ...]

    @property
    def is_discrete(self) -> bool:
        return self.form.name in ("discrete", "deterministic")

    def at(self, chances: Any) -> list[Any]:
        """The values below which the parameter lies with these chances, each strictly between 0 and 1."""
        with np.errstate(all="ignore"):
            drawn: list[Any] = self.form.quantile(chances, *self.arguments).tolist()
        if not self.is_discrete and not all(map(math.isfinite, drawn)):
            advice = " For a median of 5000, write lognormal(median=5000, factor=3)." if "mu" in self.form[1] else ""
            raise UsageError(f"`{self.form}` gives `{self.name}` values that are too large for a number.{advice}")
        return drawn


def _is_real(given: Any) -> bool:
    return not isinstance(given, tuple) and math.isfinite(given)


def prior(name: str, text: Any) -> Prior:
    """The distribution that a text such as "uniform(2, 8)" names. Its arguments are constant expressions."""
    try:
        call = parser.parse_part(Source(text, f"<distribution of {name}>"), "expression") if type(text) is str else None
    except ModelError as error:
        raise UsageError(str(error)) from None
    if not isinstance(call, s.Call):
        raise UsageError(f"`{name}` needs a distribution as text, such as 'uniform(2, 8)', and got {text!r:.60}.")
    forms = [form for form in _FORMS if form.name == call.name]
    if not forms:
        names = list(dict.fromkeys(form.name for form in _FORMS))
        advice = nearest(call.name, names)
        raise UsageError(f"there is no distribution `{call.name}`.{advice} There are {', '.join(names)}.")
    for form in forms:
        given = [*form.arguments[: len(call.arguments)], *(keyword.name for keyword in call.keywords)]
        expressions = [*call.arguments, *(keyword.value for keyword in call.keywords)]
        if sorted(given) == sorted(form.arguments) and len(given) == len(expressions):
            arguments = tuple(values.constant(expressions[given.index(each)]) for each in form.arguments)
            if not ((form.name == "discrete" or all(map(_is_real, arguments))) and form.holds(*arguments)):
                raise UsageError(f"`{name}` cannot be {text:.80}: `{form}` needs {form.needs}.")
            return Prior(name, form, arguments)
    raise UsageError(f"`{name}` cannot be {text:.80}. Write {' or '.join(f'`{form}`' for form in forms)}.")
