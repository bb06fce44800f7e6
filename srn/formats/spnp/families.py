"""SPNP's older calls on arrays of places and transitions, such as `place_1(p, n)` and `iarc_1_0(t, i, p)`.

Each digit tells how many indices follow one of the names. They count from 0, and the member `i` of `p` is `p.i`.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from itertools import islice, product
from typing import Any

from srn.formats.spnp.interpreter import Builtin, Interpreter
from srn.formats.spnp.values import CValue

_DECLARING = ("place", "trans", "imm")
_MOST_INDICES = 2
_OF_MEMBERS = "init mark enabled rate priority rateval ratedep probval probdep iarc oarc harc miarc moarc mharc"


def extended(c: Interpreter, plain: Mapping[str, Builtin]) -> dict[str, Builtin]:
    """These calls, together with the forms for arrays of those that have any."""
    found = dict(plain)
    for name in (*_DECLARING, *_OF_MEMBERS.split()):
        if name not in plain:
            continue
        takes, run, result = plain[name]
        for ranks in islice(product(range(_MOST_INDICES + 1), repeat=takes.count("s")), 1, None):
            indexed = takes.replace("s", "s{}").format(*("i" * rank for rank in ranks))
            call = partial(_declare, c, run) if name in _DECLARING else partial(_on_members, c, plain[name], ranks)
            found["_".join([name, *map(str, ranks)])] = Builtin(indexed, call, result)
    return found


def _declare(c: Interpreter, run: Any, name: str, *sizes: CValue) -> None:
    if not sizes:
        run(name)
        return
    for index in range(c.whole(sizes[0])):
        c.spend(1)
        _declare(c, run, f"{name}.{index}", *sizes[1:])


def _on_members(c: Interpreter, plain: Builtin, ranks: tuple[int, ...], *given: Any) -> CValue:
    """Make the plain call, with each name joined to the indices that follow it."""
    rest, counts = iter(given), iter(ranks)
    arguments = []
    for letter in plain.takes:
        argument = next(rest)
        if letter == "s":
            argument += "".join(f".{c.whole(index)}" for index in islice(rest, next(counts)))
        arguments.append(argument)
    return plain.run(*arguments)
