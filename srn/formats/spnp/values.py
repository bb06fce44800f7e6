"""C's types and values. Memory is blocks of cells, a number or a pointer in each, and every access is checked."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from srn.analysis.solve.balls import Ball
from srn.errors import LimitError
from srn.formats.spnp.terms import Term
from srn.language.source import Position
from srn.statespace.codegen.operations import Fault

EXACT_INTEGERS = 2**53  # a double holds every integer below this


def limit_error(at: Position, message: str) -> LimitError:
    return LimitError(str(at.error(message)))


class Scalar(NamedTuple):
    """A numeric type. The methods are for the integer types, which are in two's complement."""

    bits: int
    signed: bool = True
    real: bool = False

    @property
    def lowest(self) -> int:
        return -(1 << self.bits - 1) if self.signed else 0

    def holds(self, value: float) -> bool:
        return self.lowest <= value < self.lowest + (1 << self.bits)

    def wrapped(self, value: int) -> int:
        """The number of this type that equals `value` modulo 2^bits."""
        lowest = self.lowest
        return (value - lowest) % (1 << self.bits) + lowest


BOOL, CHAR, INT, LONG = Scalar(1, False), Scalar(8), Scalar(32), Scalar(64)
SIZE, FLOAT, DOUBLE = Scalar(64, False), Scalar(32, real=True), Scalar(64, real=True)


@dataclass(frozen=True)
class PointerTo:
    target: CType


@dataclass(frozen=True)
class Array:
    item: CType
    length: int | None
    cells: int


@dataclass(eq=False)
class Struct:
    fields: dict[str, tuple[int, CType]] = field(default_factory=dict)  # each with its first cell
    cells: int = 0


@dataclass(frozen=True)
class Returning:
    """The type of a function. Its parameters are checked at each call."""

    result: CType


CType: TypeAlias = "Scalar | PointerTo | Array | Struct | Returning | None"  # None is void


def cells_of(kind: CType) -> int:
    return kind.cells if isinstance(kind, Array | Struct) else 1


def bytes_of(kind: CType) -> int:
    """What `sizeof` gives on a 64-bit machine, but with no padding in a `struct`."""
    if isinstance(kind, Array):
        return (kind.length or 0) * bytes_of(kind.item)
    if isinstance(kind, Struct):
        return sum(bytes_of(member) for _, member in kind.fields.values())
    return (kind.bits + 7) // 8 if isinstance(kind, Scalar) else 8


class Number:
    """A number of a C type.

    `term` is its formula, if it depends on the marking or on parameters. `value` is None if only the formula is known.
    `ball` is its error, if it comes from solving.
    """

    __slots__ = ("ball", "term", "type", "value")

    def __init__(self, kind: Scalar, value: float | None, term: Term | None = None, ball: Ball | None = None) -> None:
        self.type = kind
        self.value = value
        self.term = term
        self.ball = ball


class Block:
    """The memory of one variable. A cell that is None has no value yet. A `lasting` block is global or static."""

    __slots__ = ("cells", "lasting", "name")

    def __init__(self, name: str, cells: list[CValue], lasting: bool = False) -> None:
        self.name = name
        self.cells = cells
        self.lasting = lasting


class Pointer(NamedTuple):
    """A cell of a block, with the type of what starts there. The null pointer has no block."""

    block: Block | None
    offset: int
    target: CType

    def moved(self, items: int) -> Pointer:
        return Pointer(self.block, self.offset + items * cells_of(self.target), self.target)

    def cell(self) -> tuple[Block, int]:
        if self.block is None:
            raise Fault("this follows a null pointer.")
        if not 0 <= self.offset < len(self.block.cells):
            size = len(self.block.cells)
            raise Fault(f"this reaches item {self.offset} of `{self.block.name}`, which has items 0 to {size - 1}.")
        return self.block, self.offset


class Function(NamedTuple):
    name: str


CValue: TypeAlias = "Number | Pointer | Function | None"

NULL = Pointer(None, 0, None)
ZERO, ONE = Number(INT, 0), Number(INT, 1)
_CHARACTERS = [Number(CHAR, CHAR.wrapped(code)) for code in range(256)]


def characters(text: bytes) -> list[CValue]:
    return [_CHARACTERS[code] for code in text + b"\0"]


def number(value: CValue) -> Number:
    if type(value) is not Number:
        raise Fault("a number must stand here." if value else "this has no value: the function returned none.")
    return value
