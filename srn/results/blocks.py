"""The pieces of HTML that the report and notebooks share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Protocol

from srn.results.markup import Content, Html, join, prose, table, tag
from srn.results.tables import method_of, rounded_up, simulated_digits, supported_digits
from srn.results.values import Derivative, Estimate, Step
from srn.runtime.text import counted


class Differentiated(Protocol):
    """What is shown of a `Sensitivities`."""

    @property
    def derivatives(self) -> Mapping[str, Mapping[str, Derivative]]: ...
    @property
    def structural(self) -> Mapping[str, Step]: ...
    @property
    def result(self) -> Mapping[str, Estimate]: ...


def remark(message: str) -> Html:
    """A paragraph that stands back from the numbers."""
    return tag("p", prose(message), class_="remark")


def more(total: int, shown: int, noun: str) -> Html | None:
    """A remark on how many things were left out, if any were."""
    if total <= shown:
        return None
    return remark(f"… and {counted(total - shown, f'more {noun}')}.")


def messages(warnings: Sequence[str], notes: Sequence[str] = (), most: int | None = None) -> Html:
    """A paragraph for each distinct warning and note, up to `most` of them."""
    said = [(kind, text) for kind, texts in (("warning", warnings), ("note", notes)) for text in dict.fromkeys(texts)]
    shown = [tag("p", tag("b", f"{kind.title()}: "), prose(text), class_=kind) for kind, text in said[:most]]
    return join(shown, more(len(said), len(shown), "message"))


def described(head: Sequence[str], rows: Sequence[Sequence[Content]], numbers: Sequence[int]) -> Html:
    """A table without the columns that are empty in every row. `numbers` are the columns that hold numbers."""
    kept = [k for k in range(len(head)) if k == 0 or any(row[k] for row in rows)]
    figures = [at for at, k in enumerate(kept) if k in numbers]
    return table([head[k] for k in kept], ([row[k] for k in kept] for row in rows), figures)


def measures(
    estimates: Mapping[str, Estimate],
    most: int | None = None,
    meanings: Mapping[str, str] | None = None,
    simulated: bool = False,
) -> Html:
    """A table of up to `most` measures, each with its comment from `meanings`."""
    digits = simulated_digits if simulated else supported_digits
    comments = meanings or {}
    rows = [
        [tag("code", name), digits(estimate), rounded_up(estimate.error), method_of(estimate), comments.get(name)]
        for name, estimate in islice(estimates.items(), most)
    ]
    whole = described(["Measure", "Value", "Error", "Method", "Comment"], rows, numbers=(1, 2))
    return join(whole, more(len(estimates), len(rows), "measure"))


def sensitivities(found: Differentiated, most_measures: int, most_parameters: int) -> Html:
    """A card for each measure that has derivatives, and a remark on the parameters that have none."""
    cards = [
        _card(name, found.result[name], derivatives, most_parameters)
        for name, derivatives in islice(found.derivatives.items(), most_measures)
        if derivatives
    ]
    return join(
        tag("div", cards, class_="cards wide"),
        more(len(found.derivatives), most_measures, "measure"),
        _without_derivative(found.structural, most_parameters),
    )


def _without_derivative(structural: Mapping[str, Step], most: int) -> Html | None:
    reasons = [f"`{name}` {step.reason}" for name, step in islice(structural.items(), most)]
    if not reasons:
        return None
    if len(structural) > most:
        reasons.append(f"and {len(structural) - most:,} more")
    return remark(f"No derivative: {'; '.join(reasons)}.")


def _card(name: str, measure: Estimate, derivatives: Mapping[str, Derivative], most: int) -> Html:
    """One measure's derivatives, with a bar for each elasticity on the scale of the largest."""
    elasticities = {parameter: _elasticity(each, measure) for parameter, each in islice(derivatives.items(), most)}
    largest = max((abs(each.value) for each in elasticities.values() if each), default=0.0) or 1.0
    rows: list[list[Content]] = [
        [tag("code", parameter), *_elasticity_cells(elasticity, largest), *_derivative_cells(derivatives[parameter])]
        for parameter, elasticity in elasticities.items()
    ]
    title = tag("figcaption", tag("code", name), f" = {supported_digits(measure, most=6)}")
    whole = table(["Parameter", "Elasticity", "", "Derivative", "Error"], rows, numbers=(1, 3, 4))
    return tag("figure", title, whole, more(len(derivatives), most, "parameter"))


def _elasticity(found: Derivative, measure: Estimate) -> Estimate | None:
    """The elasticity with its error, or None if the errors leave its sign open.

    The relative errors of a quotient add. The measure's counts twice, since 1 / (1 - e) <= 1 + 2e for e <= 1/2.
    """
    if found.elasticity is None or found.derivative is None or not measure.error < abs(measure.value) / 2:
        return None
    if not found.error < abs(found.derivative):
        return None if found.error else Estimate(0.0, 0.0, "")
    if not math.isfinite(found.elasticity):
        return None
    relative = found.error / abs(found.derivative) + 2 * measure.error / abs(measure.value)
    return Estimate(found.elasticity, relative * abs(found.elasticity), "")


def _elasticity_cells(elasticity: Estimate | None, largest: float) -> list[str]:
    if elasticity is None:
        return ["–", ""]
    return [supported_digits(elasticity, most=3), _bar(elasticity.value / largest)]


def _derivative_cells(found: Derivative) -> list[str]:
    if found.derivative is None:
        return ["undefined", ""]
    return [supported_digits(Estimate(found.derivative, found.error, ""), most=4), rounded_up(found.error)]


def _bar(share: float) -> Html:
    """A bar from the middle of its cell, which reaches the left edge at -1 and the right at 1."""
    style = f"margin-left:{50 + 50 * min(share, 0):.1f}%;width:{50 * abs(share):.1f}%"
    return tag("div", tag("div", style=style, class_="up" if share > 0 else "down"), class_="bar")
