"""Turns other tools' names into identifiers that `.srn` text can spell."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from srn.language import grammar

_NAME = re.compile(grammar.pattern("NAME"))
_RUN = re.compile(rf"{grammar.name_character()}+")


def is_identifier(name: str) -> bool:
    """Whether `.srn` text can spell this name."""
    plain = name.isprintable() and unicodedata.is_normalized("NFC", name)
    return plain and bool(_NAME.fullmatch(name))


class Names:
    """The identifiers of one namespace. Transitions have their own, so they need a `Names` of their own.

    Each of the `known` names that is an identifier keeps its spelling, wherever it stands among them, unless it is in
    `avoid`: the built-ins that the translation uses, which a declaration would hide.
    """

    def __init__(self, known: Iterable[str] = (), avoid: Iterable[str] = ()) -> None:
        self._taken = set(avoid)
        self._mapped = {name: name for name in known if name not in self._taken and is_identifier(name)}
        self._taken.update(self._mapped)
        self._counts: dict[str, int] = {}

    def __getitem__(self, name: str) -> str:
        """The identifier of a name, the same each time."""
        if name not in self._mapped:
            self._mapped[name] = self.fresh(name)
        return self._mapped[name]

    def fresh(self, wish: str) -> str:
        """An identifier like `wish` that nothing else has: `a.b c` gives `a_b_c`, then `a_b_c_2`."""
        name = stem = _spelling(wish)
        while name in self._taken:
            self._counts[stem] = self._counts.get(stem, 1) + 1
            name = f"{stem}_{self._counts[stem]}"
        self._taken.add(name)
        return name


def _spelling(wish: str) -> str:
    """An identifier like `wish`, with `_` for each run of characters that a name cannot hold."""
    shown = "".join(character if character.isprintable() else " " for character in wish)
    name = "_".join(_RUN.findall(unicodedata.normalize("NFC", shown)))
    if name in grammar.reserved_words():
        return f"{name}_"
    return name if is_identifier(name) else f"_{name}"
