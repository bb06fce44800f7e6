"""The findings of a check, in words. Long lists are cut short; the JSON has them whole."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from srn.results.tables import aligned
from srn.runtime.text import printable

if TYPE_CHECKING:
    from srn.results.findings import Check

_ROWS, _NAMES, _WIDTH = 20, 30, 110
_STIFF = 1e6


def describe(check: Check) -> str:
    parts = [_counts, _invariants, _bounds, _idle, _dead, _classes, _stiffness, _conditions, _unused, _notes]
    if not check.counts["places"] and not check.counts["transitions"]:
        parts = [_counts, _unused, _notes]
    sections = ("\n".join(printable(line) for text in part(check) for line in text.split("\n")) for part in parts)
    return "\n\n".join(filter(None, sections))


def _number(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def _listed(items: Iterable[str], most: int = _NAMES, joint: str = ", ") -> str:
    items = list(items)
    return joint.join(items[:most] + [f"… ({len(items) - most:,} more)"] * (len(items) > most))


def _wrapped(text: str, indent: str = "") -> str:
    """No line breaks within `name = count`."""
    lines = textwrap.wrap(
        text.replace(" = ", "\0=\0"), _WIDTH, initial_indent=indent, subsequent_indent=indent + "  ",
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    return "\n".join(lines).replace("\0", " ")


def _rows(lines: Sequence[str]) -> Iterator[str]:
    yield from (_wrapped(line, "  ") for line in lines[:_ROWS])
    if len(lines) > _ROWS:
        yield f"  … and {len(lines) - _ROWS:,} more, which --json lists"


def _marking(tokens: Mapping[str, int]) -> str:
    return _listed(f"{place} = {count}" for place, count in tokens.items()) or "every place empty"


def _counts(check: Check) -> Iterator[str]:
    n = check.counts
    yield f"{_number(n['places'], 'place')}, {_number(n['transitions'], 'transition')}"
    if not check.explored:
        yield "The markings were not all explored, so only what follows from the structure is given:"
        yield textwrap.indent("\n".join(check.warnings), "  ")
    elif n["places"] or n["transitions"]:
        tangible = _number(n["tangible"], "tangible marking") + f" ({n['dead']:,} dead)" * bool(n["dead"])
        yield f"{tangible}, {n['vanishing']:,} vanishing, {_number(n['arcs'], 'arc')} between them"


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
    elif outside := [*dict.fromkeys(_outside(check))]:
        yield _wrapped(f"In no invariant, so tokens may be made or lost here: {_listed(outside)}")


def _outside(check: Check) -> Iterator[str]:
    covered = {place for invariant in check.invariants for place in invariant["weights"]}
    return (place for place in check.bounds if place not in covered)


def _bounds(check: Check) -> Iterator[str]:
    alike: dict[tuple[str, ...], list[str]] = {}
    for place, bound in check.bounds.items():
        reached = [str(check.most_tokens[place])] if check.explored else []
        alike.setdefault(("none found" if bound is None else str(bound), *reached), []).append(place)
    if alike:
        rows = [[*numbers, _listed(places, 8)] for numbers, places in alike.items()]
        yield "Most tokens in a place:"
        yield textwrap.indent(aligned([["bound", *["reached"] * check.explored, "places"], *rows[:_ROWS]]), "  ")[:-1]
        yield from [f"  … and {len(rows) - _ROWS:,} more, which --json lists"] * (len(rows) > _ROWS)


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
        yield f"{_number(check.counts['dead'] - halted, 'deadlock')}, where nothing is enabled and no `halt` holds."
        yield from _route(check.deadlock)
    else:
        yield "No deadlock."
    if check.halt:
        yield f"{_number(halted, 'marking')} stopped by `halt`."
        yield from _route(check.halt)


def _route(nearest: Mapping[str, Any]) -> Iterator[str]:
    yield _wrapped(f"The nearest: {_marking(nearest['marking'])}", "  ")
    route = f"reached by firing {nearest['sequence']}" if nearest["firings"] else "which is the initial marking"
    yield _wrapped(route, "  ")


def _classes(check: Check) -> Iterator[str]:
    sizes, transient = check.class_sizes, check.counts.get("transient")
    if len(sizes) == 1 and not transient:
        yield "One closed class: every tangible marking leads to every other."
    elif sizes:
        left = f"{_number(transient or 0, 'transient marking')}, which the long run does not see"
        yield f"{_number(len(sizes), 'closed class', 'closed classes')}, never left once entered, and {left}."
        for size, example in zip(sizes, check.class_examples, strict=False):
            yield _wrapped(f"{_number(size, 'marking')}{', such as' if size > 1 else ':'} {_marking(example)}", "  ")
        if rest := sizes[len(check.class_examples) :]:
            yield f"  … and {len(rest):,} more, of {'up to ' * (rest[0] > rest[-1])}{_number(rest[0], 'marking')}"
        if sizes[1:]:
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
        f"line {line}, {_listed(dict.fromkeys(names), 8)}: the condition of `{function}`"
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
        yield from _rows(
            [
                f"{each['file']}:{each['line']}: {each['kind']} {each['name']}"
                + f", in the net {each['net']}" * bool(each["net"])
                for each in check.unused
            ]
        )


def _notes(check: Check) -> Iterator[str]:
    return (_wrapped(f"Note: {note}") for note in check.notes)
