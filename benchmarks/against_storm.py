"""srn beside Storm, on the same chains. Run as a script, this is the process in which Storm is timed."""

import json
import math
import sys
from pathlib import Path
from typing import NamedTuple

from timing import NETS, heading, python, row, srn


class Case(NamedTuple):
    net: str
    setting: str
    measure: str
    prism: str
    constants: str
    formula: str


def kanban(cards: int) -> Case:
    return Case("kanban", f"n={cards}", "parts_rate", "kanban", f"t={cards}", 'R{"throughput"}=? [S]')


SMALL = kanban(1)
CASES = [
    Case("tandem", "c=255", "customers", "tandem", "c=255", 'R{"customers"}=? [S]'),
    kanban(4),
    Case("fms", "n=6", "productivity", "fms", "n=6", 'R{"productivity"}=? [S]'),
    Case("cluster", "n=128", "premium", "cluster", "N=128", 'S=? ["premium"]'),
    Case("polling", "n=15", "waiting", "poll15", "", "S=? [s1=1 & !(s=1 & a=1)]"),
    kanban(5),
    Case("cluster", "n=128", "below_minimum", "cluster", "N=128", 'P=? [F<=100 !"minimum"]'),
    Case("loss", "n=700", "blocking", "loss", "n=700", "S=? [busy+broken=n]"),
]


def compare(case: Case, folder: Path) -> float:
    ours = srn("solve", NETS / f"{case.net}.srn", "--set", case.setting, "--measure", case.measure, "--json", repeats=3)
    theirs = python(
        __file__, folder / f"{case.prism}.sm", case.constants, case.formula, repeats=3 if case is SMALL else 1
    )
    answer = json.loads(ours.output)
    found = answer["measures"][case.measure]
    row(
        f"{case.net} {case.setting}, `{case.measure}`",
        f"{answer['states']['tangible']:,}",
        found["method"],
        *(f"{run.seconds:.2f} s, {run.megabytes:,.0f} MB" for run in (ours, theirs)),
        f"{theirs.seconds / ours.seconds:.1f}",
        f"{found['error'] / found['value']:.0e}",
        f"{abs(float(theirs.output.split()[-1]) / found['value'] - 1):.0e}",
    )
    return theirs.seconds / ours.seconds


def table(folder: Path) -> None:
    heading("Net and measure", "Markings", "Method", "srn", "Storm", "Speed-up", "srn's error", "Storm differs by")
    ratios = [compare(case, folder) for case in CASES]
    compare(SMALL, folder)
    print(f"\nGeometric mean of the speed-ups, without the last row: {math.prod(ratios) ** (1 / len(ratios)):.1f}")


def storm(path: str, constants: str, formula: str) -> float:
    """An explicit default environment makes Storm use its fast iteration, and not its sound one."""
    import stormpy

    description = stormpy.parse_prism_program(path, prism_compatibility=True)
    description, (query,) = stormpy.instantiate_constants(
        description, constants, stormpy.parse_properties(formula, description)
    )
    chain = stormpy.build_model(description, [query])
    values = stormpy.model_checking(chain, query, only_initial_states=True, environment=stormpy.Environment())
    return values.get_value(chain.initial_states[0])


if __name__ == "__main__":
    print(storm(*sys.argv[1:]))
