"""The C preprocessor: pcpp, with its access to files, its evaluator and its clock taken away."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pcpp

from srn.formats.spnp.tokens import BLANK, Lexer, Token, tokenize
from srn.formats.spnp.values import limit
from srn.language.source import Position, Source
from srn.runtime.text import printable

MAX_CHARACTERS = 2_000_000  # of a file with its headers
MAX_EXPANSION = 2_000_000  # characters that macros give, counted at each level
MAX_INCLUDES = 200

_STANDARD = re.compile(r"(user|std\w+|math|strings?|float|limits|time|assert|ctype|errno|malloc|values)\.h", re.I)
_NUMBER = re.compile(r"[-+*/()]*\.?\d([-+*/().\deE]*)[fFlLuU]*\)*")
_PREDEFINED = ("__STDC__ 1", '__FILE__ "model.c"', '__DATE__ "(no date)"', '__TIME__ "(no time)"')


class Headers:
    """The `.h` and `.c` files in or below a folder. Each is read once, so a model outlasts its files."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._read = folder, dict[str, Source]()

    def get(self, name: str, at: Position) -> Source:
        if name not in self._read:
            self._read[name] = self._open(name, at)
        return self._read[name]

    def _open(self, name: str, at: Position) -> Source:
        try:
            path = (self._folder / name).resolve()
            if not path.is_relative_to(self._folder.resolve()) or path.suffix.lower() not in (".h", ".c"):
                raise at.error("`#include` reads only .h and .c files in the model's folder or below. Copy it there.")
            if path.is_file():
                return Source.read(self._folder / name)
        except (OSError, ValueError, RuntimeError):
            pass
        raise at.error(f"cannot read the header `{printable(name)}`. Put it beside the model, or drop this line.")


class Preprocessor(pcpp.Preprocessor):  # type: ignore[misc]
    """`holds` evaluates the tokens of an `#if`. `settings` replace the macros that are numbers, listed in `numbers`."""

    def __init__(self, headers: Headers, settings: Mapping[str, float], holds: Callable[[list[Token]], bool]) -> None:
        self.numbers: dict[str, int] = {}  # how often each is defined
        self._headers, self._settings, self._holds = headers, settings, holds
        self._characters = self._includes = self._expanded = 0
        self._open: list[Source] = []
        self._once: set[Source] = set()
        super().__init__(Lexer())
        self.macros.clear()
        self.expand_filemacro = self.auto_pragma_once_enabled = False
        for definition in _PREDEFINED:
            self.define(definition)

    def run(self, source: Source) -> list[Token]:
        self._at = Position(source, 1, 1)
        try:
            return [token for token in self._file(source) if token.type not in BLANK]
        except RecursionError:
            raise limit(self._at, "macros or headers lie too deeply inside one another. Flatten them.") from None
        except (IndexError, AttributeError, TypeError, AssertionError):  # pcpp's way with what is malformed
            raise self._at.error("this directive or macro is malformed. Complete it.") from None

    def _file(self, source: Source) -> Iterator[Token]:
        self._characters += len(source.text)
        if self._characters > MAX_CHARACTERS:
            raise limit(self._at, f"a C file with its headers may have {MAX_CHARACTERS:,} characters. Use loops.")
        self._open.append(source)
        yield from self.parsegen("")
        self._open.pop()

    def group_lines(self, _text: str, _name: str) -> Iterator[list[Token]]:
        source, line = self._open[-1], []
        for token in tokenize(source.text.rstrip("\x1a\0 \t\n"), source):
            line.append(token)
            if token.value == "\n":
                yield line
                line = []
        if line:
            yield [*line, Token("CPP_WS", "\n", source, line[-1].lineno, 1)]

    def include(self, tokens: list[Token], _line: list[Token]) -> Iterator[Token]:
        name = "".join(token.value for token in tokens)[1:-1].replace("\\", "/")
        if name == "stdbool.h":
            for definition in ("bool _Bool", "true 1", "false 0"):
                self.define(definition)
        if tokens[0].value == "<" or _STANDARD.fullmatch(name.rpartition("/")[2]):
            return
        self._includes += 1
        if self._includes > MAX_INCLUDES:
            raise limit(self._at, f"a file may include {MAX_INCLUDES} headers. Does this one include itself?")
        if (header := self._headers.get(name, self._at)) not in self._once:
            yield from self._file(header)

    def define(self, tokens: Any) -> None:
        super().define(tokens)
        macro = None if isinstance(tokens, str) else self.macros[tokens[0].value]
        body = "".join(token.value for token in macro.value if token.type not in BLANK) if macro else ""
        if macro and macro.arglist is None and len(body) < 100 and _NUMBER.fullmatch(body):
            self.numbers[macro.name] = self.numbers.get(macro.name, 0) + 1
            if (value := self._settings.get(macro.name)) is not None:
                whole = value % 1 == 0 and abs(value) < 2**53 and not re.search("[.eE]", body)
                text = str(int(value)) if whole else repr(value)
                macro.value = self.tokenize(f"({text})" if value < 0 else text)

    def _spend(self, characters: int) -> None:
        self._expanded += characters
        if self._expanded > MAX_EXPANSION:
            raise limit(self._at, f"macros may expand to {MAX_EXPANSION:,} characters in all. Use functions or loops.")

    def expand_macros(self, tokens: list[Token], expanding_from: Any = ()) -> Any:
        if self.linemacrodepth and self.linemacro:
            self._at = Position(self._open[-1], min(self.linemacro, len(self._open[-1].lines)), 1)
        result = super().expand_macros(tokens, list(expanding_from))
        if self.linemacrodepth:
            self._spend(4 + sum(len(token.value) for token in result))
        return result

    def macro_expand_args(self, macro: Any, arguments: list[list[Token]]) -> Any:
        self._spend(len(macro.patch) * max(map(len, arguments), default=0) // 8)
        result = super().macro_expand_args(macro, arguments)
        self._spend(sum(len(token.value) for token in result) // 2)
        return result

    def collect_args(self, tokens: list[Token], ignore_errors: bool = False) -> Any:
        self._spend(len(tokens) // 400)  # pcpp has copied them all
        return super().collect_args(tokens, ignore_errors)

    def evalexpr(self, tokens: list[Token]) -> tuple[bool, None]:
        at, rest, known = self._at, iter([t for t in tokens if t.type not in BLANK]), []
        for token in rest:
            if token.value == "defined":
                words = [next(rest, token).value]
                words += [next(rest, token).value for _ in range(2 * (words == ["("]))]
                token.type, token.value = "CPP_INTEGER", str(int(words[len(words) // 2] in self.macros))
            known.append(token)
        expanded = [token for token in self.expand_macros(known) if token.type not in BLANK]
        if not expanded:
            raise at.error("this directive needs a condition.")
        values = ("0" if token.type == "CPP_ID" else token.value for token in expanded)
        values = (f"{value}L" if value.isdigit() else value for value in values)
        return self._holds([Token("OTHER", value, *at) for value in values]), None

    def on_directive_handle(self, directive: Token, *_: Any) -> bool:
        self._at = directive.at
        if directive.value == "pragma" and "once" in self._open[-1].lines[directive.lineno - 1].split():
            self._once.add(self._open[-1])
        return True

    def on_directive_unknown(self, directive: Token, tokens: list[Token], *_: Any) -> bool:
        if directive.value == "error":
            raise directive.at.error(f"#error {printable(''.join(token.value for token in tokens))[:200]}")
        if directive.value not in ("pragma", "warning", "line", "ident"):
            raise directive.at.error(f"there is no directive `#{printable(directive.value)[:40]}`.")
        return True

    def on_error(self, source: Any, line: int, message: str) -> None:
        at = Position(source, line, 1) if isinstance(source, Source) else self._at
        raise at.error(f"{printable(message).strip()[:200]}.")
