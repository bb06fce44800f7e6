"""Runs C's declarations: types, variables and their initialisers."""

from __future__ import annotations

from collections import deque

from pycparser import c_ast

from srn.formats.spnp.expressions import Expressions
from srn.formats.spnp.memory import Scope
from srn.formats.spnp.program import CNode
from srn.formats.spnp.values import (
    BOOL,
    DOUBLE,
    FLOAT,
    INT,
    NULL,
    Array,
    Block,
    CType,
    CValue,
    Number,
    Pointer,
    PointerTo,
    Returning,
    Scalar,
    Struct,
    cells_of,
    limit_error,
)
from srn.statespace.codegen.operations import Fault

MAX_ITEMS = 4_000_000  # of one array; an empirical limit on memory
_CELLS_A_STEP = 4  # allocated or cleared

_WORDS = {"void": None, "double": DOUBLE, "float": FLOAT, "_Bool": BOOL}
_BITS = {"char": 8, "short": 16, "long": 64, "int": 32, "signed": 32, "unsigned": 32}


class Declarations(Expressions):
    """The layer of the interpreter that gives names their types and their memory."""

    @property
    def scope(self) -> Scope:
        return self.scopes[-1] if self.scopes else self.globals

    def type_of(self, node: CNode) -> CType:
        match node:
            case c_ast.IdentifierType():
                return self._named(node.names)
            case c_ast.PtrDecl():
                return PointerTo(self.type_of(node.type))
            case c_ast.FuncDecl():
                return Returning(self.type_of(node.type))
            case c_ast.ArrayDecl():
                item = self.type_of(node.type)
                return self._array(item, self.whole(self.evaluate(node.dim)) if node.dim else None)
            case c_ast.Enum():
                return self._enum(node)
            case c_ast.Struct():
                return self._struct(node)
            case c_ast.TypeDecl() | c_ast.Typename() | c_ast.Decl() | c_ast.Typedef():
                return self.type_of(node.type)
        raise Fault("srn does not run this type of C. Use numbers, arrays, pointers and `struct`.")

    def _named(self, words: list[str]) -> CType:
        for word in _WORDS.keys() & words:
            return _WORDS[word]
        for word, bits in _BITS.items():
            if word in words:
                return Scalar(bits, "unsigned" not in words)
        if isinstance(found := self.find(words[0]), Pointer | Number):
            raise Fault(f"`{words[0]}` is no type.")
        return found

    def _array(self, item: CType, length: int | None) -> Array:
        if length is not None and length < 0:
            raise Fault(f"an array cannot have {length} items.")
        if (cells := (length or 0) * max(1, cells_of(item))) > MAX_ITEMS:
            raise limit_error(
                self.at, f"an array may have {MAX_ITEMS:,} items, and this has {cells:,}. Make it smaller."
            )
        return Array(item, length, cells)

    def _enum(self, node: CNode) -> CType:
        value = -1
        for each in node.values.enumerators if node.values else ():
            value = self.whole(self.evaluate(each.value)) if each.value else value + 1
            self.scope[each.name] = Number(INT, value)
        return INT

    def _struct(self, node: CNode) -> CType:
        """The `struct` of this tag. It is entered before its members are read, so that they can point to it."""
        tag = f"struct {node.name or id(node)}"
        if not isinstance(kind := self.find(tag), Struct) or (node.decls and kind.fields and tag not in self.scope):
            kind = self.scope[tag] = Struct()
        if node.decls and not kind.fields:
            members = [(each.name, self.type_of(each)) for each in node.decls if isinstance(each, c_ast.Decl)]
            if any(getattr(each, "bitsize", None) for each in node.decls) or not all(cells_of(m) for _, m in members):
                raise Fault("each member of a `struct` needs a whole type, and no width in bits.")
            for name, member in members:
                kind.fields[name], kind.cells = (kind.cells, member), kind.cells + cells_of(member)
            self._array(kind, 1)  # refuses a struct that is too large
        return kind

    def declare(self, node: CNode) -> None:
        self.point_at(node)
        kind = self.type_of(node)
        if isinstance(node, c_ast.Typedef):
            self.scope[node.name] = kind
        elif node.name is None or isinstance(kind, Returning) or ("extern" in node.storage and not node.init):
            return
        elif node in self.statics:
            self.scope[node.name] = self.statics[node]
        elif self.scopes or node.init or node.name not in self.globals:  # a global may be declared again
            self._define(node, kind)

    def _define(self, node: CNode, kind: CType) -> None:
        """Give a variable its memory. It is in scope in its own initialiser, which may also fix its length."""
        lasting = not self.scopes or "static" in node.storage
        place = self.scope[node.name] = self._allocate(node.name, kind)
        assert place.block
        values: dict[int, CValue] = {}
        if node.init:
            given = node.init.exprs if isinstance(node.init, c_ast.InitList) else [node.init]
            count = self._fill_all(kind, 0, given, values)
            if isinstance(kind, Array) and kind.length is None:
                kind = self._array(kind.item, count)
        if kind is None or (isinstance(kind, Array) and kind.length is None):
            raise Fault(f"`{node.name}` has no size. Give it a type, and a length if it is an array.")
        if lasting or node.init:
            self.spend(cells_of(kind) // _CELLS_A_STEP)
            place.block.cells = _zeros(kind)
            for offset, value in values.items():
                place.block.cells[offset] = value
        place.block.lasting = lasting
        self.scope[node.name] = place._replace(target=kind)
        if lasting and self.scopes and not self.in_marking_function:
            self.statics[node] = place._replace(target=kind)

    def _allocate(self, name: str, kind: CType) -> Pointer:
        self.spend(1 + cells_of(kind) // _CELLS_A_STEP)
        return Pointer(Block(name, [None] * cells_of(kind)), 0, kind)

    def _fill_all(self, kind: CType, offset: int, given: list[CNode], values: dict[int, CValue]) -> int:
        """As `_fill`, for one pair of braces, all of whose items must be used."""
        count = self._fill(kind, offset, rest := deque(given), values)
        if rest:
            raise Fault("this initialiser has more items than the variable. Drop some.")
        return count

    def _fill(self, kind: CType, offset: int, given: deque[CNode], values: dict[int, CValue]) -> int:
        """Take as many initialisers as the type holds, into `values` by cell. Return how many of its items got one."""
        if not isinstance(kind, Array | Struct):
            if given:
                values[offset] = self.convert(self.evaluate(given.popleft()), kind)
            return 1
        if isinstance(kind, Array) and isinstance(kind.item, Scalar) and given and _is_string(given[0]):
            string = self.evaluate(given.popleft())
            assert isinstance(string, Pointer) and string.block
            if kind.length is not None and len(string.block.cells) > kind.length + 1:
                raise Fault("this string is longer than its array. Make the array longer.")
            values.update(enumerate(string.block.cells[: kind.length], offset))
            return len(string.block.cells)
        fields = list(kind.fields.values()) if isinstance(kind, Struct) else []
        count = 0
        while given and count != (kind.length if isinstance(kind, Array) else len(fields)):
            start, member = (count * cells_of(kind.item), kind.item) if isinstance(kind, Array) else fields[count]
            if not cells_of(member):
                raise Fault("the items of this array have no size. Give every length but the first.")
            if isinstance(given[0], c_ast.InitList):
                self._fill_all(member, offset + start, given.popleft().exprs, values)
            else:
                self._fill(member, offset + start, given, values)
            count += 1
        return count


def _is_string(node: CNode) -> bool:
    return isinstance(node, c_ast.Constant) and node.type == "string"


def _zeros(kind: CType) -> list[CValue]:
    if isinstance(kind, Array):
        return (_zeros(kind.item) or [None]) * (kind.length or 0)
    if isinstance(kind, Struct):
        return [zero for _, member in kind.fields.values() for zero in _zeros(member)]
    return [Number(kind, 0.0 if kind.real else 0) if isinstance(kind, Scalar) else NULL]
