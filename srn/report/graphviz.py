"""Writes DOT as text, and has Graphviz's program `dot` lay it out."""

from __future__ import annotations

import html
import re
import shutil
import subprocess
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from srn.errors import Error, LimitError, UsageError
from srn.report.arc_ends import lengthened
from srn.results.blocks import remark
from srn.results.markup import Html, tag
from srn.runtime import files
from srn.runtime.text import printable, shortened

_FORMATS = (".svg", ".dot", ".gv", ".png", ".pdf")
SECONDS = 60.0  # for a layout that was asked for by itself
INK, GREY, BLUE = "#1c2430", "#566070", "#1f5fa8"
_MISSING = (
    "Graphviz, which lays out drawings, is not installed. Get it with `apt install graphviz`, `brew install graphviz` "
    "or `winget install graphviz`."
)
_ADVICE = "Fold alike parts into families, or write a .dot file and lay it out with Graphviz's `sfdp`."
_FONT = 'fontname="Helvetica,Arial,sans-serif"'

# The time of a layout grows much faster than the drawing. These are empirical.
_MOST_NODES = 1000
_MOST_EDGES = 2000
_MANY_EDGES = 300  # beyond this, `dot` is told to try less hard
_HURRY = ", nslimit=2, mclimit=0.3"

_PNG_FLAGS = ("-Gdpi=144", "-Gsize=60,60")  # sharp on a dense screen, and at most 60 inches a side
_LONGEST_COMPLAINT = 200  # characters of what Graphviz says when it fails
_LEAST_PIXELS_A_POINT = 0.8  # a picture shrinks no further than this, so that its text can be read


class Dot(NamedTuple):
    """The text of a drawing, and its size. A net has a second text, to be laid out for `arc_ends`."""

    text: str
    nodes: int
    edges: int
    to_sides: str = ""


def graph(body: list[str], nodes: int, edges: int) -> Dot:
    """A whole drawing from the lines of its body, in the style that all drawings share."""
    hurry = _HURRY if edges > _MANY_EDGES else ""
    lines = [
        f"graph [rankdir=LR, bgcolor=white, pad=0.15, nodesep=0.18, ranksep=0.4, {_FONT}, fontsize=11{hurry}]",
        f'node [{_FONT}, fontsize=12, color="{INK}", fontcolor="{INK}"]',
        f'edge [{_FONT}, fontsize=10, color="{GREY}", fontcolor="{INK}", arrowsize=0.7]',
        *body,
    ]
    return Dot("digraph srn {\n" + "".join(f"  {line}\n" for line in lines) + "}\n", nodes, edges)


def quoted(name: str) -> str:
    """Any text as the name of a node."""
    return '"' + printable(name).replace("\\", "\\\\").replace('"', '\\"') + '"'


def text(*lines: str, size: int = 0, colour: str = "") -> str:
    """Lines for a label in `<…>`. They are escaped, since Graphviz reads both markup and the likes of \\N there."""
    joined = stacked(*(html.escape(printable(line), quote=False).replace("\\", "\\\\") for line in lines))
    style = ""
    if size:
        style += f' point-size="{size}"'
    if colour:
        style += f' color="{colour}"'
    return f"<font{style}>{joined}</font>" if style and joined else joined


def stacked(*parts: str) -> str:
    """Parts of a label that are markup already, one below another. Empty ones take no line."""
    return "<br/>".join(part for part in parts if part)


def render(dot: Dot, kind: str = "svg", seconds: float = SECONDS) -> bytes:
    """The content of a file of this kind. Whatever keeps Graphviz from making it is raised as a `LimitError`."""
    if dot.nodes > _MOST_NODES or dot.edges > _MOST_EDGES:
        size = f"{dot.nodes:,} nodes and {dot.edges:,} arcs"
        raise LimitError(
            f"the drawing has {size}, and at most {_MOST_NODES:,} and {_MOST_EDGES:,} are laid out. {_ADVICE}"
        )
    flags = [f"-T{kind}", *(_PNG_FLAGS if kind == "png" else ())]
    if dot.to_sides:
        with suppress(_Failure, ValueError):  # Graphviz routes fewer graphs with ports than without
            layout = _run(dot.to_sides, ["-Tjson0", "-Tdot"], seconds).decode(errors="replace")
            return _run(lengthened(layout), ["-Kneato", "-n2", *flags], seconds)
    try:
        return _run(dot.text, flags, seconds)
    except _Failure as reason:
        raise LimitError(f"Graphviz failed ({reason}). Try another format, or a .dot file.") from None


class _Failure(Exception):
    """Graphviz ran, and gave nothing."""


def _run(source: str, flags: list[str], seconds: float) -> bytes:
    if not (program := shutil.which("dot")):
        raise LimitError(_MISSING)
    try:
        done = subprocess.run([program, *flags], input=source.encode(), capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise LimitError(f"Graphviz found no layout in {seconds:g} seconds. {_ADVICE}") from None
    except OSError as failure:
        raise LimitError(f"cannot run {program}: {failure.strerror}. Install Graphviz again.") from None
    if done.returncode or not done.stdout:
        said = shortened(printable(done.stderr.decode(errors="replace")).strip(), _LONGEST_COMPLAINT)
        raise _Failure(said or f"status {done.returncode}")
    return done.stdout


def require_drawable(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise UsageError(f"cannot tell the format of {path}. End its name with {', '.join(_FORMATS)}.")
    files.require_writable(path)


def write(dot: Dot, path: Path) -> None:
    """Save in the format of the extension. Without Graphviz, the DOT is left beside `path`, and the error says so."""
    kind = path.suffix[1:].lower()
    if kind in ("dot", "gv"):
        files.write_texts({path: [dot.text]})
        return
    if not shutil.which("dot"):
        spare = _spare(path, dot.text)
        files.write_texts({spare: [dot.text]})
        raise LimitError(f"{_MISSING}\nWrote {spare} in place of {path}; any viewer of DOT shows it.")
    try:
        files.write_whole(path, render(dot, kind))
    except OSError as failure:
        raise UsageError(f"cannot write {path}: {failure.strerror}.") from None


def _spare(path: Path, content: str) -> Path:
    """The first of NAME.dot, NAME.2.dot, … that can be written with nothing lost."""
    names = (path.with_suffix(f".{k}.dot" if k > 1 else ".dot") for k in count(1))
    return next(name for name in names if _is_free_for(name, content))


def _is_free_for(file: Path, content: str) -> bool:
    """Whether there is no such file, or one that holds this very text. A link is never followed."""
    try:
        if file.is_symlink():
            return False
        return not file.exists() or (file.is_file() and file.read_text("utf-8", "replace") == content)
    except PermissionError:
        return False


def picture(dot: Dot, seconds: float) -> Html:
    """The drawing as SVG for a page, or a remark on why there is none. It shrinks to fit, and at last scrolls."""
    try:
        svg = render(dot, "svg", seconds).decode(errors="replace")
    except Error as failure:
        return remark(f"No drawing: {failure}")
    # Comments and titles hold srn's own names for the nodes, and the ids of two drawings on one page would clash.
    svg = re.sub(r'<!--.*?-->|<title>.*?</title>| id="[^"<>]*"(?= class=)', "", svg[svg.index("<svg") :], flags=re.S)
    width = re.search(r'width="([\d.]+)pt"', svg)
    points = float(width[1]) if width else 0.0
    style = f'style="min-width:{_LEAST_PIXELS_A_POINT * points:.0f}px" role="img" aria-label="drawing"'
    return tag("div", Html(svg.replace("<svg", f"<svg {style}", 1)), class_="scroll drawing")
