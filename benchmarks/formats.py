"""Checks the readers of other tools' XML files against a table of known results.

    python benchmarks/formats.py FOLDER

FOLDER/reference.tsv has the columns `file`, `parameters`, `quantity` and `value`. Each net is also converted to `.srn`,
which must give the same answer.
"""

import csv
import math
import re
import sys
import tempfile
from functools import cache
from pathlib import Path

import srn
from srn.analysis.checked import CheckedModel
from srn.language.parser import parse_part
from srn.language.source import Source

MEASURES = {
    r"(?:long-run )?mean tokens of (.+)": r"tokens[\1]",
    r"throughput of (.+)": r"throughput[\1]",
    r"mean time to absorption": "mtta()",
    r"measure (\w+).*": r"\1",
}


@cache
def models(path, parameters):
    """The net as it is read, and as it is read back from `.srn`."""
    settings = dict(pair.strip().split("=") for pair in parameters.split(";") if "=" in pair)
    found = [srn.load(path, net=settings.pop("net", None))]
    if hasattr(found[0], "convert"):
        with tempfile.TemporaryDirectory() as folder:
            found[0].convert(Path(folder) / "net.srn")
            found.append(srn.load(Path(folder) / "net.srn"))
    return [model.set(settings) for model in found]


def stopped(model, condition):
    """The net with a `halt`, which unlike `time_to` also sees a condition that holds only in vanishing markings."""
    rule = parse_part(Source(f"halt when {condition}", "reference.tsv"), "start")
    return srn.Model(CheckedModel(model._checked.statements + rule, parsed=False), model._settings)


def compute(model, quantity):
    if quantity.startswith("mean time until"):
        return compute(stopped(model, quantity.removeprefix("mean time until")), "mean time to absorption")
    for pattern, measure in MEASURES.items():
        if found := re.fullmatch(pattern, quantity):
            (estimate,) = model.solve([found.expand(measure)]).values()
            return estimate.value
    states = model.solve(["one = 1"]).states
    if quantity.startswith("tangible markings"):
        return states["tangible"]
    if quantity.startswith("all markings"):
        return states["tangible"] + states["vanishing"]
    if quantity.startswith("dead markings"):
        return dead_markings(model)
    if quantity.startswith("edges"):
        return firings(model)
    raise SystemExit(f"unknown quantity: {quantity}")


def dead_markings(model):
    """Those that are never left. No net of the table idles in a marking by firing."""
    return int((model.chain().generator.diagonal() == 0).sum())


def firings(model):
    """The pairs of a marking and a transition that it enables, in a net whose rates are all 1."""
    return round(-model.chain().generator.diagonal().sum())


def check_status(path, parameters, status):
    """What is wrong, or None. A net of a hard kind is either solved or refused for being of that kind."""
    if parameters == "capacities ignored":  # the reading that is not taken must be named
        return None if any("capacity" in text for text in srn.load(path).warnings) else "no warning about capacities"
    refusals = {"coloured": "coloured", "unbounded": "unbounded|without bound|is empty", "non-exponential": "delay"}
    expected = next((words for start, words in refusals.items() if status.startswith(start)), None)
    try:
        for model in models(path, parameters):
            model.solve(max_states=60_000)
    except srn.Error as error:
        return None if expected and re.search(expected, str(error)) else str(error)
    return None


def check(folder, row):
    path, quantity = folder / row["file"], row["quantity"]
    if quantity == "status":
        return check_status(path, row["parameters"], row["value"])
    try:
        values = [compute(model, quantity) for model in models(path, row["parameters"])]
    except srn.Error as error:
        return str(error)
    tolerance = 1e-7 if "TimeNET only" in row.get("obtained_by", "") else 2e-9
    if not math.isclose(values[0], float(row["value"]), rel_tol=tolerance):
        return f"{values[0]!r}, not {row['value']}"
    return None if math.isclose(values[-1], values[0], rel_tol=1e-12) else f"{values[-1]!r} after conversion"


def main(folder):
    with (folder / "reference.tsv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    wrong = 0
    for row in rows:
        if fault := check(folder, row):
            wrong += 1
            print(f"{row['file']} ({row['parameters']}), {row['quantity']}: {fault}")
    print(f"{len(rows) - wrong} of {len(rows)} rows are right")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
