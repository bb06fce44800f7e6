"""Solving the shipped models, and writing tables and figures."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import srn

PAGES = Path(__file__).resolve().parents[1]
MODELS = PAGES.parents[1] / "models"


@cache
def model(name: str) -> srn.Model:
    return srn.load(MODELS / f"{name}.srn")


@cache
def _solved(name: str, settings: tuple[tuple[str, Any], ...], measures: tuple[str, ...]) -> srn.Result:
    return model(name).set(dict(settings)).solve(measures)


def result(name: str, settings: Mapping[str, Any], measures: Sequence[str] = ()) -> srn.Result:
    """Each distinct solve is done once, so a list among the settings is given as a tuple."""
    return _solved(name, tuple(sorted(settings.items())), tuple(measures))


def solve(name: str, measures: Sequence[str] = (), /, **settings: Any) -> dict[str, float]:
    return {measure: estimate.value for measure, estimate in result(name, settings, measures).items()}


def like(printed: str, value: float) -> str:
    """`value`, with the digits and the notation of a printed number."""
    digits, _, exponent = printed.partition("e")
    decimals = len(digits.partition(".")[2])
    if not exponent:
        return f"{value:z.{decimals}f}"
    digits, _, power = f"{value:.{decimals}e}".partition("e")
    return f"{digits}e{int(power):+0{len(exponent)}d}"


def beside(printed: str, value: float) -> list[str]:
    return [printed, like(printed, value)]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["--:"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def filled(page: str, tables: Mapping[str, str]) -> str:
    """The page, with each table written between its `<!-- table: NAME -->` and the next `<!-- end -->`."""
    slot = re.compile(r"<!-- table: (.+?) -->.*?<!-- end -->", re.DOTALL)
    if sorted(slot.findall(page)) != sorted(tables):
        raise ValueError(f"the page has room for {slot.findall(page)}, but the tables are {list(tables)}")
    return slot.sub(lambda found: f"<!-- table: {found[1]} -->\n\n{tables[found[1]]}\n\n<!-- end -->", page)


@contextmanager
def figure(name: str, rows: int = 1, columns: int = 1) -> Iterator[list[Any]]:
    """Yields the axes to draw on, row by row, and then writes figures/NAME.png."""
    from matplotlib.figure import Figure
    from PIL import Image

    canvas = Figure(figsize=(2.6 + 3.8 * columns, 0.8 + 3.0 * rows), dpi=100, layout="constrained")
    panels = list(canvas.subplots(rows, columns, squeeze=False).flat)
    yield panels
    for axes in panels:
        axes.grid(color="0.9")
    drawn = BytesIO()
    canvas.savefig(drawn, format="png")
    (PAGES / "figures").mkdir(exist_ok=True)
    small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(PAGES / "figures" / f"{name}.png", optimize=True)
