"""Evaluates C's expressions, by walking pycparser's tree."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from pycparser import c_ast

from srn.errors import nearest
from srn.formats.spnp.arithmetic import common
from srn.formats.spnp.literals import numeric, unescaped
from srn.formats.spnp.memory import Memory
from srn.formats.spnp.program import CNode, CProgram
from srn.formats.spnp.values import (
    CHAR,
    INT,
    LONG,
    NULL,
    ONE,
    SIZE,
    ZERO,
    Array,
    Block,
    CType,
    CValue,
    Function,
    Number,
    Pointer,
    Scalar,
    Struct,
    bytes_of,
    cells_of,
    characters,
    number,
)
from srn.statespace.codegen.operations import Fault

_PLACES = (c_ast.ID, c_ast.ArrayRef, c_ast.StructRef)


class Expressions(Memory, ABC):
    """The layer of the interpreter that evaluates. What it needs of the layers above is abstract."""

    def __init__(self, program: CProgram) -> None:
        super().__init__(program)
        self._constants: dict[CNode, CValue] = {}

    @abstractmethod
    def type_of(self, node: CNode) -> CType: ...

    @abstractmethod
    def result_type(self, name: str) -> CType: ...

    @abstractmethod
    def call(self, name: str, arguments: Sequence[CValue]) -> CValue: ...

    @abstractmethod
    def predefined(self, name: str) -> CValue:
        """What a name means that the file does not declare, or None."""

    def evaluate(self, node: CNode) -> CValue:
        self.steps += 1
        method = _METHODS.get(type(node))
        if method is None:
            self.point_at(node)
            what = re.sub("(?<=.)([A-Z])", r" \1", type(node).__name__).lower()
            raise Fault(f"srn does not run this kind of C ({what}). Write it with plain variables, `if` and loops.")
        return method(self, node)

    def _constant(self, node: CNode) -> CValue:
        if node not in self._constants:
            self.point_at(node)
            if node.type == "string":
                self._constants[node] = Pointer(Block("a string", characters(unescaped(node.value)), True), 0, CHAR)
            else:
                self._constants[node] = numeric(node.value)
        return self._constants[node]

    def _name(self, node: CNode) -> CValue:
        found = self.find(node.name)
        if type(found) is Pointer:
            return self.read(found)
        if isinstance(found, Number):
            return found
        if node.name in self.program.functions:
            return Function(node.name)
        if (value := self.predefined(node.name)) is None:
            self.point_at(node)
            known = [*self.program.functions, *(name for scope in (self.globals, *self.scopes) for name in scope)]
            raise Fault(f"`{node.name}` is not declared.{nearest(node.name, known) or ' Declare it.'}")
        return value

    def place(self, node: CNode) -> Pointer:
        """Where an expression lies in memory, if it is one that can be assigned."""
        if type(node) is c_ast.ID:
            if type(found := self.find(node.name)) is Pointer:
                return found
            self._name(node)  # reports a name that is not declared
        elif isinstance(node, c_ast.ArrayRef):
            return self._pointer(self.evaluate(node.name)).moved(self.whole(self.evaluate(node.subscript)))
        elif isinstance(node, c_ast.UnaryOp) and node.op == "*":
            return self._pointer(self.evaluate(node.expr))
        elif isinstance(node, c_ast.StructRef):
            owner = self.place(node.name) if node.type == "." else self._pointer(self.evaluate(node.name))
            if not (isinstance(owner.target, Struct) and node.field.name in owner.target.fields):
                raise Fault(f"there is no member `{node.field.name}` here.")
            offset, kind = owner.target.fields[node.field.name]
            return Pointer(owner.block, owner.offset + offset, kind)
        raise Fault("a variable must stand here.")

    def _pointer(self, value: CValue) -> Pointer:
        if not isinstance(value, Pointer):
            raise Fault("an array or a pointer must stand here.")
        return value

    def _member(self, node: CNode) -> CValue:
        return self.read(self.place(node))

    def _subscript(self, node: CNode) -> CValue:
        array, index = self._pointer(self.evaluate(node.name)), number(self.evaluate(node.subscript))
        self.point_at(node)
        return self.item(array, index) if index.value is None else self.read(array.moved(self.whole(index)))

    def _cast(self, node: CNode) -> CValue:
        kind, value = self.type_of(node.to_type), self.evaluate(node.expr)
        return None if kind is None else self.convert(value, kind)

    def _sequence(self, node: CNode) -> CValue:
        return [self.evaluate(each) for each in node.exprs][-1]

    def _call(self, node: CNode) -> CValue:
        target: CValue
        if type(node.name) is c_ast.ID and not self._is_pointer(node.name.name):
            target = Function(node.name.name)
        elif not isinstance(target := self.evaluate(node.name), Function):
            raise Fault("a function must stand here.")
        arguments = [self.evaluate(each) for each in node.args.exprs] if node.args else []
        self.point_at(node)
        return self.call(target.name, arguments)

    def _is_pointer(self, name: str) -> bool:
        return isinstance(found := self.find(name), Pointer) and not isinstance(found.target, Scalar | Array)

    def _assignment(self, node: CNode) -> CValue:
        value, place = self.evaluate(node.rvalue), self.place(node.lvalue)
        return self.write(place, value if node.op == "=" else self.operate(node.op[:-1], self.read(place), value))

    def _unary(self, node: CNode) -> CValue:
        sign = node.op
        if sign in ("++", "--", "p++", "p--"):
            before = self.read(place := self.place(node.expr))
            after = self.write(place, self.operate(sign[-1], before, ONE))
            return before if sign[0] == "p" else after
        if sign == "sizeof":
            return Number(SIZE, bytes_of(self._sized_type(node.expr)))
        if sign == "&":
            is_function = isinstance(node.expr, c_ast.ID) and self.find(node.expr.name) is None
            return self.evaluate(node.expr) if is_function else self.place(node.expr)
        value = self.evaluate(node.expr)
        if sign == "*":
            return value if isinstance(value, Function) else self.read(self._pointer(value))
        if sign == "-":
            return self.arithmetic.negative(number(value))
        if sign == "!":
            return self._truth(value, negated=True)
        return self.operate("^", value, Number(INT, -1)) if sign == "~" else number(value)

    def _sized_type(self, node: CNode) -> CType:
        """The type of the operand of `sizeof`, in which an array does not become a pointer."""
        if isinstance(node, c_ast.Typename):
            return self.type_of(node)
        if isinstance(node, _PLACES) or (isinstance(node, c_ast.UnaryOp) and node.op == "*"):
            return self.place(node).target
        if isinstance(value := self.evaluate(node), Pointer) and value.block and isinstance(node, c_ast.Constant):
            return Array(CHAR, len(value.block.cells), len(value.block.cells))
        return number(value).type

    def _truth(self, value: CValue, negated: bool = False) -> Number:
        if isinstance(found := self.test(value), bool):
            return ONE if found != negated else ZERO
        return Number(INT, None, self.terms.negation(found) if negated else found)

    def _binary(self, node: CNode) -> CValue:
        links = []  # a long sum is a deep tree, so its left side is followed by a loop
        while type(node) is c_ast.BinaryOp:
            links.append(node)
            node = node.left
        value = self.evaluate(node)
        for link in reversed(links):
            if link.op in ("&&", "||"):
                value = self._logic(link, value)
                continue
            right = self.evaluate(link.right)
            if link.op in "/%":
                self.point_at(link)
            value = self.operate(link.op, value, right)
        return value

    def _logic(self, node: CNode, left: CValue) -> CValue:
        def right() -> CValue:
            return self._truth(self.evaluate(node.right))

        return self._either(left, right, lambda: ZERO) if node.op == "&&" else self._either(left, lambda: ONE, right)

    def _conditional(self, node: CNode) -> CValue:
        yes, no = node.iftrue, node.iffalse
        value = self._either(self.evaluate(node.cond), lambda: self.evaluate(yes), lambda: self.evaluate(no))
        if not isinstance(value, Number):
            return value
        return self.arithmetic.convert(value, common(value.type, self._scalar(node)))

    def _scalar(self, node: CNode) -> Scalar:
        """The promoted type of a number, without running it: the branch of `?:` that is not taken decides that too."""
        kind = self._static(node)
        return common(kind, INT) if isinstance(kind, Scalar) else INT

    def _static(self, node: CNode) -> CType:
        """The type of an expression that is not run, as far as `?:` needs it."""
        self.spend(1)
        match node:
            case c_ast.TernaryOp():
                return common(self._scalar(node.iftrue), self._scalar(node.iffalse))
            case c_ast.BinaryOp(op="+" | "-" | "*" | "/" | "%" | "&" | "|" | "^"):
                left = self._static(node.left)
                return common(left, self._scalar(node.right)) if isinstance(left, Scalar) else left
            case c_ast.BinaryOp(op="<<" | ">>"):
                return self._static(node.left)
            case c_ast.Cast():
                return self.type_of(node.to_type)
            case c_ast.Assignment():
                return self._static(node.lvalue)
            case c_ast.ExprList():
                return self._static(node.exprs[-1])
            case c_ast.ArrayRef() | c_ast.UnaryOp(op="*"):
                return _inside(self._static(node.name if isinstance(node, c_ast.ArrayRef) else node.expr))
            case c_ast.StructRef():
                owner = self._static(node.name) if node.type == "." else _inside(self._static(node.name))
                return owner.fields.get(node.field.name, (0, None))[1] if isinstance(owner, Struct) else None
            case c_ast.UnaryOp() if node.op != "!":
                return SIZE if node.op == "sizeof" else self._static(node.expr)
            case c_ast.FuncCall():
                name = node.name.name if isinstance(node.name, c_ast.ID) else None
                if name and not self._is_pointer(name):
                    return self.result_type(name)
                kind = self._static(node.name)
                return getattr(getattr(kind, "target", kind), "result", None)
            case c_ast.ID() if isinstance(found := self.find(node.name), Pointer):
                return found.target
            case c_ast.ID() | c_ast.Constant():
                return value.type if isinstance(value := self.evaluate(node), Number) else None
        return INT

    def _either(self, condition: CValue, yes: Callable[[], CValue], no: Callable[[], CValue]) -> CValue:
        """The value of one of two branches. If the marking decides, both are run and their values joined."""
        if isinstance(test := self.test(condition), bool):
            return yes() if test else no()
        states = []
        for state, branch in zip(self.split(test), (yes, no), strict=True):
            self.state = state
            result = branch()
            self.state.result = result
            states.append(self.state)
        self.resume(states)
        result, self.state.result = self.state.result, None
        return result

    def operate(self, sign: str, a: CValue, b: CValue) -> CValue:
        """Apply a binary operator to numbers or pointers."""
        if type(a) is Number and type(b) is Number:
            return self.arithmetic.binary(sign, a, b)
        if sign in ("==", "!=") and a and b:
            a, b = (NULL if isinstance(x, Number) and self.whole(x) == 0 else x for x in (a, b))
            same = a[:2] == b[:2] if isinstance(a, Pointer) and isinstance(b, Pointer) else a == b
            return ONE if same == (sign == "==") else ZERO
        if isinstance(a, Pointer) and isinstance(b, Pointer) and a.block is b.block:
            items = (Number(LONG, x.offset // max(1, cells_of(a.target))) for x in (a, b))
            return self.arithmetic.binary(sign, *items)
        if isinstance(a, Pointer) and sign in ("+", "-"):
            return a.moved(self.whole(b) if sign == "+" else -self.whole(b))
        if isinstance(b, Pointer) and sign == "+":
            return b.moved(self.whole(a))
        return self.arithmetic.binary(sign, number(a), number(b))


def _inside(kind: CType) -> CType:
    """The type that indexing or `*` gives."""
    return kind.item if isinstance(kind, Array) else getattr(kind, "target", kind)


_METHODS: dict[type, Callable[[Expressions, CNode], CValue]] = {
    c_ast.Constant: Expressions._constant,
    c_ast.ID: Expressions._name,
    c_ast.ArrayRef: Expressions._subscript,
    c_ast.StructRef: Expressions._member,
    c_ast.Cast: Expressions._cast,
    c_ast.ExprList: Expressions._sequence,
    c_ast.FuncCall: Expressions._call,
    c_ast.Assignment: Expressions._assignment,
    c_ast.UnaryOp: Expressions._unary,
    c_ast.BinaryOp: Expressions._binary,
    c_ast.TernaryOp: Expressions._conditional,
}
