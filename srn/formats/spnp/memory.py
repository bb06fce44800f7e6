"""The lowest layer of the interpreter: variables, reading and writing, warnings, and the count of steps.

Outside functions of the marking, a write goes straight to its block. Inside one it goes to the current `PathState`, so
that each path has its own writes and none outlasts the call.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from srn.formats.spnp import paths
from srn.formats.spnp.arithmetic import Arithmetic
from srn.formats.spnp.paths import PathState
from srn.formats.spnp.program import CNode, CProgram
from srn.formats.spnp.terms import Term, Terms, Untranslatable
from srn.formats.spnp.values import (
    NULL,
    Array,
    Block,
    CType,
    CValue,
    Function,
    Number,
    Pointer,
    PointerTo,
    Scalar,
    Struct,
    limit_error,
    number,
)
from srn.language.source import Position
from srn.statespace.codegen.operations import Fault

# A step is about the work of evaluating one node. Other work is charged to `spend` by rough, empirical weights, which
# need only keep any endless loop from running long.
MAX_STEPS = 5_000_000
_STEPS_OF_A_SPLIT = 20  # besides one for each written cell that it copies
_LONGEST_TABLE = 1000  # items of an array that a formula may list; empirical, against the size of the generated code

Scope: TypeAlias = "dict[str, Pointer | Number | CType]"  # variables, the constants of an `enum`, and types


class Memory:
    def __init__(self, program: CProgram) -> None:
        self.program = program
        self.terms = Terms(program.start)
        self.arithmetic = Arithmetic(self.terms, self.warn)
        self.globals: Scope = {}
        self.statics: dict[CNode, Pointer] = {}
        self.scopes: list[Scope] = []  # of the running function
        self.state = PathState((), None)
        self.frozen: Mapping[Block, list[CValue]] = {}  # what blocks held when a function of the marking was taken
        self.outside: set[tuple[Block, int]] = set()  # the cells whose earlier values that function has read
        self.warnings: dict[str, Position] = {}
        self.steps = 0
        self.most_steps = MAX_STEPS

    @property
    def in_marking_function(self) -> bool:
        return self.state.written is not None

    @property
    def at(self) -> Position:
        return self.terms.at

    def point_at(self, node: CNode) -> None:
        if node.coord:
            self.terms.at = self.program.at(node)

    def warn(self, message: str) -> None:
        self.warnings.setdefault(message, self.at)

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > self.most_steps:
            raise limit_error(
                self.at, f"the C code may take {self.most_steps:,} steps, and has not ended. Check its loops."
            )

    @contextmanager
    def within_steps(self, steps: int) -> Iterator[None]:
        """Allow at most this many more steps, for work that can be given up."""
        most = self.most_steps
        self.most_steps = min(most, self.steps + steps)
        try:
            yield
        finally:
            self.most_steps = most

    def find(self, name: str) -> Pointer | Number | CType:
        for scope in reversed(self.scopes):
            if name in scope:
                return scope[name]
        return self.globals.get(name)

    def read(self, place: Pointer) -> CValue:
        """The value at a place. An array gives a pointer to its first item."""
        kind = place.target
        if type(kind) is Array:
            return Pointer(place.block, place.offset, kind.item)
        if type(kind) is Struct:
            raise Fault("a `struct` cannot be copied as a whole here. Use a pointer to it, or its members.")
        block, offset = cell = place.cell()
        written = self.state.written
        if written is None:
            value = block.cells[offset]
        elif cell in written:
            value = written[cell]
        else:
            value = self.frozen.get(block, block.cells)[offset]
            self.outside.add(cell)
        if value is None:
            raise Fault(f"`{block.name}` is used before it has a value. Give it one.")
        return value

    def write(self, place: Pointer, value: CValue) -> CValue:
        """Store a value, and return it as converted.

        A function of the marking may use a global variable as scratch. It may not read the earlier value and then
        write, for that would carry something from one marking to the next.
        """
        value = self.convert(value, place.target)
        block, offset = cell = place.cell()
        if self.state.written is None:
            block.cells[offset] = value
            return value
        if block.lasting:
            if cell in self.outside:
                raise Fault(
                    f"a function of the marking keeps a value in `{block.name}` from call to call, so its result "
                    "depends on the order in which markings are met. Use a local variable."
                )
            self.warn(f"a function of the marking assigns `{block.name}`. The value is taken to last for that call.")
        self.state.written[cell] = value
        return value

    def convert(self, value: CValue, kind: CType) -> CValue:
        if type(kind) is Scalar:
            return self.arithmetic.convert(number(value), kind)
        if not isinstance(kind, PointerTo):
            raise Fault("only a number or a pointer can be assigned. For a string, use `strcpy`.")
        if isinstance(value, Function):
            return value
        if isinstance(value, Pointer) and (value.block is None or value.target == kind.target):
            return Pointer(value.block, value.offset, kind.target)
        if isinstance(value, Number) and self.terms.known(value) == 0:
            return NULL
        raise Fault("this is no pointer of the type that is needed here.")

    def whole(self, value: CValue) -> int:
        if number(value).type.real:
            raise Fault("an integer must stand here, and this is a `double`. Cast it with `(int)`.")
        return int(self.terms.known(number(value)))

    def text(self, value: CValue, most: int = -1) -> bytes:
        """The string that a pointer leads to, or its first `most` bytes."""
        if not (isinstance(value, Pointer) and isinstance(value.target, Scalar) and value.target.bits == 8):
            raise Fault('a string must stand here, such as "name".')
        codes = bytearray()
        while len(codes) != most and (code := self.whole(self.read(value.moved(len(codes))))):
            codes.append(code & 255)
        self.spend(len(codes) // 2)
        return bytes(codes)

    def test(self, value: CValue) -> bool | Term:
        """Whether a condition holds, or the formula that tells."""
        if isinstance(value, Pointer | Function):
            return isinstance(value, Function) or value.block is not None
        if (given := number(value)).value is not None:
            return self.terms.known(given) != 0
        condition, path = self.terms.nonzero(self.terms.of(given)), self.state.path
        if condition is self.terms.true or condition in path:
            return True
        return False if condition is self.terms.false or self.terms.negation(condition) in path else condition

    def split(self, condition: Term) -> tuple[PathState, PathState]:
        """The two states in which a condition on the marking holds and fails."""
        self.spend(_STEPS_OF_A_SPLIT + len(self.state.written or ()))
        return self.state.given(condition), self.state.given(self.terms.negation(condition))

    def resume(self, states: Sequence[PathState]) -> bool:
        """Go on from all these states as one, if there are any."""
        if states:
            self.state = paths.join(states, self.arithmetic) if states[1:] else states[0]
        return bool(states)

    def item(self, array: Pointer, index: Number) -> Number:
        """An item of an array whose index depends on the marking."""
        if (
            not (array.block and isinstance(array.target, Scalar))
            or index.type.real
            or len(array.block.cells) > _LONGEST_TABLE
        ):
            raise Untranslatable
        items = [self.read(array._replace(offset=k)) for k in range(len(array.block.cells))]
        if not all(isinstance(item, Number) and item.value is not None for item in items):
            raise Untranslatable
        listed = self.terms.make("list", *(self.terms.of(number(item)) for item in items))
        position = self.terms.make("add", self.terms.of(index), self.terms.number(array.offset + 1))
        return Number(array.target, None, self.terms.make("item", listed, position))
