"""Short ways to write XML, and to ask a model that was read from it."""

import math
from xml.sax.saxutils import quoteattr

from checks import USEFUL


def tag(kind, inside="", /, **attributes):
    """An element on a line of its own. `_` in an attribute's name stands for `-`."""
    pairs = "".join(f" {key.replace('_', '-')}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{kind}{pairs}>{inside}</{kind}>\n"


def value(model, measure="throughput[T]"):
    """The value of one measure, whose error must be small enough for the value to mean something."""
    found = model.solve(measure)[measure]
    assert 0 <= found.error <= USEFUL * max(1, abs(found.value)) and math.isfinite(found.value), found
    return found.value


def assert_warns(model, words):
    """There is one warning, with these words, or without words none."""
    expected = [True] if words else []
    assert [words in warning for warning in model.warnings] == expected, model.warnings
