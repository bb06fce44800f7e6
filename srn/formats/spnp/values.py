"""C's types and values. Memory is blocks of cells, a number or a pointer in each, and every access is checked."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from srn.errors import LimitError
from srn.language.source import Position
from srn.statespace.codegen.operations import Fault

if TYPE_CHECKING:
    from srn.analysis.solve.balls import Ball
    from srn.formats.spnp.terms import Term


class Untranslatable(Exception):
    """The run needs a value that is only a formula, or a formula that srn's language lacks."""


def limit(at: Position, message: str) -> LimitError:
    return LimitError(str(at.error(message)))


class Scalar(NamedTuple):
    bits: int
    signed: bool = True
    real: bool = False


BOOL, CHAR, INT, LONG = Scalar(1, False), Scalar(8), Scalar(32), Scalar(64)
SIZE, FLOAT, DOUBLE = Scalar(64, False), Scalar(32, real=True), Scalar(64, real=True)


@dataclass(frozen=True)
class PointerTo:
    target: Type


@dataclass(frozen=True)
class Array:
    item: Type
    length: int | None
    cells: int


@dataclass(eq=False)
class Struct:
    fields: dict[str, tuple[int, Type]] = field(default_factory=dict)  # each with its first cell
    cells: int = 0


@dataclass(frozen=True)
class Returning:
    result: Type


Type: TypeAlias = "Scalar | PointerTo | Array | Struct | Returning | None"  # None is void


def cells_of(kind: Type) -> int:
    return kind.cells if isinstance(kind, Array | Struct) else 1


def bytes_of(kind: Type) -> int:
    """Without padding."""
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
        self.type, self.value, self.term, self.ball = kind, value, term, ball


class Block:
    """One variable. A cell that is None has no value yet."""

    __slots__ = ("cells", "lasting", "name")

    def __init__(self, name: str, cells: list[Value], lasting: bool = False) -> None:
        self.name, self.cells, self.lasting = name, cells, lasting


class Pointer(NamedTuple):
    block: Block | None
    offset: int
    target: Type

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


Value: TypeAlias = "Number | Pointer | Function | None"

NULL = Pointer(None, 0, None)
ZERO, ONE = Number(INT, 0), Number(INT, 1)
_CHARACTERS = [Number(CHAR, code - 256 * (code > 127)) for code in range(256)]


def characters(text: bytes) -> list[Value]:
    return [_CHARACTERS[code] for code in text + b"\0"]


def number(value: Value) -> Number:
    if type(value) is not Number:
        raise Fault("a number must stand here." if value else "this has no value: the function returned none.")
    return value
