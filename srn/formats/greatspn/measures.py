"""Reads the pages of measures of a GreatSPN project."""

from __future__ import annotations

from functools import partial

from srn.formats.greatspn.expressions import GreatSPN
from srn.formats.xml.document import Element, quoted
from srn.language import syntax as s


def read_measures(pages: list[Element], text: GreatSPN) -> None:
    formulas = [(page, formula) for page in pages for formula in page.all("formulas", "formula")]
    indices = [each for each in formulas if each[1].get("language") == "PERFORMANCE_INDEX"]
    for number, (page, formula) in enumerate(indices, 1):
        name = text.draft.names.fresh(formula.get("name", f"measure{number}"))
        text.draft.attempt(formula.get("expr", name), name, partial(_measure, text, page, formula, name))
    for page, formula in formulas:
        language = formula.get("language")
        if language == "ALL" and (indices or _transient(page)):
            asked = "`mean(P, at=t)`" if _transient(page) else "`tokens[P]` or `throughput[T]`"
            text.draft.warn(formula.at, "ALL", f"these results are given on request: --measure with {asked}.")
        elif language != "PERFORMANCE_INDEX" and formula.get("expr"):
            text.draft.warn(formula.at, formula.get("expr"), f"skipped: srn reads no {quoted(language)} formulas.")


def _measure(text: GreatSPN, page: Element, formula: Element, name: str) -> s.Measure:
    time: tuple[s.Keyword, ...] = ()
    if solver := _transient(page):
        time = (s.Keyword(solver.at, "at", text.attribute(solver, "time-T", "1", name)),)
    with text.setting("in_measure", True), text.setting("time", time):
        return s.Measure(formula.at, name, (), text.attribute(formula, "expr", "", formula.get("expr", name)))


def _transient(page: Element) -> Element | None:
    """The settings of the page's solver, if they ask for the results at a time."""
    return next((solver for solver in page.children if solver.get("sol-time") == "TRANSIENT"), None)
