"""Writes a delay as GreatSPN's density in `x`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from srn.language.builtins import TERM_WIDTH
from srn.statespace.unfold.terms import Inexpressible, Term, apply
from srn.statespace.unfold.unfolded_net import Delay

Writer = Callable[[Term], str]


def density(delay: Delay, real: Writer, count: Writer) -> str:
    """`real` and `count` write an argument of either type."""
    match delay.distribution, delay.arguments:
        case "deterministic", (time,):
            return f"I[{real(time)}]"
        case "uniform", (low, high):
            return f"Uniform[{real(low)}, {real(high)}]"
        case "erlang", (stages, rate):
            return f"Erlang[{real(rate)}, {count(stages)}]"
        case "gamma", (float(shape), rate) if shape % 1 == 0:
            return f"Erlang[{real(rate)}, {count(shape)}]"
        case "discrete", both:
            pairs = zip(both, both[len(both) // 2 :], strict=False)
            return " + ".join(f"({real(chance)}) * I[{real(time)}]" for time, chance in pairs)
        case "triangular", (low, mode, high):
            if mode == apply("div", apply("add", low, high), 2.0):  # GreatSPN's own is symmetric
                return f"Triangular[{real(low)}, {real(high)}]"
            return " + ".join(_term(real, *each) for each in _sides(low, mode, high))
        case "expolynomial", numbers:
            return " + ".join(_term(real, *numbers[k : k + TERM_WIDTH]) for k in range(0, len(numbers), TERM_WIDTH))
    raise Inexpressible(f"a `{delay.distribution}` delay")


def _sides(low: Term, mode: Term, high: Term) -> Iterator[tuple[Term, ...]]:
    """The terms of a triangle. Each side is a line through 0 at its foot, and through 2 / (high - low) at the mode."""
    for foot, start, end in ((low, low, mode), (high, mode, high)):
        if start != end:
            slope = apply("div", 2.0, apply("mul", apply("sub", high, low), apply("sub", mode, foot)))
            yield slope, 1.0, 0.0, start, end
            yield apply("mul", slope, apply("sub", 0.0, foot)), 0.0, 0.0, start, end


def _term(real: Writer, factor: Term, power: Term, rate: Term, start: Term, end: Term) -> str:
    if start == end:
        decay = apply("exp", apply("sub", 0.0, apply("mul", rate, start))) if rate != 0 else 1.0
        size = apply("mul", factor, apply("pow", start, power)) if power != 0 else factor
        return f"({real(apply('mul', size, decay))}) * I[{real(start)}]"
    if end == math.inf and start != 0:
        if rate != 0:
            raise Inexpressible("an exponential term that starts after 0 and has no end")
        shape = apply("sub", -1.0, power)
        chance = apply("div", factor, apply("mul", shape, apply("pow", start, shape)))
        return ("" if chance == 1 else f"({real(chance)}) * ") + f"Pareto[{real(start)}, {real(shape)}]"
    parts = [f"({real(factor)})"]
    if power != 0:
        parts.append("x" if power == 1 else f"Pow[x, {real(power)}]")
    if rate != 0:
        parts.append(f"Exp[({real(apply('sub', 0.0, rate))}) * x]")
    if end != math.inf:
        parts.append(f"R[{real(start)}, {real(end)}]")
    return " * ".join(parts)
