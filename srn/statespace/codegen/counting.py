"""Counts the turns that a generated function will make, without doing their work.

Plain code would need minutes to reach `MAX_STEPS`. So a function that has made many turns is run once more as a
*slice* (Weiser 1981): only its loops are kept, and the lines that decide their ranges and whether they are reached. A
loop whose kept lines do not read its index makes one turn for all. The count is exact, and it stops short where it
would need the answer to a question. So whatever it refuses does pass the limit.
"""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from itertools import islice
from types import CodeType
from typing import Any

from srn.runtime.native import jit
from srn.statespace.codegen.operations import MAX_ITEMS, OPERATIONS, Fault, Loops, TooLong, Value


def _names(nodes: Iterable[ast.AST], context: type[ast.expr_context]) -> list[str]:
    found = (each for node in nodes for each in ast.walk(node))
    return [each.id for each in found if isinstance(each, ast.Name) and isinstance(each.ctx, context)]


def _call(node: ast.expr, function: str, *arguments: ast.expr) -> ast.expr:
    return ast.copy_location(ast.Call(ast.Name(function, ast.Load()), list(arguments), []), node)


class Slices:
    """The slices of a program's functions. That of `f` is `f_turns`, or `f_value` if it must give the result too."""

    def __init__(self, sources: Mapping[str, tuple[int, str]], filename: str) -> None:
        """`sources` has the lines before each function, and its text, so that a failure leads back to the model."""
        self.sources, self._filename = sources, filename
        self.code: dict[str, CodeType | None] = {}

    def of(self, function: str, with_value: bool) -> str | None:
        """The name of the slice, or None if nothing is left of the function."""
        name = f"{function}_{'value' if with_value else 'turns'}"
        with jit.lock:  # in Python 3.11.7, two threads inside `ast.parse` can raise SystemError
            if name not in self.code:
                before, text = self.sources[function]
                module = ast.increment_lineno(ast.parse(text), before)
                definition = module.body[0]
                assert isinstance(definition, ast.FunctionDef)
                definition.name, definition.body = name, _Slicer(self, definition, with_value).body
                module = ast.fix_missing_locations(module)
                self.code[name] = compile(module, self._filename, "exec") if definition.body else None
        return name if self.code[name] else None


class _Slicer:
    """Goes backwards through one function, again and again until no more variables turn out to be needed."""

    def __init__(self, slices: Slices, definition: ast.FunctionDef, with_value: bool) -> None:
        self._slices, self._with_value = slices, with_value
        self._needed: set[str] = set()
        self._stores = Counter([*_names(definition.body, ast.Store), *(each.arg for each in definition.args.args)])
        known = -1
        while known < len(self._needed):
            known = len(self._needed)
            self.body = self._block(definition.body, False, False)

    def _block(self, block: Sequence[ast.stmt], in_turn: bool, in_call: bool) -> list[ast.stmt]:
        """The flags say whether a kept line follows in this turn and in this call. If so, a jump past it matters."""
        kept: list[ast.stmt] = []
        for statement in reversed(block):
            if each := self._statement(statement, in_turn or bool(kept), in_call or bool(kept)):
                kept.append(each)
        return kept[::-1]

    def _statement(self, node: ast.stmt, in_turn: bool, in_call: bool) -> ast.stmt | None:
        match node:
            case ast.For():
                return self._loop(node)
            case ast.While() | ast.If():
                part, repeats = copy(node), isinstance(node, ast.While)
                self._needed.update(_names([node.test], ast.Load) if repeats else ())
                part.body = self._block(node.body, in_turn or repeats, in_call or repeats) or [ast.Pass()]
                part.orelse = self._block(node.orelse, in_turn, in_call)
                if isinstance(part.body[0], ast.Pass) and not part.orelse:
                    return None
                part.test = self._value(node.test)
                return part
            case ast.Continue():
                return node if in_turn else None
            case ast.Return(value=ast.expr() as value) if self._with_value:
                return ast.copy_location(ast.Return(self._value(value)), node)
            case ast.Return():
                return ast.copy_location(ast.Return(None), node) if in_call else None
            case ast.Assign() if self._needed.intersection(_names(node.targets, ast.Store)):
                return ast.copy_location(ast.Assign(node.targets, self._value(node.value)), node)
            case ast.Assign(value=value) | ast.Expr(value=value):
                effect = self._effect(value)
                return ast.copy_location(ast.Expr(effect), node) if effect else None
        return node

    def _loop(self, node: ast.For) -> ast.For:
        loop = copy(node)
        loop.body, loop.iter = self._block(node.body, False, True) or [ast.Pass()], self._value(node.iter)
        inside = Counter(_names(node.body, ast.Store))
        carries = any(inside[name] < self._stores[name] for name in _names(loop.body, ast.Store))
        leaves = any(isinstance(each, ast.Return | ast.Break) for each in ast.walk(loop))
        if not (carries or leaves or self._needed.intersection(_names([node.target], ast.Store))):
            loop.iter = _call(node.iter, "alike", loop.iter)
        return loop

    def _value(self, node: ast.expr) -> ast.expr:
        self._needed.update(_names([node], ast.Load))
        match node:
            case ast.Call(func=ast.Name(id=name)) if name in self._slices.sources:
                return _call(node, self._slices.of(name, True) or name, *node.args)
        return node

    def _effect(self, node: ast.expr) -> ast.expr | None:
        """What is left of a line whose value is not needed."""
        match node:
            case ast.Call(func=ast.Name(id="member" | "written" as name)):
                return _call(node, name)
            case ast.Call(func=ast.Name(id=name)) if name in self._slices.sources:
                if sliced := self._slices.of(name, False):
                    self._needed.update(_names(node.args, ast.Load))
                    return _call(node, sliced, *node.args)
        return None


class _Count(Loops):
    """The loops of a slice, and the members that they would list."""

    members = 0
    length = 0  # of the latest range

    def span(self, first: float, last: float) -> Any:
        before, turns = self.steps, super().span(first, last)
        self.length = int(self.steps - before)
        return turns

    def each(self, value: Value) -> Any:
        self.length = len(super().each(value))
        return value

    def member(self, more: int = 1) -> None:
        self.members += more
        if self.members > MAX_ITEMS:
            raise TooLong(f"{{}} has more than {MAX_ITEMS:,} members. Make its ranges smaller.")

    def alike(self, turns: Iterable[Value]) -> Iterator[Value]:
        """The first turn, whose cost is then counted for each of the others."""
        steps, members, others = self.steps, self.members, self.length - 1
        yield from islice(turns, 1)
        self.spend((self.steps - steps) * others)
        self.member((self.members - members) * others)


def _double(value: Value) -> Value:
    """The value without an error or a derivative, through any lists."""
    return tuple(map(_double, value)) if type(value) is tuple else getattr(value, "value", value)


def count(
    slices: Slices, function: str, arguments: Sequence[Value], constant: Callable[[int], Value], written: Sequence[int]
) -> bool:
    """Raise `TooLong` if this call passes a limit, or else return whether it could be counted to its end.

    A slice lists no firings. `written` has the answers that the call itself has had so far when it asked for them.
    """
    if not (name := slices.of(function, False)):
        return True
    loops, answers = _Count(), iter(written)
    names: dict[str, Any] = {**OPERATIONS, "__builtins__": {}, "const": lambda number: _double(constant(number))}
    names |= {"span": loops.span, "each": loops.each, "alike": loops.alike, "member": loops.member}
    names["written"] = lambda *_: next(answers)
    for code in filter(None, list(slices.code.values())):
        exec(code, names)
    try:
        names[name](*map(_double, arguments))
    except TooLong:
        raise
    except Fault:  # the call itself will meet it
        return True
    except Exception:  # it needs what a slice cannot have, such as `ask`
        return False
    return True
