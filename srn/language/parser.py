"""Parses text into syntax nodes, and loads the files that it `use`s."""

from __future__ import annotations

import io
import sys
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import lark

from srn.errors import ModelError, together
from srn.language import grammar
from srn.language.source import Position, Source
from srn.language.syntax import Node, Subnet
from srn.language.tree import TreeBuilder
from srn.runtime import files

MAX_NET_DEPTH = 64  # inner nets are solved by recursion, which must stay within Python's stack
# Signs pasted from a paper, with those that the grammar knows. They go one for one, so that columns stay.
_PASTED = str.maketrans("−–‐‑×⋅∗÷⟶⩽⩾", "----***/→≤≥")


@cache
def _parser() -> lark.Lark:
    """Lark's LALR(1) parser. Building its tables is slow beside a small solve, so they are kept in the cache."""
    name = f"parser-{zlib.crc32(grammar.text().encode()):08x}-{lark.__version__}-{sys.implementation.cache_tag}"
    if tables := files.read_cache(name):
        return lark.Lark.load(io.BytesIO(tables))  # type: ignore[no-any-return, unused-ignore]
    parser = lark.Lark(grammar.text(), parser="lalr", start=["start", "expression", "side", "head"])
    saved = io.BytesIO()
    parser.save(saved)
    files.write_cache(name, saved.getvalue())
    return parser


def parse_part(source: Source, start: str) -> Any:
    """The syntax of one rule of the grammar: `start`, `expression`, `side` or `head`. No other file is read."""

    def tree_of(text: Source) -> Any:
        return _parser().parse(text.text if text.text.isascii() else text.text.translate(_PASTED), start=start)

    try:
        tree = tree_of(source)
    except lark.UnexpectedInput as failure:
        from srn.language import hints

        raise hints.syntax_error(source, failure, tree_of) from None
    builder = TreeBuilder(source)
    built = builder.build(tree)
    builder.check_comments()
    if builder.errors:
        raise together(builder.errors)
    return built


def parse(source: Source, folder: Path, own_path: Path | None = None) -> tuple[Node, ...]:
    """The statements of a model, with those of each `use`d file in place. Paths are relative to `folder`."""
    if not (statements := parse_part(source, "start")):
        raise Position(source, 1, 1).error("the model is empty. Declare its places, transitions and measures.")
    return _Loader(own_path).expand(statements, folder, 0)


class _Loader:
    """Fills each `use` with the statements of its file.

    A file is read once, and all its users get the same tuple. By that the checker knows them for one net.
    """

    def __init__(self, own_path: Path | None) -> None:
        self.reading = [own_path.resolve()] if own_path else []  # each file `use`s the next
        self.loaded: dict[Path, tuple[Node, ...]] = {}

    def expand(self, statements: tuple[Node, ...], folder: Path, depth: int) -> tuple[Node, ...]:
        return tuple(self._subnet(s, folder, depth + 1) if isinstance(s, Subnet) else s for s in statements)

    def _subnet(self, net: Subnet, folder: Path, depth: int) -> Subnet:
        if depth > MAX_NET_DEPTH:
            raise net.at.error(f"nets may nest {MAX_NET_DEPTH} deep, and `{net.name}` lies deeper.")
        if net.path is None:
            return replace(net, statements=self.expand(net.statements, folder, depth))
        return replace(net, statements=self._file(folder / net.path, net.at, depth), file=(folder / net.path).resolve())

    def _file(self, path: Path, at: Position, depth: int) -> tuple[Node, ...]:
        try:
            real = path.resolve()
            if real in self.loaded:
                return self.loaded[real]
            if not real.is_file():
                raise at.error(f"there is no file {path}. A path is relative to the file that holds the `use`.")
            source = Source.read(path)
        except (OSError, ValueError, RuntimeError) as failure:
            raise at.error(f"cannot read {str(path)!r}: {getattr(failure, 'strerror', failure)}.") from None
        if real in self.reading:
            raise self._cycle(real, at)
        self.reading.append(real)
        self.loaded[real] = self.expand(parse_part(source, "start"), path.parent, depth)
        return self.loaded[self.reading.pop()]

    def _cycle(self, path: Path, at: Position) -> ModelError:
        cycle = " -> ".join(file.name for file in [*self.reading[self.reading.index(path) :], path])
        return at.error(f"these files `use` each other in a cycle: {cycle}. Pass a fixpoint as an argument instead.")
