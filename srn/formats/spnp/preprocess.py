"""The C preprocessor. It is pcpp, with its access to files, its evaluator and its clock taken away."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pcpp

from srn.formats.spnp.tokens import BLANK, CToken, Lexer, tokenize
from srn.formats.spnp.values import EXACT_INTEGERS, limit_error
from srn.language.source import Position, Source
from srn.runtime.text import printable

# These limits stop a runaway file before it exhausts time or memory. They are empirical.
MAX_CHARACTERS = 2_000_000  # of a file with its headers
MAX_EXPANSION = 2_000_000  # characters that macros give, counted at each level
MAX_INCLUDES = 200

# How much of pcpp's other work is charged as one character of expansion. The weights are empirical.
_SUBSTITUTED_PER_CHARACTER = 8  # tokens put in the place of a macro's parameters
_COPIED_PER_CHARACTER = 400  # tokens copied in the search for a macro's arguments
_LEAST_EXPANSION = 4  # characters charged even if a macro gives nothing
_LONGEST_NUMBER = 100  # characters of a macro that can be set, which keeps the match of `_NUMBER` short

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
    """Gives the tokens of a file and its headers. All public methods but `run` are pcpp's hooks.

    `holds` evaluates the tokens of an `#if`. `settings` replace the values of macros that are plain numbers, and
    `numbers` counts how often each such macro is defined.
    """

    def __init__(self, headers: Headers, settings: Mapping[str, float], holds: Callable[[list[CToken]], bool]) -> None:
        self.numbers: dict[str, int] = {}
        self._headers = headers
        self._settings = settings
        self._holds = holds
        self._characters = self._includes = self._expanded = 0
        self._open: list[Source] = []
        self._once: set[Source] = set()
        super().__init__(Lexer())
        self.macros.clear()
        self.expand_filemacro = self.auto_pragma_once_enabled = False
        for definition in _PREDEFINED:
            self.define(definition)

    def run(self, source: Source) -> list[CToken]:
        self._at = Position(source, 1, 1)
        try:
            return [token for token in self._file(source) if token.type not in BLANK]
        except RecursionError:
            raise limit_error(self._at, "macros or headers lie too deeply inside one another. Flatten them.") from None
        except (IndexError, AttributeError, TypeError, AssertionError):  # pcpp's way with what is malformed
            raise self._at.error("this directive or macro is malformed. Complete it.") from None

    def _file(self, source: Source) -> Iterator[CToken]:
        self._characters += len(source.text)
        if self._characters > MAX_CHARACTERS:
            raise limit_error(self._at, f"a C file with its headers may have {MAX_CHARACTERS:,} characters. Use loops.")
        self._open.append(source)
        yield from self.parsegen("")
        self._open.pop()

    def group_lines(self, _text: str, _name: str) -> Iterator[list[CToken]]:
        """Yield the lines of the innermost open file, by srn's lexer. pcpp's own text is empty."""
        source, line = self._open[-1], []
        for token in tokenize(source.text.rstrip("\x1a\0 \t\n"), source):
            line.append(token)
            if token.value == "\n":
                yield line
                line = []
        if line:
            yield [*line, CToken("CPP_WS", "\n", source, line[-1].lineno, 1)]

    def include(self, tokens: list[CToken], _line: list[CToken]) -> Iterator[CToken]:
        """Yield the tokens of a header. C's and SPNP's own are skipped, since their names are built in."""
        name = "".join(token.value for token in tokens)[1:-1].replace("\\", "/")
        if name == "stdbool.h":
            for definition in ("bool _Bool", "true 1", "false 0"):
                self.define(definition)
        if tokens[0].value == "<" or _STANDARD.fullmatch(name.rpartition("/")[2]):
            return
        self._includes += 1
        if self._includes > MAX_INCLUDES:
            raise limit_error(self._at, f"a file may include {MAX_INCLUDES} headers. Does this one include itself?")
        if (header := self._headers.get(name, self._at)) not in self._once:
            yield from self._file(header)

    def define(self, tokens: Any) -> None:
        """Define a macro. One that the file defines as a plain number takes the value that the user has set."""
        super().define(tokens)
        if isinstance(tokens, str):
            return
        macro = self.macros[tokens[0].value]
        body = "".join(token.value for token in macro.value if token.type not in BLANK)
        if macro.arglist is not None or len(body) >= _LONGEST_NUMBER or not _NUMBER.fullmatch(body):
            return
        self.numbers[macro.name] = self.numbers.get(macro.name, 0) + 1
        if (value := self._settings.get(macro.name)) is not None:
            whole = value % 1 == 0 and abs(value) < EXACT_INTEGERS and not re.search("[.eE]", body)
            text = str(int(value)) if whole else repr(value)
            macro.value = self.tokenize(f"({text})" if value < 0 else text)

    def _spend(self, characters: int) -> None:
        self._expanded += characters
        if self._expanded > MAX_EXPANSION:
            raise limit_error(
                self._at, f"macros may expand to {MAX_EXPANSION:,} characters in all. Use functions or loops."
            )

    def expand_macros(self, tokens: list[CToken], expanding_from: Any = ()) -> Any:
        if self.linemacrodepth and self.linemacro:
            self._at = Position(self._open[-1], min(self.linemacro, len(self._open[-1].lines)), 1)
        result = super().expand_macros(tokens, list(expanding_from))
        if self.linemacrodepth:
            self._spend(_LEAST_EXPANSION + sum(len(token.value) for token in result))
        return result

    def macro_expand_args(self, macro: Any, arguments: list[list[CToken]]) -> Any:
        self._spend(len(macro.patch) * max(map(len, arguments), default=0) // _SUBSTITUTED_PER_CHARACTER)
        result = super().macro_expand_args(macro, arguments)
        self._spend(sum(len(token.value) for token in result) // 2)
        return result

    def collect_args(self, tokens: list[CToken], ignore_errors: bool = False) -> Any:
        self._spend(len(tokens) // _COPIED_PER_CHARACTER)
        return super().collect_args(tokens, ignore_errors)

    def evalexpr(self, tokens: list[CToken]) -> tuple[bool, None]:
        """Decide an `#if` as C does: a name that is left after expansion is 0, and integers are `long`."""
        at = self._at
        expanded = [token for token in self.expand_macros(self._without_defined(tokens)) if token.type not in BLANK]
        if not expanded:
            raise at.error("this directive needs a condition.")
        values = ("0" if token.type == "CPP_ID" else token.value for token in expanded)
        values = (f"{value}L" if value.isdigit() else value for value in values)
        return self._holds([CToken("OTHER", value, *at) for value in values]), None

    def _without_defined(self, tokens: list[CToken]) -> list[CToken]:
        """The tokens, with 1 or 0 for each `defined NAME` and `defined(NAME)`."""
        kept = []
        rest = (token for token in tokens if token.type not in BLANK)
        for token in rest:
            if token.value == "defined":
                name = next(rest, token).value
                if name == "(":
                    name = next(rest, token).value
                    next(rest, None)
                token.type, token.value = "CPP_INTEGER", str(int(name in self.macros))
            kept.append(token)
        return kept

    def on_directive_handle(self, directive: CToken, *_: Any) -> bool:
        self._at = directive.at
        if directive.value == "pragma" and "once" in self._open[-1].lines[directive.lineno - 1].split():
            self._once.add(self._open[-1])
        return True

    def on_directive_unknown(self, directive: CToken, tokens: list[CToken], *_: Any) -> bool:
        if directive.value == "error":
            raise directive.at.error(f"#error {printable(''.join(token.value for token in tokens))[:200]}")
        if directive.value not in ("pragma", "warning", "line", "ident"):
            raise directive.at.error(f"there is no directive `#{printable(directive.value)[:40]}`.")
        return True

    def on_error(self, source: Any, line: int, message: str) -> None:
        at = Position(source, line, 1) if isinstance(source, Source) else self._at
        raise at.error(f"{printable(message).strip()[:200]}.")
