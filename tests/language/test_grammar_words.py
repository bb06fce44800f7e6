"""The keywords come from the grammar, and a kind of node that nothing knows is refused."""

from dataclasses import dataclass, fields
from typing import get_args

import lark
import pytest

from srn.language import grammar, printer
from srn.language import syntax as s
from srn.language.checker import check


@pytest.mark.parametrize("rule", ["statement", "clause", "expression", "negation", "side", "term"])
def test_the_opening_words_are_those_that_lark_finds(rule):
    rules = lark.Lark(grammar.text(), parser="lalr").rules
    first = {each.expansion[0].name for each in rules if each.origin.name == rule}
    words = {grammar.keywords()[name] for name in first if name in grammar.keywords()}
    assert words and set(grammar.opening(rule)) == words
    if rule in ("statement", "clause"):
        assert len(words) == len(first)


def test_each_clause_is_a_field_of_a_transition():
    optional = {field.name for field in fields(s.Transition) if field.default in (None, ())}
    assert set(grammar.clause_words()) == optional | {"resume"}  # which is a class of transitions


def test_the_reserved_words():
    assert " ".join(sorted(grammar.reserved_words())) == "all and else false for if in none not or then true"


def test_each_declaration_is_a_statement_with_a_noun():
    kinds = [kind for kind in s.Declaration.__subclasses__() if kind.__module__ == s.__name__]
    assert {*kinds, s.Rule} == {*get_args(s.Statement), s.Part, s.Shared}  # these two are expanded first
    assert all("noun" in vars(kind) for kind in kinds)


@dataclass(frozen=True)
class Unknown(s.Declaration):
    pass


@pytest.mark.parametrize("use", [check, printer.model])
@pytest.mark.parametrize("node", [Unknown(None, "x"), s.Name(None, "x")])
def test_an_unknown_kind_of_statement_is_refused(use, node):
    with pytest.raises(TypeError, match="not a kind of statement"):
        use([node])


def test_an_unknown_kind_of_expression_is_not_printed():
    with pytest.raises(TypeError, match="not a kind of expression"):
        printer.expression(s.Expression(None))
