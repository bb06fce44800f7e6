"""Short ways to write XML, and to ask a model that was read from it."""

from xml.sax.saxutils import quoteattr


def tag(kind, inside="", /, **attributes):
    """An element on a line of its own. `_` in an attribute's name stands for `-`."""
    pairs = "".join(f" {key.replace('_', '-')}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{kind}{pairs}>{inside}</{kind}>\n"


def value(model, measure="throughput[T]"):
    return model.solve(measure)[measure].value


def assert_warns(model, words):
    """There is one warning, with these words, or without words none."""
    assert [words in warning for warning in model.warnings] == [True] * bool(words), model.warnings
