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
from srn.formats.spnp.paths import PathState
from srn.formats.spnp.program import TOO_DEEP, CNode, CProgram, formals
from srn.formats.spnp.values import (
    DOUBLE,
    INT,
    Array,
    Block,
    CType,
    CValue,
    Function,
    Number,
    Pointer,
    PointerTo,
    Returning,
    limit_error,
)
from srn.runtime import machine
from srn.statespace.codegen.operations import Fault

MAX_CALLS = 1000  # inside one another; an empirical limit that ends endless recursion
_CALLS_A_THREAD = 20  # empirical: under Python's usual limit of 1,000 frames, this leaves 50 for each call of C
_STEPS_OF_A_CALL = 8
_STEPS_OF_A_THREAD = 500
_CELLS_SCANNED_A_STEP = 50


class Builtin(NamedTuple):
    """A function that srn supplies to the file.

    `takes` has a letter for each argument: `s` for a string, `i` an int, `d` a double, `f` a function, `v` any value,
    and at the end `*` for any more.
    """

    takes: str
    run: Callable[..., CValue]
    result: CType = INT


class Reach(NamedTuple):
    """The memory that some functions might read, and the names that they might use."""

    blocks: list[Block]
    names: set[str]


class Interpreter(Declarations):
    """The top layer of the interpreter, called `c` throughout. Its user supplies `builtins` and `constant`."""

    def __init__(self, program: CProgram) -> None:
        super().__init__(program)
        self.builtins: dict[str, Builtin] = {}
        self.constant: Callable[[str], CValue] = lambda _: None
        self.unreturned: CValue = None  # what the outermost function yields if it returns nothing
        self._exits: dict[type, list[PathState]] = {}
        self._result: CType = None
        self._depth = 0

    def predefined(self, name: str) -> CValue:
        return Function(name) if name in self.builtins else self.constant(name)

    def result_type(self, name: str) -> CType:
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
            raise limit_error(self.at, TOO_DEEP) from None

    def call(self, name: str, arguments: Sequence[CValue]) -> CValue:
        self.spend(_STEPS_OF_A_CALL)
        if name not in self.program.functions:
            return self._call_builtin(name, arguments)
        if self._depth >= MAX_CALLS:
            raise limit_error(
                self.at, f"calls may lie {MAX_CALLS:,} deep, and `{name}` lies deeper. Check its recursion."
            )
        definition, at = self.program.functions[name].node, self.at
        saved = self.scopes, self._exits, self._result, self.unreturned
        self._depth += 1
        try:
            if self._depth % _CALLS_A_THREAD:
                value = self._run(definition, arguments)
            else:  # Python's limit on recursion holds for each thread by itself
                self.spend(_STEPS_OF_A_THREAD)
                value = machine.in_threads(lambda: self._run(definition, arguments))[0]
        finally:
            self._depth -= 1
            self.scopes, self._exits, self._result, self.unreturned = saved
        self.terms.at = at
        return value

    def _run(self, definition: CNode, arguments: Sequence[CValue]) -> CValue:
        """Run the body of a function in a new scope, and join the states of all its `return`s."""
        names = formals(definition)
        if len(names) != len(arguments):
            raise Fault(f"`{definition.decl.name}` takes {len(names)} arguments, and is called with {len(arguments)}.")
        unreturned, self.unreturned = self.unreturned, None
        returns: list[PathState] = []
        self.scopes = [{}]
        self._exits = {c_ast.Return: returns}
        self._result = self.result_type(definition.decl.name)
        for formal, value in zip(names, arguments, strict=True):
            kind = self._formal_type(formal)
            self.scope[formal.name] = Pointer(Block(formal.name, [self.convert(value, kind)]), 0, kind)
        if self.execute(definition.body):
            returns.append(self.state)
        for state in returns:
            state.result = state.result or unreturned
        self.resume(returns)
        result, self.state.result = self.state.result, None
        return result

    def _formal_type(self, formal: CNode) -> CType:
        """The type of a parameter. An array or a function is passed as a pointer."""
        if isinstance(formal, c_ast.ID):
            return INT
        kind = self.type_of(formal)
        if isinstance(kind, Array):
            return PointerTo(kind.item)
        return PointerTo(kind) if isinstance(kind, Returning) else kind

    def _call_builtin(self, name: str, arguments: Sequence[CValue]) -> CValue:
        if name not in self.builtins:
            raise Fault(f"`{name}` is not a function here.")
        takes, run, _ = self.builtins[name]
        fixed = takes.removesuffix("*")
        if len(arguments) < len(fixed) or (len(arguments) > len(fixed) and takes == fixed):
            noun = "argument" if len(fixed) == 1 else "arguments"
            raise Fault(f"`{name}` takes {len(fixed)} {noun}, not {len(arguments)}.")
        return run(*map(self._argument, fixed, arguments), *arguments[len(fixed) :])

    def _argument(self, letter: str, value: CValue) -> Any:
        if letter == "f" and not (isinstance(value, Function) and value.name in self.program.functions):
            raise Fault("the name of one of the file's functions must stand here, without `()`.")
        if letter in "id":
            return self.convert(value, INT if letter == "i" else DOUBLE)
        return decoded(self.text(value)) if letter == "s" else value

    def execute(self, node: CNode) -> bool:
        self.spend(1)
        self.point_at(node)
        if method := _STATEMENTS.get(type(node)):
            return method(self, node)
        self.evaluate(node)
        return True

    def _all(self, nodes: Sequence[CNode] | None) -> bool:
        for node in nodes or ():  # noqa: SIM110, since a generator would take a frame of Python's stack
            if not self.execute(node):
                return False
        return True

    def _block(self, node: CNode) -> bool:
        self.scopes.append({})
        goes_on = self._all(node.block_items)
        self.scopes.pop()
        return goes_on

    def _declaration(self, node: CNode) -> bool:
        self.declare(node)
        return True

    def _fork(self, condition: CValue, otherwise: list[PathState]) -> bool:
        """Go on where the condition holds, if it can. Where it does not, the state joins `otherwise`."""
        test = self.test(condition)
        if test is False:
            otherwise.append(self.state)
        elif test is not True:
            self.state, other = self.split(test)
            otherwise.append(other)
        return test is not False

    def _if(self, node: CNode) -> bool:
        """Run an `if`. A row of `else if` is followed by a loop, so that a long one takes no stack."""
        ends: list[PathState] = []
        while type(node) is c_ast.If:
            otherwise: list[PathState] = []
            self.point_at(node)
            if self._fork(self.evaluate(node.cond), otherwise) and self.execute(node.iftrue):
                ends.append(self.state)
            if not self.resume(otherwise):
                return self.resume(ends)
            node = node.iffalse
        if node is None or self.execute(node):
            ends.append(self.state)
        return self.resume(ends)

    def _loop(self, node: CNode) -> bool:
        outer = self._exits
        breaks: list[PathState] = []
        tests = type(node) is not c_ast.DoWhile  # whether the condition comes before this turn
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

    def _switch(self, node: CNode) -> bool:
        """Run a `switch`. Each label resumes from the states that jump to it and the one that falls through."""
        value = self.evaluate(node.cond)
        items = (node.stmt.block_items or []) if isinstance(node.stmt, c_ast.Compound) else [node.stmt]
        self.scopes.append({})
        self._all([item for item in items if isinstance(item, c_ast.Decl)])
        breaks: list[PathState] = []
        entries = self._entries(value, items, breaks)
        outer = self._exits
        self._exits = {**outer, c_ast.Break: breaks}
        falling: list[PathState] = []
        for item in items:
            goes_on = self.resume(falling + entries.get(item, [])) and self._all(item.stmts)
            falling = [self.state] if goes_on else []
        self.scopes.pop()
        self._exits = outer
        return self.resume(breaks + falling)

    def _entries(
        self, value: CValue, items: list[CNode], unmatched: list[PathState]
    ) -> Mapping[CNode, list[PathState]]:
        """The states that jump to each label of a `switch`. One that finds no label joins `unmatched`."""
        entries: dict[CNode, list[PathState]] = {}
        for item in items:
            if isinstance(item, c_ast.Case):
                otherwise: list[PathState] = []
                if self._fork(self.operate("==", value, self.evaluate(item.expr)), otherwise):
                    entries[item] = [self.state]
                if not self.resume(otherwise):
                    return entries
        default = next((item for item in items if isinstance(item, c_ast.Default)), None)
        (entries.setdefault(default, []) if default else unmatched).append(self.state)
        return entries

    def _leave(self, node: CNode) -> bool:
        if type(node) not in self._exits:
            raise Fault("this stands outside any loop.")
        if expression := getattr(node, "expr", None):
            value = self.evaluate(expression)
            self.state.result = None if self._result is None else self.convert(value, self._result)
        self._exits[type(node)].append(self.state)
        return False

    def reach(self, names: Sequence[str]) -> Reach:
        """Follow every name and pointer from these functions. That finds all they can read, and maybe more."""
        seen, blocks = set(names), dict[Block, None]()
        pending: list[CValue] = [*map(Function, names), *self.statics.values()]
        while pending:
            value = pending.pop()
            if isinstance(value, Function) and (body := self.program.functions.get(value.name)):
                for name in body.mentions - seen:
                    seen.add(name)
                    pending += [Function(name), found if isinstance(found := self.globals.get(name), Pointer) else None]
            elif isinstance(value, Pointer) and value.block and value.block not in blocks:
                blocks[value.block] = None
                self.spend(len(value.block.cells) // _CELLS_SCANNED_A_STEP)
                pending += [cell for cell in value.block.cells if type(cell) is not Number]
        return Reach(sorted(blocks, key=id), seen)


_STATEMENTS: dict[type, Callable[[Interpreter, CNode], bool]] = {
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
