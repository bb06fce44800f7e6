"""Holds every method's values against their own errors, on the nets of `families`.

Run as `python tests/support/hunt.py FIRST COUNT`, it tries that many nets of 1,000 to 80,000 markings.
"""

import math
import sys
from collections import Counter
from time import process_time

from families import draw

import srn

KNOWN_TO = 1e-13  # the nets' rates are rounded to doubles, and those of the exact answers are not
SECONDS, NAMED_SECONDS = 30, 4  # of processor time, after which the long hunt calls a solve slow
WRONG, WARNED, REFUSED, SLOW, RIGHT = "wrong", "warned", "refused", "slow", "right"


class OutOfTime(Exception):
    pass


def runs(case):
    """Each method with its measures, but for those that are not meant for a net of this size or horizon."""
    yield "auto", case.long_run | case.transient
    yield from ((method, case.long_run) for method in ("gauss-seidel", "aggregation"))
    yield "implicit", case.transient
    if case.markings <= 5000:
        yield "gth", case.long_run
    if case.markings <= 600:
        yield "squaring", case.transient
    if case.steps * case.markings <= 1e8:
        yield "uniformisation", case.transient


def verdicts(case, progress=lambda method: None):
    """For each value its method, what is to be said of it, and the details. `progress` makes a listener for a solve."""
    for method, truths in runs(case):
        if not truths:
            continue
        named = [f"m{k} = {text}" for k, text in enumerate(truths)]
        try:
            result = srn.parse(case.text).solve(named, method=method, strict=False, progress=progress(method))
        except (srn.LimitError, OutOfTime) as failure:
            yield method, SLOW if isinstance(failure, OutOfTime) else REFUSED, str(failure)
            continue
        for (name, found), (text, truth) in zip(result.items(), truths.items(), strict=True):
            details = f"{text} is {float(truth):.15g}, and got {found}"
            if not (found.error == math.inf or abs(found.value - truth) <= found.error + KNOWN_TO * abs(truth)):
                yield method, WRONG, details
            elif any(warning.startswith(f"`{name}`") for warning in result.warnings):
                yield method, WARNED, details
            else:
                yield method, RIGHT if found.error <= 2e-9 * abs(truth) + 1e-300 else WRONG, details


def is_fault(method, verdict):
    """A method that the user names may give up, as long as it says so. The automatic choice may not."""
    return verdict == WRONG or (method == "auto" and verdict != RIGHT)


def stop_in_time(method):
    deadline = process_time() + (SECONDS if method == "auto" else NAMED_SECONDS)

    def listen(message):
        if process_time() > deadline:
            raise OutOfTime(message)

    return listen


def main(first, count):
    counts = Counter()
    for seed in range(first, first + count):
        family, case = draw(seed, 1000, 80_000)
        for method, verdict, details in verdicts(case, stop_in_time):
            counts[method, verdict] += 1
            if is_fault(method, verdict):
                print(f"{seed} {family}, {case.markings:,} markings, {method}: {verdict}. {details}", flush=True)
        print(
            f"{seed + 1 - first} nets:", ", ".join(f"{n} {m} {v}" for (m, v), n in sorted(counts.items())), flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
