"""Puts the parts of a model into the nets that hold them, between parsing and checking.

Each declaration of a part becomes an ordinary one with a dotted name, and with the part's indices before its own:
`place up` in `part web[i in 1..n]` becomes the family `web.up[i in 1..n]`, and `let ok` the function `web.ok(i)`. So
the work does not grow with the number of copies, and what follows the checker sees families alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from srn.errors import ModelError, together
from srn.language import syntax as s
from srn.language.net import CheckedNet
from srn.language.parts.scopes import Expansion, Scope
from srn.language.parts.statements import Statements


def check(
    statements: Sequence[s.Node],
    added: Sequence[s.Measure],
    check_plain: Callable[[Sequence[s.Node], Sequence[s.Measure]], CheckedNet],
) -> CheckedNet:
    """Expand the parts, and hand the result to `check_plain`."""
    for node in statements:
        if isinstance(node, s.Shared):
            advice = f"Put it into another net: `part copy = name({node.name} = some_place)`."
            raise node.at.error(f"`{node.name}` is a shared place, so this net cannot stand alone. {advice}")
    expansion = Expansion()
    try:
        top = Statements(Scope(expansion, statements))
        measures = [top.measure(measure) for measure in added]
        plain = top.net()
        if expansion.errors:
            raise together(expansion.errors)
        net = check_plain(plain, measures)
    except ModelError as failure:
        raise together(_once_each([*expansion.errors, *failure.errors])) from None
    net.copied = expansion.copied
    return net


def _once_each(errors: Sequence[ModelError]) -> list[ModelError]:
    """A fault shows in a net by itself and again in each copy of it. Keep what the first copy says."""
    kept: dict[tuple[str, int, int], list[ModelError]] = {}
    for error in errors:
        kept.setdefault((error.file, error.line, error.column), []).append(error)
    in_copies = [[error for error in same if "\nin the part `" in str(error)] for same in kept.values()]
    return [error for same, copies in zip(kept.values(), in_copies, strict=True) for error in copies[:1] or same]
