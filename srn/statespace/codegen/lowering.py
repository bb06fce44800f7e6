"""Translates the generated Python source of a net to machine code.

numba needs a second for a model of sixty transitions. The source uses so little of Python that translating it to LLVM
line by line is short, and takes a few hundredths of a second.

Each variable gets a slot on the stack, and LLVM's own pass turns those into registers, so no SSA form is built here.
Each operation is a template from `instructions`. Every function takes the memory `%c`, the marking `%m` and the list of
firings `%o`, and has one block, `fail`, that all its failures jump to.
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
    OFFSET_BITS,
    PRELUDE,
    ROOM,
    STEPS,
    TEMPLATES,
)
from srn.statespace.codegen.operations import MAX_STEPS, counts_among
from srn.statespace.codegen.writer import Writer

_CONTEXT = "ptr noalias %c, ptr noalias %m, ptr noalias %o"
# The operators that the source writes bare, where it knows that they cannot fail.
_RAW = {ast.Add: "fadd", ast.Div: "fdiv", ast.Lt: "olt", ast.Gt: "ogt", ast.GtE: "oge", ast.Eq: "oeq", ast.NotEq: "one"}
# In characters, which is some hundreds of transitions. It is empirical, and trades time to compile against time to run.
_TOO_LONG_TO_OPTIMISE = 1_500_000
_SPECIAL = {kernel.__name__: kernel for kernel in special.FUNCTIONS}


def compile_entries(functions: Mapping[str, Writer], entries: Sequence[str]) -> jit.Code:
    """Compile the entries, and the functions that they call.

    Each entry `f` becomes `double entry_f(memory, marking, firings, argument)`, which returns NaN on failure.
    `firings[0]` is the number of words in use after it.
    """
    texts = [PRELUDE, *map(_entry, entries)]
    needed, seen = list(entries), set(entries)
    for name in needed:  # which grows on the way
        function = _Function(functions[name])
        texts.append(function.text())
        needed += sorted(function.calls - seen)
        seen |= function.calls
    return _machine_code("\n".join(texts), optimise=sum(map(len, texts)) < _TOO_LONG_TO_OPTIMISE)


def _machine_code(assembly: str, optimise: bool) -> jit.Code:
    """Compile with a few cheap passes only, since the user waits for this in every run."""
    with jit.lock:
        llvm = jit.llvm()
        machine = jit.target(int(optimise))
        module = llvm.parse_assembly(assembly, llvm.create_context())
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_sroa_pass()
        if optimise:
            passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        return jit.Code(machine.emit_object(module))


def _entry(name: str) -> str:
    """The function that kernels call. It renews the allowance of steps, and frees the lists of the last call."""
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
    """The bits of a double in hexadecimal, which LLVM reads without rounding."""
    return f"0x{struct.pack('>d', number).hex()}"


class _Function:
    """Translates one function. Values and labels are passed around as the text by which LLVM knows them."""

    def __init__(self, source: Writer) -> None:
        self.source = source
        self.lines: list[str] = []
        self.variables = set(source.arguments)
        self.calls: set[str] = set()  # the generated functions that it calls
        self._names = 0
        self._next_turn: list[str] = []  # for each open loop, the label at which `continue` goes on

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
        """Add an instruction, and return the name of its result."""
        name = self._fresh()
        self.lines.append(f"{name} = {instruction}")
        return name

    def _jump(self, instruction: str, following: str | None = None) -> None:
        """End the current block with this instruction, and begin the block `following`, or else an unreachable one."""
        self.lines += [instruction, f"{(following or self._fresh())[1:]}:"]

    def _need(self, truth: str) -> None:
        """Fail unless the truth value holds."""
        following = self._fresh()
        self._jump(f"br i1 {truth}, label {following}, label %fail, !prof !0", following)

    def _unless_failed(self, value: str) -> str:
        """Fail if the value is `FAILED`. Its bits are compared, since a list is a NaN too."""
        bits = self._emit(f"bitcast double {value} to i64")
        self._need(self._emit(f"icmp ne i64 {bits}, -1"))
        return value

    def _template(self, name: str, *operands: str) -> str:
        """Add the lines of a template, and return the name of its result."""
        result = self._fresh()
        text = TEMPLATES[name].replace("$_", f"{result}.").replace("$r", result)
        for letter, operand in zip("abcd", [*operands, "0.0"], strict=False):
            text = text.replace(f"${letter}", operand)
        for line in filter(None, text.split("\n")):
            if line.startswith("need "):
                self._need(line.removeprefix("need "))
            elif line.endswith(":"):
                self.lines.append(line.removeprefix("%"))  # a label is defined without its sigil
            else:
                self.lines.append(line)
        return result

    def _address(self, array: str, index: int | str) -> str:
        """The address of a word. The index is a number that is known here, or the name of a double."""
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
        """Begin a block that can be jumped back to, and return its label."""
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
        """A loop over `span(first, last)` or `each(list)`. The template of that name counts its turns."""
        if kind == "span":
            ends = [self._template("whole", end) for end in ends]
        turns = self._template(kind, *ends)
        counter = f"{name}.turn"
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
        """Evaluate a condition to one bit."""
        match node:
            case ast.Compare(left, [operator], [right]):
                return self._emit(f"fcmp {_RAW[type(operator)]} double {self._value(left)}, {self._value(right)}")
            case ast.UnaryOp(ast.Not(), operand):
                return self._emit(f"xor i1 {self._truth(operand)}, true")
        return self._emit(f"fcmp one double {self._value(node)}, 0.0")

    def _value(self, node: ast.expr) -> str:
        """Evaluate an expression to a double."""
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
                start = "%m" if array == "m" else self._address("%o", 1)  # `out` starts after its length
                return self._load(start, self._value(index))
            case ast.Call(ast.Name("const"), [ast.Constant(int(number))]):
                return self._unless_failed(self._load("%c", CONSTANTS + number))
            case ast.Call(ast.Name(name), given):
                own = [a for a in given if not (isinstance(a, ast.Name) and a.id in ("m", "out"))]
                return self._call(name, [self._value(argument) for argument in own])
            case ast.Compare() | ast.UnaryOp(ast.Not()):
                return self._emit(f"uitofp i1 {self._truth(node)} to double")
        raise NotImplementedError(ast.dump(node))

    def _call(self, name: str, operands: list[str]) -> str:
        """Call an operation, a kernel of `special`, Python, or another generated function."""
        if name in ("count", "item"):
            operands[-1] = self._template("whole", operands[-1])
        elif name in _SPECIAL:
            counts = counts_among(name)
            operands[:counts] = [self._template("whole", operand) for operand in operands[:counts]]
        typed = [f"double {operand}" for operand in operands]
        if name in TEMPLATES:
            result = self._template(name, *operands)
            return self._unless_failed(result) if name == "locate" else result
        if name in _SPECIAL:
            function = f"inttoptr (i64 {library.address(_SPECIAL[name])} to ptr)"
            return self._template("special", function, ", ".join(typed))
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
        """Build a list in the free part of the memory."""
        free, end = self._address("%c", FREE), self._address("%c", END)
        start = self._template("reserve", free, _literal(len(values) + 1), end)
        self._store_all("%c", start, [_literal(len(values)), *values])
        offset = self._emit(f"fptosi double {start} to i64")
        bits = self._emit(f"or i64 {offset}, {LIST_TAG << OFFSET_BITS}")
        return self._emit(f"bitcast i64 {bits} to double")
