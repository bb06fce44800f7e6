"""The built-in names, and what each takes."""

import math
from typing import NamedTuple

FUNCTIONS = {"abs": 1, "floor": 1, "ceil": 1, "sqrt": 1, "exp": 1, "log": 1, "len": 1, "factorial": 1}
_LATER_FUNCTIONS = ("log10", "log2", "sin", "cos", "round")
FUNCTIONS |= dict.fromkeys(_LATER_FUNCTIONS, 1)
FUNCTIONS |= {"choose": 2, "binomial": 3, "hypergeometric": 4}
DELAYS = {
    "deterministic": 1, "uniform": 2, "triangular": 3, "discrete": 2,
    "erlang": 2, "gamma": 2, "weibull": 2, "lognormal": 2, "expolynomial": 1,
}  # fmt: skip
# An `expolynomial` has an argument for each term, which is a list of so many numbers. Each draw reads every term.
TERM_WIDTH, MOST_TERMS = 5, 100


class Fold(NamedTuple):
    """The operation that takes in one more term, and the value with no terms."""

    operation: str
    empty: float | bool


FOLDS = {
    "sum": Fold("add", 0.0),
    "product": Fold("mul", 1.0),
    "min": Fold("min", math.inf),
    "max": Fold("max", -math.inf),
    "any": Fold("or", False),
    "every": Fold("and", True),
}


class Signature(NamedTuple):
    """What a measure function observes, and the keywords that it accepts. `queries.lower` gives it its meaning."""

    observes: str | None
    keywords: tuple[str, ...]
    arguments: int = 1


QUERIES = {
    "prob": Signature("condition", ("at",)),
    "mean": Signature("reward", ("at",)),
    "throughput": Signature("transition", ("at",)),
    "total": Signature("reward", ("until", "before", "from")),
    "reach": Signature("condition", ("by", "from")),
    "time_to": Signature("condition", ()),
    "mtta": Signature(None, (), 0),
    "variance_rate": Signature("reward", ()),
    "sojourn": Signature("sum of places", ("order",)),
    "quantile": Signature("quantity", ("at",), 2),
    "deviation": Signature("quantity", ("at",)),
}
RANDOM = ("time_to", "mtta", "total", "sojourn")  # the queries whose value is the mean of a random quantity
ORDERS = ("fifo", "random")

TIME = "time"
CONSTANTS = {"inf": math.inf, "pi": math.pi}
VALUES = (*CONSTANTS, TIME)  # the built-ins that are no functions

NAMES = frozenset({*VALUES, *FUNCTIONS, *FOLDS, *QUERIES})

# The readers of other tools' files rename what has one of these names, since their expressions may need the built-in.
# Settings and stored sweeps depend on the names that they give, so no name may join this set.
AVOIDED_BY_READERS = NAMES - {"sojourn", "quantile", "deviation", TIME, "pi", *_LATER_FUNCTIONS}
