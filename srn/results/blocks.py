"""The pieces of HTML that the report and notebooks share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

from srn.results.derivatives import Derivative, Sensitivities
from srn.results.markup import Content, Html, counted, join, prose, table, tag
from srn.results.records import Estimate, Result, Simulation
from srn.results.tables import rounded_up, supported_digits


def remark(message: str) -> Html:
    return tag("p", prose(message), class_="remark")


def more(total: int, shown: int, noun: str) -> Html | None:
    return remark(f"… and {counted(total - shown, f'more {noun}')}.") if total > shown else None


def messages(warnings: Sequence[str], notes: Sequence[str] = (), most: int | None = None) -> Html:
    said = [(kind, text) for kind, texts in (("warning", warnings), ("note", notes)) for text in dict.fromkeys(texts)]
    shown = [tag("p", tag("b", f"{kind.title()}: "), prose(text), class_=kind) for kind, text in said[:most]]
    return join(shown, more(len(said), len(shown), "message"))


def described(head: Sequence[str], rows: Sequence[Sequence[Content]], numbers: Sequence[int]) -> Html:
    """A table without the columns that are empty in every row."""
    kept = [k for k in range(len(head)) if k == 0 or any(row[k] for row in rows)]
    figures = [at for at, k in enumerate(kept) if k in numbers]
    return table([head[k] for k in kept], ([row[k] for k in kept] for row in rows), figures)


def measures(result: Result, most: int | None = None, meanings: Mapping[str, str] | None = None) -> Html:
    """A simulated value stands to the first digit of its error."""
    finer = 20 if isinstance(result, Simulation) else 1
    rows = [
        [
            tag("code", name),
            supported_digits(replace(e, error=e.error / finer)),
            rounded_up(e.error),
            e.method + ", certified" * e.certified,
            (meanings or {}).get(name),
        ]
        for name, e in islice(result.items(), most)
    ]
    whole = described(["Measure", "Value", "Error", "Method", "Comment"], rows, (1, 2))
    return join(whole, more(len(result), len(rows), "measure"))


def markings(states: Mapping[str, int]) -> str:
    vanishing = states.get("vanishing", 0)
    return counted(states.get("tangible", 0), "tangible marking") + f", {vanishing:,} vanishing" * bool(vanishing)


def sensitivities(found: Sensitivities, most_measures: int, most_parameters: int) -> Html:
    cards = [
        _card(name, found.result[name], by, most_parameters) for name, by in islice(found.items(), most_measures) if by
    ]
    reasons = [f"`{name}` {step.reason}" for name, step in islice(found.structural.items(), most_parameters)]
    rest = f"; and {len(found.structural) - len(reasons):,} more" * (len(found.structural) > len(reasons))
    return join(
        tag("div", cards, class_="cards wide"),
        more(len(found), most_measures, "measure"),
        remark(f"No derivative: {'; '.join(reasons)}{rest}.") if reasons else None,
    )


def _card(name: str, measure: Estimate, by: Mapping[str, Derivative], most: int) -> Html:
    elasticities = {parameter: _elasticity(d, measure) for parameter, d in islice(by.items(), most)}
    largest = max((abs(e.value) for e in elasticities.values() if e), default=0.0)
    rows: list[list[Content]] = []
    for parameter, elasticity in elasticities.items():
        d = by[parameter]
        slope = "undefined" if d.derivative is None else supported_digits(Estimate(d.derivative, d.error, ""), 4)
        error = "" if d.derivative is None else rounded_up(d.error)
        shown = [supported_digits(elasticity, 3), _bar(elasticity.value / (largest or 1))] if elasticity else ["–", ""]
        rows.append([tag("code", parameter), *shown, slope, error])
    title = tag("figcaption", tag("code", name), f" = {supported_digits(measure, 6)}")
    whole = table(["Parameter", "Elasticity", "", "Derivative", "Error"], rows, (1, 3, 4))
    return tag("figure", title, whole, more(len(by), most, "parameter"))


def _elasticity(found: Derivative, measure: Estimate) -> Estimate | None:
    """None unless both the derivative and the measure are known to be other than 0, or the derivative to be 0."""
    if found.elasticity is None or found.derivative is None or not measure.error < abs(measure.value) / 2:
        return None
    if not found.error < abs(found.derivative):
        return None if found.error else Estimate(0.0, 0.0, "")
    relative = found.error / abs(found.derivative) + 2 * measure.error / abs(measure.value)
    return Estimate(found.elasticity, relative * abs(found.elasticity), "") if math.isfinite(found.elasticity) else None


def _bar(share: float) -> Html:
    style = f"margin-left:{50 + 50 * min(share, 0):.1f}%;width:{50 * abs(share):.1f}%"
    return tag("div", tag("div", style=style, class_="up" if share > 0 else "down"), class_="bar")
