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
        text.draft.attempt(_written(formula) or name, name, partial(_measure, text, page, formula, name))
    tables = [each for each in formulas if each[1].get("language") == "ALL"]
    timed = next((each for each in tables if _transient(each[0])), None)
    for page, formula in formulas:
        language = formula.get("language")
        if timed and formula is timed[1]:
            _all_at_a_time(text, page, formula)
        elif language == "ALL" and (indices or timed):
            asked = "`mean(P, at=t)`" if _transient(page) else "`mean(P)` or `throughput(T)`"
            text.draft.warn(formula.at, "ALL", f"these results are given on request: --measure with {asked}.")
        elif language != "PERFORMANCE_INDEX" and _written(formula):
            text.draft.warn(formula.at, _written(formula), f"skipped: srn reads no {quoted(language)} formulas.")


def _written(formula: Element) -> str:
    """Older editors put a formula between the tags."""
    return formula.get("expr", formula.text)


def _measure(text: GreatSPN, page: Element, formula: Element, name: str) -> s.Measure:
    with text.setting("time", _time(text, page, name)), text.setting("in_measure", True):
        return s.Measure(formula.at, name, (), text.attribute(formula, "expr", formula.text, _written(formula) or name))


def _all_at_a_time(text: GreatSPN, page: Element, formula: Element) -> None:
    """Add the default measures under their own names, but at the time of the page."""
    draft = text.draft
    draft.warn(formula.at, "ALL", "`tokens[P]` and `throughput[T]` are at the time of this page, not in the long run.")
    with text.setting("time", _time(text, page, "ALL")):
        text.point_at(formula.at, "ALL")
        for name, place in draft.places.items():
            draft.add(s.Measure(text.at, f"tokens[{place}]", (), text.query("mean", text.tokens(name))))
        for fired in draft.transitions.values():
            draft.add(s.Measure(text.at, f"throughput[{fired}]", (), text.query("throughput", s.Name(text.at, fired))))


def _time(text: GreatSPN, page: Element, owner: str) -> tuple[s.Keyword, ...]:
    """The `at` of the page's measures, if they have one."""
    if not (solver := _transient(page)):
        return ()
    if solver.get("index-time") and not solver.get("time-T"):
        reading = "the editor does not save the time of an MC4CSLTA page, so it is 1, as when GreatSPN opens the file."
        text.draft.warn(solver.at, owner, f"{reading} For another, use --measure with `at=t`.")
    return (s.Keyword(solver.at, "at", text.attribute(solver, "time-T", "1", owner)),)


def _transient(page: Element) -> Element | None:
    """The settings of the page's solver, if they ask for the results at a time. MC4CSLTA has a word of its own."""
    return next((each for each in page.children if "TRANSIENT" in (each.get("sol-time"), each.get("index-time"))), None)
