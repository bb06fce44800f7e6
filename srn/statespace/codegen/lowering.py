"""Generated Python source to machine code.

numba needs a second for a model of sixty transitions. The source uses so little of Python that translating it to LLVM
line by line is short, and takes a few hundredths of a second.
"""

from __future__ import annotations

import ast
import struct
from collections.abc import Mapping, Sequence

from srn.runtime.native import jit, library
from srn.statespace.codegen import special
from srn.statespace.codegen.instructions import (
    CALLBACK,
    CONSTANTS,
    END,
    FAILED,
    FREE,
    HEAP,
    INF,
    LIST_TAG,
    PRELUDE,
    ROOM,
    STEPS,
    TEMPLATES,
)
from srn.statespace.codegen.operations import MAX_STEPS
from srn.statespace.codegen.writer import Writer

_CONTEXT = "ptr noalias %c, ptr noalias %m, ptr noalias %o"
_RAW = {ast.Add: "fadd", ast.Div: "fdiv", ast.Lt: "olt", ast.Gt: "ogt", ast.GtE: "oge", ast.Eq: "oeq", ast.NotEq: "one"}
_TOO_LONG_TO_OPTIMISE = 1_500_000  # characters, some hundreds of transitions
_SPECIAL = {kernel.__name__: kernel for kernel in special.FUNCTIONS}


def compile_entries(functions: Mapping[str, Writer], entries: Sequence[str]) -> jit.Code:
    """Each entry `f` becomes `double entry_f(memory, marking, firings, argument)`, which returns NaN on failure.

    `firings[0]` is the number of words in use after it.
    """
    texts, needed, seen = [PRELUDE, *map(_entry, entries)], list(entries), set(entries)
    for name in needed:
        function = _Function(functions[name])
        texts.append(function.text())
        needed += sorted(function.calls - seen)
        seen |= function.calls
    optimise = sum(map(len, texts)) < _TOO_LONG_TO_OPTIMISE
    with jit.lock:
        llvm, machine = jit.llvm(), jit.target(int(optimise))
        module = llvm.parse_assembly("\n".join(texts), llvm.create_context())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        if optimise:
            passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        return jit.Code(machine.emit_object(module))


def _entry(name: str) -> str:
    return f"""define double @entry_{name}({_CONTEXT}, double %argument) {{
  %steps = getelementptr double, ptr %c, i64 {STEPS}
  store double {MAX_STEPS:.1f}, ptr %steps
  %heap_at = getelementptr double, ptr %c, i64 {HEAP}
  %heap = load double, ptr %heap_at
  %free = getelementptr double, ptr %c, i64 {FREE}
  store double %heap, ptr %free
  %result = call double @{name}({_CONTEXT}, double %argument)
  ret double %result
}}"""


def _literal(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


class _Function:
    def __init__(self, source: Writer) -> None:
        self.source = source
        self.lines: list[str] = []
        self.variables = set(source.arguments)
        self.calls: set[str] = set()
        self._names = 0
        self._next_turn: list[str] = []

    def text(self) -> str:
        with jit.lock:  # in Python 3.11.7, two threads inside `ast.parse` can raise SystemError
            definition = ast.parse("\n".join(text for text, _ in self.source.lines)).body[0]
        assert isinstance(definition, ast.FunctionDef)
        self._statements(definition.body)
        arguments = "".join(f", double %{name}.given" for name in self.source.arguments)
        head = [f"define internal double @{self.source.name}({_CONTEXT}{arguments}) nounwind {{"]
        head += [f"%{name} = alloca double" for name in sorted(self.variables)]
        head += [f"store double %{name}.given, ptr %{name}" for name in self.source.arguments]
        return "\n".join([*head, *self.lines, "ret double 0.0", "fail:", f"ret double {FAILED}", "}"])

    def _fresh(self) -> str:
        self._names += 1
        return f"%t{self._names}"

    def _emit(self, instruction: str) -> str:
        self.lines.append(f"{(name := self._fresh())} = {instruction}")
        return name

    def _jump(self, instruction: str, following: str | None = None) -> None:
        self.lines += [instruction, f"{(following or self._fresh())[1:]}:"]

    def _need(self, truth: str) -> None:
        following = self._fresh()
        self._jump(f"br i1 {truth}, label {following}, label %fail, !prof !0", following)

    def _unless_failed(self, value: str) -> str:
        self._need(self._emit(f"icmp ne i64 {self._emit(f'bitcast double {value} to i64')}, -1"))
        return value

    def _template(self, name: str, *operands: str) -> str:
        result = self._fresh()
        text = TEMPLATES[name].replace("$_", f"{result}.").replace("$r", result)
        for letter, operand in zip("abcd", [*operands, "0.0"], strict=False):
            text = text.replace(f"${letter}", operand)
        for line in filter(None, text.split("\n")):
            if line.startswith("need "):
                self._need(line[5:])
            else:
                self.lines.append(line[1:] if line.endswith(":") else line)
        return result

    def _address(self, array: str, index: int | str) -> str:
        offset = index if isinstance(index, int) else self._emit(f"fptosi double {index} to i64")
        return self._emit(f"getelementptr double, ptr {array}, i64 {offset}")

    def _load(self, array: str, index: int | str) -> str:
        return self._emit(f"load double, ptr {self._address(array, index)}")

    def _store_all(self, array: str, start: str, values: Sequence[str], skip: int = 0) -> None:
        first = self._address(array, start)
        for offset, value in enumerate(values, skip):
            self.lines.append(f"store double {value}, ptr {self._address(first, offset)}")

    def _assign(self, name: str, value: str) -> None:
        self.variables.add(name)
        self.lines.append(f"store double {value}, ptr %{name}")

    def _statements(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            match statement:
                case ast.Assign([ast.Name(name)], value):
                    self._assign(name, self._value(value))
                case ast.Expr(value):
                    self._value(value)
                case ast.Return(ast.expr() as value):
                    self._jump(f"ret double {self._value(value)}")
                case ast.Continue():
                    self._jump(f"br label {self._next_turn[-1]}")
                case ast.If(test, body):
                    done = self._branch(self._truth(test))
                    self._statements(body)
                    self._jump(f"br label {done}", done)
                case ast.While(test, body):
                    top = self._label()
                    self._loop(top, self._branch(self._truth(test)), body)
                case ast.For(ast.Name(name), ast.Call(ast.Name(kind), ends), body):
                    self._for(name, kind, [self._value(end) for end in ends], body)
                case _:
                    raise NotImplementedError(ast.dump(statement))

    def _label(self) -> str:
        label = self._fresh()
        self._jump(f"br label {label}", label)
        return label

    def _branch(self, truth: str) -> str:
        """Go on if the truth value holds. Returns the label, still to be placed, where control goes if not."""
        then, otherwise = self._fresh(), self._fresh()
        self._jump(f"br i1 {truth}, label {then}, label {otherwise}", then)
        return otherwise

    def _loop(self, top: str, done: str, body: Sequence[ast.stmt]) -> None:
        self._next_turn.append(top)
        self._statements(body)
        self._jump(f"br label {self._next_turn.pop()}", done)

    def _for(self, name: str, kind: str, ends: list[str], body: Sequence[ast.stmt]) -> None:
        turns, counter = self._template(kind, *ends), f"{name}.turn"
        self._assign(counter, "0.0")
        top = self._label()
        turn = self._emit(f"load double, ptr %{counter}")
        done = self._branch(self._emit(f"fcmp olt double {turn}, {turns}"))
        following = self._emit(f"fadd double {turn}, 1.0")
        self._assign(counter, following)
        if kind == "span":
            self._assign(name, self._emit(f"fadd double {ends[0]}, {turn}"))
        else:
            self._assign(name, self._template("item", ends[0], following))
        self._loop(top, done, body)

    def _truth(self, node: ast.expr) -> str:
        match node:
            case ast.Compare(left, [operator], [right]):
                return self._emit(f"fcmp {_RAW[type(operator)]} double {self._value(left)}, {self._value(right)}")
            case ast.UnaryOp(ast.Not(), operand):
                return self._emit(f"xor i1 {self._truth(operand)}, true")
        return self._emit(f"fcmp one double {self._value(node)}, 0.0")

    def _value(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(int() | float() as number):
                return _literal(number)
            case ast.Name(name):
                return INF if name == "inf" else self._emit(f"load double, ptr %{name}")
            case ast.UnaryOp(ast.USub(), operand):
                return self._emit(f"fneg double {self._value(operand)}")
            case ast.BinOp(left, operator, right):
                return self._emit(f"{_RAW[type(operator)]} double {self._value(left)}, {self._value(right)}")
            case ast.Subscript(ast.Name(array), index):
                return self._load("%m" if array == "m" else self._address("%o", 1), self._value(index))
            case ast.Call(ast.Name("const"), [ast.Constant(int(number))]):
                return self._unless_failed(self._load("%c", CONSTANTS + number))
            case ast.Call(ast.Name(name), given):
                own = [a for a in given if not (isinstance(a, ast.Name) and a.id in ("m", "out"))]
                return self._call(name, [self._value(argument) for argument in own])
            case ast.Compare() | ast.UnaryOp(ast.Not()):
                return self._emit(f"uitofp i1 {self._truth(node)} to double")
        raise NotImplementedError(ast.dump(node))

    def _call(self, name: str, operands: list[str]) -> str:
        typed = [f"double {operand}" for operand in operands]
        if name in TEMPLATES:
            result = self._template(name, *operands)
            return self._unless_failed(result) if name == "locate" else result
        if name in _SPECIAL:
            return self._template(
                "special", f"inttoptr (i64 {library.address(_SPECIAL[name])} to ptr)", ", ".join(typed)
            )
        if name == "put":
            start = self._template("reserve", "%o", _literal(len(operands)), self._address("%c", ROOM))
            self._store_all("%o", start, operands, skip=1)
            return start
        if name == "pack":
            return self._list(operands)
        if name in ("ask", "python"):
            callback = self._emit(f"load ptr, ptr {self._address('%c', CALLBACK)}")
            request = self._list([_literal(name == "python"), *operands])
            return self._unless_failed(self._emit(f"call double {callback}(ptr %c, ptr %m, double {request})"))
        self.calls.add(name)
        return self._unless_failed(self._emit(f"call double @{name}({', '.join([_CONTEXT, *typed])})"))

    def _list(self, values: list[str]) -> str:
        free, end = self._address("%c", FREE), self._address("%c", END)
        start = self._template("reserve", free, _literal(len(values) + 1), end)
        self._store_all("%c", start, [_literal(len(values)), *values])
        bits = self._emit(f"or i64 {self._emit(f'fptosi double {start} to i64')}, {LIST_TAG << 32}")
        return self._emit(f"bitcast i64 {bits} to double")
