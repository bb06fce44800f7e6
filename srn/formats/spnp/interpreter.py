"""Runs C's statements and functions.

Each statement returns whether control passes on to the next. A `break`, `continue` or `return` leaves its state in a
list, from which the loop or the function resumes. The list holds several only if a branch turned on the marking.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from pycparser import c_ast

from srn.formats.spnp.declarations import Declarations
from srn.formats.spnp.literals import decoded
from srn.formats.spnp.paths import State
from srn.formats.spnp.program import Node, Program, formals
from srn.formats.spnp.values import (
    DOUBLE,
    INT,
    Array,
    Block,
    Function,
    Number,
    Pointer,
    PointerTo,
    Returning,
    Type,
    Value,
    limit,
)
from srn.runtime import machine
from srn.statespace.codegen.operations import Fault

MAX_CALLS = 1000  # inside one another
_CALLS_A_THREAD = 20


class Builtin(NamedTuple):
    """`takes` has a letter for each argument: `s` for a string, `i` an int, `d` a double, `f` a function, `v` any
    value, and at the end `*` for any more."""

    takes: str
    run: Callable[..., Value]
    result: Type = INT


class Interpreter(Declarations):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.builtins: dict[str, Builtin] = {}
        self.constant: Callable[[str], Value] = lambda _: None
        self.unreturned: Value = None  # what the outermost function yields if it returns nothing
        self._exits: dict[type, list[State]] = {}
        self._result: Type = None
        self._depth = 0

    def predefined(self, name: str) -> Value:
        return Function(name) if name in self.builtins else self.constant(name)

    def result_type(self, name: str) -> Type:
        if name in self.program.functions:
            return self.type_of(self.program.functions[name].node.decl.type.type)
        return self.builtins[name].result if name in self.builtins else None

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give each fault the position at which the run stands."""
        try:
            yield
        except Fault as fault:
            raise self.at.error(str(fault)) from None
        except RecursionError:
            raise limit(self.at, "this C is nested too deeply. Split it into functions.") from None

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        self.spend(8)
        if name not in self.program.functions:
            return self._call_builtin(name, arguments)
        if self._depth >= MAX_CALLS:
            raise limit(self.at, f"calls may lie {MAX_CALLS:,} deep, and `{name}` lies deeper. Check its recursion.")
        definition, at = self.program.functions[name].node, self.at
        saved = self.scopes, self._exits, self._result, self.unreturned
        self._depth += 1
        try:
            if self._depth % _CALLS_A_THREAD:
                value = self._run(definition, arguments)
            else:  # Python's limit on recursion holds for each thread by itself
                self.spend(500)
                value = machine.in_threads(lambda: self._run(definition, arguments))[0]
        finally:
            self._depth -= 1
            self.scopes, self._exits, self._result, self.unreturned = saved
        self.terms.at = at
        return value

    def _run(self, definition: Node, arguments: Sequence[Value]) -> Value:
        names, unreturned, returns = formals(definition), self.unreturned, list[State]()
        if len(names) != len(arguments):
            raise Fault(f"`{definition.decl.name}` takes {len(names)} arguments, and is called with {len(arguments)}.")
        self.scopes, self._exits, self.unreturned = [{}], {c_ast.Return: returns}, None
        self._result = self.result_type(definition.decl.name)
        for formal, value in zip(names, arguments, strict=True):
            kind = INT if isinstance(formal, c_ast.ID) else self.type_of(formal)
            kind = (
                PointerTo(kind.item)
                if isinstance(kind, Array)
                else PointerTo(kind)
                if type(kind) is Returning
                else kind
            )
            place = self.scope[formal.name] = Pointer(Block(formal.name, [None]), 0, kind)
            assert place.block
            place.block.cells[0] = self.convert(value, kind)
        if self.execute(definition.body):
            returns.append(self.state)
        for state in returns:
            state.result = state.result or unreturned
        self.resume(returns)
        result, self.state.result = self.state.result, None
        return result

    def _call_builtin(self, name: str, arguments: Sequence[Value]) -> Value:
        if name not in self.builtins:
            raise Fault(f"`{name}` is not a function here.")
        takes, run, _ = self.builtins[name]
        fixed = takes.removesuffix("*")
        if len(arguments) < len(fixed) or (len(arguments) > len(fixed) and takes == fixed):
            raise Fault(f"`{name}` takes {len(fixed)} argument{'s' * (len(fixed) != 1)}, not {len(arguments)}.")
        return run(*map(self._argument, fixed, arguments), *arguments[len(fixed) :])

    def _argument(self, letter: str, value: Value) -> Any:
        if letter == "f" and not (isinstance(value, Function) and value.name in self.program.functions):
            raise Fault("the name of one of the file's functions must stand here, without `()`.")
        if letter in "id":
            return self.convert(value, INT if letter == "i" else DOUBLE)
        return decoded(self.text(value)) if letter == "s" else value

    def execute(self, node: Node) -> bool:
        self.spend(1)
        self.point_at(node)
        if method := _STATEMENTS.get(type(node)):
            return method(self, node)
        self.evaluate(node)
        return True

    def _all(self, nodes: Sequence[Node] | None) -> bool:
        for node in nodes or ():  # noqa: SIM110, since a generator would take a frame of Python's stack
            if not self.execute(node):
                return False
        return True

    def _block(self, node: Node) -> bool:
        self.scopes.append({})
        goes_on = self._all(node.block_items)
        self.scopes.pop()
        return goes_on

    def _declaration(self, node: Node) -> bool:
        self.declare(node)
        return True

    def _fork(self, condition: Value, otherwise: list[State]) -> bool:
        """Go on where the condition holds, if it can. Where it does not, the state joins `otherwise`."""
        test = self.test(condition)
        if test is False:
            otherwise.append(self.state)
        elif test is not True:
            self.state, other = self.split(test)
            otherwise.append(other)
        return test is not False

    def _if(self, node: Node) -> bool:
        ends: list[State] = []
        while type(node) is c_ast.If:
            otherwise: list[State] = []
            self.point_at(node)
            if self._fork(self.evaluate(node.cond), otherwise) and self.execute(node.iftrue):
                ends.append(self.state)
            if not self.resume(otherwise):
                return self.resume(ends)
            node = node.iffalse
        if node is None or self.execute(node):
            ends.append(self.state)
        return self.resume(ends)

    def _loop(self, node: Node) -> bool:
        outer, breaks, tests = self._exits, list[State](), type(node) is not c_ast.DoWhile
        self._exits = {**outer, c_ast.Break: breaks}
        self.scopes.append({})
        if start := getattr(node, "init", None):
            self.execute(start)
        while not (tests and node.cond) or self._fork(self.evaluate(node.cond), breaks):
            turns = self._exits[c_ast.Continue] = []
            if self.execute(node.stmt):
                turns.append(self.state)
            if not self.resume(turns):
                break
            self.steps += 2
            self.point_at(node)
            if step := getattr(node, "next", None):
                self.evaluate(step)
            tests = True
        self.scopes.pop()
        self._exits = outer
        return self.resume(breaks)

    def _switch(self, node: Node) -> bool:
        value, outer, breaks = self.evaluate(node.cond), self._exits, list[State]()
        items = (node.stmt.block_items or []) if isinstance(node.stmt, c_ast.Compound) else [node.stmt]
        self.scopes.append({})
        self._all([item for item in items if isinstance(item, c_ast.Decl)])
        entries = self._entries(value, items, breaks)
        self._exits, running = {**outer, c_ast.Break: breaks}, False
        for item in items:
            arriving = [self.state] * running + entries.get(item, [])
            running = self.resume(arriving) and self._all(item.stmts)
        self.scopes.pop()
        self._exits = outer
        return self.resume(breaks + [self.state] * running)

    def _entries(self, value: Value, items: list[Node], unmatched: list[State]) -> Mapping[Node, list[State]]:
        entries: dict[Node, list[State]] = {}
        for item in items:
            if isinstance(item, c_ast.Case):
                otherwise: list[State] = []
                if self._fork(self.operate("==", value, self.evaluate(item.expr)), otherwise):
                    entries[item] = [self.state]
                if not self.resume(otherwise):
                    return entries
        default = next((item for item in items if isinstance(item, c_ast.Default)), None)
        (entries.setdefault(default, []) if default else unmatched).append(self.state)
        return entries

    def _leave(self, node: Node) -> bool:
        if type(node) not in self._exits:
            raise Fault("this stands outside any loop.")
        if expression := getattr(node, "expr", None):
            value = self.evaluate(expression)
            self.state.result = None if self._result is None else self.convert(value, self._result)
        self._exits[type(node)].append(self.state)
        return False

    def reach(self, names: Sequence[str]) -> tuple[list[Block], set[str]]:
        """The memory that these functions might read, and the names that they might use."""
        seen, blocks = set(names), dict[Block, None]()
        pending: list[Value] = [*map(Function, names), *self.statics.values()]
        while pending:
            value = pending.pop()
            if isinstance(value, Function) and (body := self.program.functions.get(value.name)):
                for name in body.mentions - seen:
                    seen.add(name)
                    pending += [Function(name), found if isinstance(found := self.globals.get(name), Pointer) else None]
            elif isinstance(value, Pointer) and value.block and value.block not in blocks:
                blocks[value.block] = None
                self.spend(len(value.block.cells) // 50)
                pending += [cell for cell in value.block.cells if type(cell) is not Number]
        return sorted(blocks, key=id), seen


_STATEMENTS: dict[type, Callable[[Interpreter, Node], bool]] = {
    c_ast.Compound: Interpreter._block,
    c_ast.If: Interpreter._if,
    c_ast.Switch: Interpreter._switch,
    c_ast.DeclList: lambda self, node: self._all(node.decls),
    c_ast.Label: lambda self, node: self.execute(node.stmt),
    c_ast.EmptyStatement: lambda self, node: True,
    **dict.fromkeys([c_ast.Decl, c_ast.Typedef], Interpreter._declaration),
    **dict.fromkeys([c_ast.For, c_ast.While, c_ast.DoWhile], Interpreter._loop),
    **dict.fromkeys([c_ast.Break, c_ast.Continue, c_ast.Return], Interpreter._leave),
}
