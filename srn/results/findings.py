"""What a check returns, and its findings in words. The words cut long lists short; the JSON has them whole."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from srn.results.tables import aligned
from srn.results.values import jsonable
from srn.runtime.text import counted, printable

# How much is printed. The numbers are chosen to fit a screen.
_ROWS = 20
_NAMES = 30
_NAMES_IN_ROW = 8
_WIDTH = 110

_STIFF = 1e6  # the ratio of rates from which a slip in units is worth a hint; empirical


class InnerCheck(NamedTuple):
    """The findings on an inner net. `net` is its name, with the arguments of the call."""

    net: str
    check: Check


@dataclass(frozen=True, kw_only=True)
class Check:
    """What `Model.check` found. `str()` gives it as `srn check` prints it, and docs/checking.md describes each part.

    If the markings could not all be listed, `explored` is False, `warnings` says why, and only what follows from the
    structure is filled in. A marking is a mapping from the places that hold tokens to their counts.
    """

    counts: Mapping[str, int]
    invariants: tuple[Mapping[str, Any], ...]
    invariants_complete: bool
    bounds: Mapping[str, int | None]
    never_fire: tuple[str, ...]
    never_change: Mapping[str, int]
    unused: tuple[Mapping[str, Any], ...]
    explored: bool = False
    most_tokens: Mapping[str, int] = field(default_factory=dict)
    deadlock: Mapping[str, Any] | None = None
    halt: Mapping[str, Any] | None = None
    class_sizes: tuple[int, ...] = ()
    class_examples: tuple[Mapping[str, int], ...] = ()
    stiffness: Mapping[str, Any] | None = None
    never_hold: tuple[Mapping[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    inner: tuple[InnerCheck, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `srn check --json` prints."""
        inner = [{"net": net, "check": check.to_dict()} for net, check in self.inner]
        return {name: inner if name == "inner" else jsonable(value) for name, value in vars(self).items()}

    def __str__(self) -> str:
        sections = [_counts, _invariants, _bounds, _idle, _dead, _classes, _stiffness, _conditions, _unused, _notes]
        if not self.counts["places"] and not self.counts["transitions"]:
            sections = [_counts, _unused, _notes]
        texts = ("\n".join(section(self)) for section in (*sections, _inner))
        return "\n".join(map(printable, "\n\n".join(filter(None, texts)).split("\n")))


def _listed(items: Iterable[str], most: int = _NAMES, joint: str = ", ") -> str:
    shown = list(items)
    if len(shown) > most:
        shown[most:] = [f"… ({len(shown) - most:,} more)"]
    return joint.join(shown)


def _wrapped(text: str, indent: str = "") -> str:
    """The text in lines that fit the screen. None breaks within `name = count`."""
    lines = textwrap.wrap(
        text.replace(" = ", "\0=\0"), _WIDTH, initial_indent=indent, subsequent_indent=indent + "  ",
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    return "\n".join(lines).replace("\0", " ")


def _rows(lines: Sequence[str]) -> Iterator[str]:
    yield from (_wrapped(line, "  ") for line in lines[:_ROWS])
    yield from _rest(len(lines))


def _rest(rows: int) -> Iterator[str]:
    if rows > _ROWS:
        yield f"  … and {rows - _ROWS:,} more, which --json lists"


def _marking(tokens: Mapping[str, int]) -> str:
    return _listed(f"{place} = {count}" for place, count in tokens.items()) or "every place empty"


# Each of the sections below yields its lines, or none if it has nothing to say.


def _counts(check: Check) -> Iterator[str]:
    n = check.counts
    yield f"{counted(n['places'], 'place')}, {counted(n['transitions'], 'transition')}"
    if not check.explored:
        yield "The markings were not all explored, so only what follows from the structure is given:"
        yield textwrap.indent("\n".join(check.warnings), "  ")
    elif n["places"] or n["transitions"]:
        tangible = counted(n["tangible"], "tangible marking")
        if n["dead"]:
            tangible += f" ({n['dead']:,} dead)"
        yield f"{tangible}, {n['vanishing']:,} vanishing, {counted(n['arcs'], 'arc')} between them"


def _invariants(check: Check) -> Iterator[str]:
    def equation(invariant: Mapping[str, Any]) -> str:
        terms = (place if weight == 1 else f"{weight} * {place}" for place, weight in invariant["weights"].items())
        return f"{_listed(terms, joint=' + ')} = {invariant['total']}"

    if check.invariants:
        yield "Invariants, which hold in every marking:"
        yield from _rows([*map(equation, check.invariants)])
    if not check.invariants_complete:
        yield "The search for invariants was cut short: there may be others, and smaller ones."
    elif not check.invariants:
        yield "No invariant: no weighted sum of tokens was found that every transition keeps."
    elif outside := _in_no_invariant(check):
        yield _wrapped(f"In no invariant, so tokens may be made or lost here: {_listed(outside)}")


def _in_no_invariant(check: Check) -> list[str]:
    covered = {place for invariant in check.invariants for place in invariant["weights"]}
    return [place for place in check.bounds if place not in covered]


def _bounds(check: Check) -> Iterator[str]:
    alike: dict[tuple[str, ...], list[str]] = {}
    for place, bound in check.bounds.items():
        reached = [str(check.most_tokens[place])] if check.explored else []
        alike.setdefault(("none found" if bound is None else str(bound), *reached), []).append(place)
    if alike:
        rows = [[*numbers, _listed(places, _NAMES_IN_ROW)] for numbers, places in alike.items()]
        yield "Most tokens in a place:"
        head = ["bound", "reached", "places"] if check.explored else ["bound", "places"]
        yield textwrap.indent(aligned([head, *rows[:_ROWS]]), "  ").removesuffix("\n")
        yield from _rest(len(rows))


def _idle(check: Check) -> Iterator[str]:
    if check.never_fire:
        yield _wrapped(f"Never fire: {_listed(check.never_fire)}")
        yield "  Each lacks tokens, is barred by a guard or an inhibitor, has rate 0, or is always outranked."
    elif check.explored and check.counts["transitions"]:
        yield "Every transition can fire."
    if empty := [place for place, tokens in check.never_change.items() if not tokens]:
        yield _wrapped(f"Always empty: {_listed(empty)}")
    if held := {place: tokens for place, tokens in check.never_change.items() if tokens}:
        yield _wrapped(f"Never change: {_marking(held)}")


def _dead(check: Check) -> Iterator[str]:
    if not check.explored:
        return
    halted = check.counts["halted"]
    if check.deadlock:
        yield f"{counted(check.counts['dead'] - halted, 'deadlock')}, where nothing is enabled and no `halt` holds."
        yield from _route(check.deadlock)
    else:
        yield "No deadlock."
    if check.halt:
        yield f"{counted(halted, 'marking')} stopped by `halt`."
        yield from _route(check.halt)


def _route(nearest: Mapping[str, Any]) -> Iterator[str]:
    yield _wrapped(f"The nearest: {_marking(nearest['marking'])}", "  ")
    route = f"reached by firing {nearest['sequence']}" if nearest["firings"] else "which is the initial marking"
    yield _wrapped(route, "  ")


def _classes(check: Check) -> Iterator[str]:
    sizes = check.class_sizes
    transient = check.counts.get("transient", 0)
    if len(sizes) == 1 and not transient:
        yield f"One closed class: every {'tangible ' if check.counts['tangible'] else ''}marking leads to every other."
    elif sizes:
        left = f"{counted(transient, 'transient marking')}, which the long run does not see"
        yield f"{counted(len(sizes), 'closed class', 'closed classes')}, never left once entered, and {left}."
        for size, example in zip(sizes, check.class_examples, strict=False):
            yield _wrapped(f"{counted(size, 'marking')}{', such as' if size > 1 else ':'} {_marking(example)}", "  ")
        if rest := sizes[len(check.class_examples) :]:
            up_to = "up to " if rest[0] > rest[-1] else ""
            yield f"  … and {len(rest):,} more, of {up_to}{counted(rest[0], 'marking')}"
        if len(sizes) > 1:
            yield "Long-run measures are averages over the classes, by the chance of ending in each."


def _stiffness(check: Check) -> Iterator[str]:
    if found := check.stiffness:
        ends = (f"{found[f'{end}_rate']:.4g} ({found[end]})" for end in ("slowest", "fastest"))
        yield f"Rates run from {' to '.join(ends)}, a ratio of {found['ratio']:.3g}."
        if found["ratio"] >= _STIFF:
            yield "  That is stiff. If it is not meant, see that all rates are in one unit of time."


def _conditions(check: Check) -> Iterator[str]:
    alike: dict[tuple[Any, ...], list[str]] = {}
    for each in check.never_hold:
        alike.setdefault((each["line"], each["function"], each["vanishing"]), []).append(each["measure"])
    lines = [
        f"line {line}, {_listed(dict.fromkeys(names), _NAMES_IN_ROW)}: the condition of `{function}`"
        + (" holds only in vanishing markings" if vanishing else " holds in no marking")
        for (line, function, vanishing), names in alike.items()
    ]
    if lines:
        yield "Conditions that no measure can observe:"
        yield from _rows(lines)
    if any(vanishing for *_, vanishing in alike):
        yield "  Measures see only tangible markings. Count the firings that pass through, or mark a place on the way."


def _unused(check: Check) -> Iterator[str]:
    if check.unused:
        yield "Declared and never used:"
        yield from _rows([_declaration(each) for each in check.unused])


def _declaration(unused: Mapping[str, Any]) -> str:
    text = f"{unused['file']}:{unused['line']}: {unused['kind']} {unused['name']}"
    return f"{text}, in the net {unused['net']}" if unused["net"] else text


def _inner(check: Check) -> Iterator[str]:
    blocks = [f"In the inner net {net}:\n{textwrap.indent(str(found), '  ')}" for net, found in check.inner]
    if blocks:
        yield "\n\n".join(blocks)


def _notes(check: Check) -> Iterator[str]:
    return (_wrapped(f"Note: {note}") for note in check.notes)
