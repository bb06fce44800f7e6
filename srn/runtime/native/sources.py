"""Which source files the compiled kernels are made from, found without importing them.

Those are the files of this folder, each file that holds a kernel, a helper or a record, and each file that gives one of
them a constant, since compiled code holds the constant's value. The search reads the whole package, so the list that it
gives is cached. The list is used for as long as each file on it has the same text, and every other file the same size.
"""

from __future__ import annotations

import ast
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from functools import cache

from srn.runtime import files

_MARKER = re.compile(rb"\n@(lengthy_kernel|kernel|helper|vectorised|record)\b")
_NATIVE = "srn.runtime.native."


@cache
def find() -> tuple[str, list[str]]:
    """A digest of the text of the sources, and the names of their modules."""
    paths, sizes = {}, []
    for module, entry in _modules(str(files.PACKAGE), "srn"):
        paths[module] = entry.path
        sizes.append(f"{module} {entry.stat().st_size}")
    layout = _digest(["\n".join(sorted(sizes)).encode()])
    name = f"sources-{layout}.txt"
    if stored := files.read_cache(name):
        digest, *modules = stored.decode().split("\n")
        if digest == _digest(_read(paths[module]) for module in modules):
            return digest, modules
    texts = {module: _read(path) for module, path in paths.items()}
    modules = sorted(_search(texts))
    digest = _digest(texts[module] for module in modules)
    files.write_cache(name, "\n".join([digest, *modules]).encode())
    return digest, modules


def _modules(folder: str, package: str) -> Iterator[tuple[str, os.DirEntry[str]]]:
    """The name and the file of each module in the folder, at any depth."""
    for entry in list(os.scandir(folder)):
        stem = entry.name.removesuffix(".py")
        if stem.isidentifier() and stem not in ("__pycache__", "_data"):
            if stem != entry.name:
                yield (package if stem == "__init__" else f"{package}.{stem}"), entry
            elif entry.is_dir():
                yield from _modules(entry.path, f"{package}.{stem}")


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.read()


def _digest(texts: Iterable[bytes]) -> str:
    text = b"".join(texts)
    return f"{zlib.crc32(text):08x}{zlib.adler32(text):08x}"


def _search(texts: dict[str, bytes]) -> set[str]:
    """The marked modules, and those reached by following each name in a marked function back to what defines it."""
    found = {module for module, text in texts.items() if module.startswith(_NATIVE) or _MARKER.search(text)}
    statements = cache(lambda module: ast.parse(texts[module]).body)
    definitions = cache(lambda module: _definitions(statements(module)))
    waiting = {
        f"{module}:{statement.name}"
        for module in found
        for statement in statements(module)
        if isinstance(statement, ast.FunctionDef)
        and any(_MARKER.match(f"\n@{ast.unparse(mark)}".encode()) for mark in statement.decorator_list)
    }
    seen = set()
    while waiting:
        seen.add(place := waiting.pop())
        module, dotted = place.split(":")
        name, _, rest = dotted.partition(".")
        places = set()
        if f"{module}.{name}" in texts:  # a module of this package
            places.add(f"{module}.{name}:{rest}")
        elif module in texts:
            found.add(module)
            for source in definitions(module).get(name, []):
                if isinstance(source, str):
                    places.add(f"{source}.{rest}" if rest else source)
                else:
                    places |= {f"{module}:{used}" for used in _names(source)}
        waiting |= places - seen
    return found


def _definitions(statements: list[ast.stmt]) -> dict[str, list[ast.stmt | str]]:
    """For each global name, the statements that make its value, or the `module:name` from which it is imported."""
    made: dict[str, list[ast.stmt | str]] = {}
    for statement in statements:
        if isinstance(statement, ast.ImportFrom):  # the one way in which srn imports its own modules
            made |= {alias.asname or alias.name: [f"{statement.module}:{alias.name}"] for alias in statement.names}
        elif isinstance(statement, ast.FunctionDef):
            made[statement.name] = [*statement.body]
        elif not isinstance(statement, ast.ClassDef):
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    made.setdefault(node.id, []).append(statement)
    return made


def _names(statement: ast.stmt) -> Iterator[str]:
    """The names in a statement, and those of the form `module.name`."""
    for node in ast.walk(statement):
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            yield f"{node.value.id}.{node.attr}"
