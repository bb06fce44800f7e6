"""DOT as text, and its layout by Graphviz's `dot`."""

from __future__ import annotations

import html
import re
import shutil
import subprocess
from itertools import count
from pathlib import Path
from typing import NamedTuple

from srn.errors import Error, LimitError, UsageError
from srn.results.blocks import remark
from srn.results.markup import Html, tag
from srn.runtime import files
from srn.runtime.text import printable, shortened

FORMATS = (".svg", ".dot", ".gv", ".png", ".pdf")
SECONDS, MOST_NODES, MOST_EDGES = 60.0, 1000, 2000
INK, GREY, BLUE = "#1c2430", "#566070", "#1f5fa8"
MISSING = (
    "Graphviz, which lays out drawings, is not installed. Get it with `apt install graphviz`, `brew install graphviz` "
    "or `winget install graphviz`."
)
_FONT = 'fontname="Helvetica,Arial,sans-serif"'


class Dot(NamedTuple):
    text: str
    nodes: int
    edges: int


def graph(body: list[str], nodes: int, edges: int) -> Dot:
    hurry = ", nslimit=2, mclimit=0.3" * (edges > 300)
    lines = [
        f"graph [rankdir=LR, bgcolor=white, pad=0.15, nodesep=0.18, ranksep=0.4, {_FONT}, fontsize=11{hurry}]",
        f'node [{_FONT}, fontsize=12, color="{INK}", fontcolor="{INK}"]',
        f'edge [{_FONT}, fontsize=10, color="{GREY}", fontcolor="{INK}", arrowsize=0.7]',
        *body,
    ]
    return Dot("digraph srn {\n" + "".join(f"  {line}\n" for line in lines) + "}\n", nodes, edges)


def quoted(name: str) -> str:
    return '"' + printable(name).replace("\\", "\\\\").replace('"', '\\"') + '"'


def text(*lines: str, size: int = 0, colour: str = "") -> str:
    """Lines for a label in `<…>`. Graphviz reads both markup and escapes such as \\N there."""
    joined = "<br/>".join(html.escape(printable(line), quote=False).replace("\\", "\\\\") for line in lines if line)
    style = f' point-size="{size}"' * bool(size) + f' color="{colour}"' * bool(colour)
    return f"<font{style}>{joined}</font>" if style and joined else joined


def render(dot: Dot, kind: str = "svg", seconds: float = SECONDS) -> bytes:
    advice = "Fold alike parts into families, or write a .dot file and lay it out with Graphviz's `sfdp`."
    if dot.nodes > MOST_NODES or dot.edges > MOST_EDGES:
        size, most = f"{dot.nodes:,} nodes and {dot.edges:,} arcs", f"{MOST_NODES:,} and {MOST_EDGES:,}"
        raise LimitError(f"the drawing has {size}, and at most {most} are laid out. {advice}")
    if not (program := shutil.which("dot")):
        raise LimitError(MISSING)
    command = [program, f"-T{kind}", *["-Gdpi=144", "-Gsize=60,60"] * (kind == "png")]
    try:
        done = subprocess.run(command, input=dot.text.encode(), capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise LimitError(f"Graphviz found no layout in {seconds:g} seconds. {advice}") from None
    except OSError as failure:
        raise LimitError(f"cannot run {program}: {failure.strerror}. Install Graphviz again.") from None
    if done.returncode or not done.stdout:
        said = shortened(printable(done.stderr.decode(errors="replace")).strip(), 200) or f"status {done.returncode}"
        raise LimitError(f"Graphviz failed ({said}). Try another format, or a .dot file.")
    return done.stdout


def require_drawable(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise UsageError(f"cannot tell the format of {path}. End its name with {', '.join(FORMATS)}.")
    files.require_writable(path)


def write(dot: Dot, path: Path) -> None:
    """Without Graphviz, the DOT is left beside `path`, and the error says where."""
    kind = path.suffix[1:].lower()
    if kind in ("dot", "gv"):
        return files.write_texts({path: [dot.text]})
    if not shutil.which("dot"):
        files.write_texts({(spare := _spare(path, dot.text)): [dot.text]})
        raise LimitError(f"{MISSING}\nWrote {spare} in place of {path}; any viewer of DOT shows it.")
    try:
        files.write_whole(path, render(dot, kind))
    except OSError as failure:
        raise UsageError(f"cannot write {path}: {failure.strerror}.") from None


def _spare(path: Path, content: str) -> Path:
    """A name that is free, or holds this very text."""

    def is_free(file: Path) -> bool:
        try:
            return not file.is_symlink() and (
                not file.exists() or (file.is_file() and file.read_text("utf-8", "replace") == content)
            )
        except PermissionError:
            return False

    return next(filter(is_free, (path.with_suffix(f".{k}.dot" if k > 1 else ".dot") for k in count(1))))


def picture(dot: Dot, seconds: float) -> Html:
    """It shrinks to fit, and scrolls where it would become too small to read."""
    try:
        svg = render(dot, "svg", seconds).decode(errors="replace")
    except Error as failure:
        return remark(f"No drawing: {failure}")
    svg = re.sub(r'<!--.*?-->|<title>.*?</title>| id="[^"<>]*"(?= class=)', "", svg[svg.index("<svg") :], flags=re.S)
    points = float(found[1]) if (found := re.search(r'width="([\d.]+)pt"', svg)) else 0.0
    style = f'style="min-width:{0.8 * points:.0f}px" role="img" aria-label="drawing"'
    return tag("div", Html(svg.replace("<svg", f"<svg {style}", 1)), class_="scroll drawing")
