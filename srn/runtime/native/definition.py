"""What a kernel takes and gives, as read from its annotations.

A kernel's parameters form a tree, since a record holds fields and other records. Machine code is called with the leaves
of that tree, in order. This file goes from the one to the other and back.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

DTYPES = {"F64": "float64", "I64": "int64", "I32": "int32", "U8": "uint8"}
_LEAVES = {*DTYPES, "Labels", "Entry", "Entries", "int", "float"}

DEFINED: dict[str, Definition] = {}  # every kernel of the modules imported so far, by its symbol
RECORDS: set[type] = set()  # the classes marked with `@record`


class Record:
    """The class of a record, and the kind of each of its fields."""

    def __init__(self, cls: Any, fields: list[Kind]) -> None:
        self.cls = cls
        self.fields = fields
        self.is_nested = any(isinstance(field, Record) for field in fields)


Kind: TypeAlias = "str | Record"  # a string names one of `_LEAVES`


class Definition:
    """A kernel's function with the types that it is compiled for, where `Labels` stands for the type `labels`."""

    def __init__(self, function: Callable[..., Any], labels: str) -> None:
        self.function = function
        self.symbol = f"{function.__module__}.{function.__name__}.{labels}"
        *annotations, self.returns = function.__annotations__.values()
        self.parameters = [_kind(text, function.__module__, function.__module__) for text in annotations]
        self.takes_records = any(isinstance(kind, Record) for kind in self.parameters)
        self.declared = list(_leaves(self.parameters))
        self.types = [labels if kind == "Labels" else kind for kind in self.declared]
        DEFINED[self.symbol] = self


def _kind(annotation: Any, module: str, kernel_module: str) -> Kind:
    """What an annotation written in `module` stands for."""
    text = getattr(annotation, "__forward_arg__", annotation)  # NamedTuple wraps the text of its annotations
    if not isinstance(text, str):
        raise TypeError(f"{module} needs `from __future__ import annotations` for its kernels and records")
    if text in _LEAVES:
        return text
    cls: Any = sys.modules[module]
    for name in text.split("."):
        cls = getattr(cls, name, None)
    if not hasattr(cls, "_fields"):
        raise TypeError(f"`{text}` in {module} is neither a kernel type nor a record that is known by then")
    if cls.__module__ != kernel_module and cls not in RECORDS:
        raise TypeError(f"`{text}` needs `@record`, since a kernel of another module, {kernel_module}, takes it")
    return Record(cls, [_kind(cls.__annotations__[field], cls.__module__, kernel_module) for field in cls._fields])


def _leaves(kinds: Iterable[Kind]) -> Iterator[str]:
    for kind in kinds:
        if isinstance(kind, Record):
            yield from _leaves(kind.fields)
        else:
            yield kind


def flatten(kinds: Sequence[Kind], values: Sequence[Any]) -> list[Any]:
    """The values, with every record replaced by its fields."""
    leaves = []
    for kind, value in zip(kinds, values, strict=True):
        if isinstance(kind, str):
            leaves.append(value)
        elif not isinstance(value, kind.cls):
            raise TypeError(f"a kernel was given a {type(value).__name__} in place of a {kind.cls.__name__}")
        elif kind.is_nested:
            leaves += flatten(kind.fields, value)
        else:
            leaves += value
    return leaves


def rebuild(kinds: Sequence[Kind], leaves: Iterator[Any]) -> list[Any]:
    """The inverse of `flatten`: one value for each kind, made from as many leaves as it needs."""
    return [next(leaves) if isinstance(kind, str) else kind.cls._make(rebuild(kind.fields, leaves)) for kind in kinds]
