"""Finds the sums whose term is plain arithmetic, so that a long one can be added up with all its terms at once."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from srn.statespace.codegen.writer import Site

Line = tuple[str, Site | None]

_HEAD = re.compile(r"( +)for (\w+) in span\((.*)\):")
_STEP = re.compile(r" +(\w+) = (add|sub|mul|div|neg|abs|pow|exp|log|log10|log2|sin|cos|sqrt|const)\(([^()]*)\)")


class PlainSum(NamedTuple):
    """The steps that give a term. Their operands are numbered: the index, the given values, and then the steps."""

    steps: list[tuple[str, list[int]]]
    constants: list[int]  # which are the first of the given values; the call brings the others


def offered(lines: Sequence[Line], sums: list[PlainSum]) -> Iterator[Line]:
    """The lines, where each such loop is first offered to `summed`. That gives the sum so far and the turns left."""
    for at, (text, site) in enumerate(lines):
        head = _HEAD.fullmatch(text)
        if head and (body := _body(lines, at, len(head[1]))) and lines[at - 1][0] == f"{head[1]}{body[-1][0]} = 0.0":
            *terms, (result, operation, operands) = body
            if terms and operation == "add" and operands == [result, terms[-1][0]] and terms[-1][1] != "const":
                constants = {name: int(given[0]) for name, kind, given in terms if kind == "const"}
                steps = {name: (kind, given) for name, kind, given in terms if kind != "const"}
                read = dict.fromkeys(each for _, given in steps.values() for each in given)
                outside = [each for each in read if each != head[2] and each not in constants and each not in steps]
                numbers = {name: k for k, name in enumerate([head[2], *constants, *outside, *steps])}
                numbered = [(kind, [numbers[each] for each in given]) for kind, given in steps.values()]
                sums.append(PlainSum(numbered, list(constants.values())))
                call = ", ".join([str(len(sums) - 1), head[3], *outside])
                yield f"{head[1]}{result}, turns = summed({call})", site
                text = f"{head[1]}for {head[2]} in turns:"
        yield text, site


def _body(lines: Sequence[Line], head: int, depth: int) -> list[tuple[str, str, list[str]]]:
    """The variable, operation and operands of each line of a loop, or nothing if any line is of another kind."""
    body = []
    for at in range(head + 1, len(lines)):
        if not lines[at][0].startswith(" " * (depth + 1)):
            break
        if not (step := _STEP.fullmatch(lines[at][0])):
            return []
        body.append((step[1], step[2], step[3].split(", ")))
    return body
