"""Finds the arguments with which a net calls its inner nets, without solving any net.

Its constants and measures are computed twice, with another stand-in for every solved value. An argument that comes out
the same both times is known.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from srn.analysis.solve.balls import centre
from srn.analysis.solve.binding import Asked, BoundNet, Given
from srn.errors import Error
from srn.language.net import CheckedNet, Symbol
from srn.runtime.text import describe
from srn.statespace.codegen.operations import OPERATIONS, Fault, Value
from srn.statespace.codegen.questions import InnerMeasure

_STAND_INS = (0.37, 0.61)  # which can be chances, rates or times
_MOST_MEMBERS = 1000  # of a family of measures, that are looked at; empirical


class Call(NamedTuple):
    """`given` has the known arguments, with what the net captures from those around it."""

    name: str
    net: CheckedNet
    given: Given
    unknown: tuple[Symbol, ...]

    def __str__(self) -> str:
        passed = {symbol.name: value for symbol, value in self.given.items() if symbol.net is self.net}
        return f"{self.name}({describe(passed) if passed else ''})"


class _Listener(BoundNet):
    def __init__(self, net: BoundNet, stand_in: float) -> None:
        self._stand_in = stand_in
        self.calls: list[tuple[CheckedNet, Given]] = []
        given = {symbol: centre(value) for symbol, value in net.given.items()}
        super().__init__(net.program, given, OPERATIONS | {"settle": lambda value: value}, self._note)
        for number, function in enumerate(self.program.constants):
            if function:
                with suppress(Error):
                    self.constant(number)
        for measure in self.net.measures:
            with suppress(Error):
                for indices in self.indices(measure)[:_MOST_MEMBERS]:
                    self.value(measure, indices)
        for number, arguments in list(net.flat_net.answers):  # what the markings asked for
            with suppress(Error, Fault):
                self.ask(number, *arguments)

    def answer(self, asked: Asked) -> Value:
        return self._stand_in

    def _note(self, measure: Symbol, given: Given, indices: Sequence[float]) -> Value:
        self.calls.append((measure.net, given))
        return self._stand_in


def calls(net: BoundNet) -> Iterator[Call]:
    """Each distinct call. An inner net that is called only with unknown arguments has one, which lacks those."""
    first, second = (_Listener(net, stand_in) for stand_in in _STAND_INS)
    questions = [each for each in net.program.questions if isinstance(each, InnerMeasure)]
    for inner, question in {each.net: each for each in questions}.items():
        own, others = ([given for called, given in each.calls if called is inner] for each in (first, second))
        again = {frozenset(given.items()) for given in others}
        known = {key: given for given in own if (key := frozenset(given.items())) in again}
        yield from (Call(question.name, inner, given, ()) for given in known.values())
        if not known:
            with suppress(Error):
                given = own[0] if own else {symbol: first.value(symbol) for symbol in inner.captured}
                unknown = [each for each in question.parameters if not own]
                unknown += [each for each in given if others and others[0].get(each) != given[each]]
                yield Call(question.name, inner, {k: v for k, v in given.items() if k not in unknown}, tuple(unknown))
