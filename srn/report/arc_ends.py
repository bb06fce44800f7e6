"""Leads the arcs of a laid out net from the sides of its nodes to their symbols.

A node holds a symbol with text above and below. Graphviz keeps other arcs out of a node, but takes the node's own arcs
straight through its text. So the net is laid out with arcs that stop at the sides of the nodes, level with the symbol.
Here they are fanned out, and lengthened along the row of the symbol, where there is no text. The label of an arc
is moved aside if any arc runs through it.
"""

from __future__ import annotations

import html
import json
import math
import re
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

PORT = "row"  # the cell of a node's label that holds the symbol, and is as wide as the node

# In points.
_RADIUS = 16.6  # of a place
_FAN, _GAP = 24.0, 9.0  # the most that the arcs on one side of a symbol spread, in all and between neighbours
_ARROW = 7.0  # the length of an arrowhead; the other kinds are given by their names
_ARROWS = {"normalnormal": 14.0, "odot": 7.2}
_LETTER, _LINE = 5.6, 10.0  # of an arc's label
_MOVES = sorted((complex(x, y) for x in range(-16, 17, 2) for y in range(-12, 13, 2)), key=abs)  # that it may make


class _Arc:
    """A row of Bézier curves, and the tips of its arrowheads. An end is 0 for the tail and -1 for the head."""

    def __init__(self, edge: dict[str, Any]) -> None:
        self.edge = edge
        self.points: list[complex] = []
        self.tips: dict[int, complex] = {}
        for word in edge["pos"].split():
            *kind, x, y = word.split(",")
            if kind:
                self.tips[0 if kind == ["s"] else -1] = complex(float(x), float(y))
            else:
                self.points.append(complex(float(x), float(y)))

    def stop(self, end: int) -> complex:
        return self.tips.get(end, self.points[end])

    def rise(self, end: int) -> float:
        """How steeply it leaves that end, which orders the arcs on one side so that they do not cross there."""
        far = self.points[3 if end == 0 else -4] - self.stop(end)
        return math.atan2(far.imag, abs(far.real))

    def lead(self, end: int, shift: float, target: complex) -> None:
        """Move an end up by `shift`, and go on from there to `target`."""
        points = self.points if end else self.points[::-1]
        last = self.stop(end) + 1j * shift
        if end in self.tips:
            length = _ARROWS.get(self.edge.get("arrowhead", ""), _ARROW) if end else _ARROW
            self.tips[end] = target
            target += math.copysign(length, last.real - target.real)
        if (last.real - target.real) * (points[-1].real - target.real) < 0:  # the arrowhead reaches out of the node
            last = target
        points[-2] += last - points[-1]
        points[-1] = last
        points += [last, target, target]
        self.points = points if end else points[::-1]

    def course(self) -> NDArray[np.complex128]:
        """Points along it, about two points of type apart."""
        pieces = []
        for k in range(0, len(self.points) - 1, 3):
            a, b, c, d = self.points[k : k + 4]
            t = np.linspace(0, 1, 2 + int(abs(b - a) + abs(c - b) + abs(d - c)) // 2)
            pieces.append((1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * b + t * c) + t**3 * d)
        return np.concatenate(pieces)

    def text(self) -> str:
        tips = [(("e,", "s,")[end == 0], tip) for end, tip in sorted(self.tips.items(), reverse=True)]
        return " ".join(f"{kind}{p.real:.2f},{p.imag:.2f}" for kind, p in [*tips, *(("", p) for p in self.points)])


def lengthened(output: str) -> str:
    """DOT with every position given, from what `dot -Tjson0 -Tdot` has written."""
    layout, length = json.JSONDecoder(strict=False).raw_decode(output)
    nodes = {node["_gvid"]: node for node in layout.get("objects", ()) if "pos" in node}
    arcs = [_Arc(edge) for edge in layout.get("edges", ()) if "pos" in edge]
    sides: dict[tuple[int, float], list[tuple[_Arc, int]]] = defaultdict(list)
    for arc in arcs:
        for end, name in ((0, "tail"), (-1, "head")):
            if arc.edge.get(f"{name}port") == PORT:
                side = math.copysign(1, arc.stop(end).real - _centre(nodes[arc.edge[name]]).real)
                sides[arc.edge[name], side].append((arc, end))
    for ends in sides.values():
        ends.sort(key=lambda each: each[0].rise(each[1]))
    for (number, side), ends in sides.items():
        node, gap = nodes[number], min(_GAP, _FAN / max(1, len(ends) - 1))
        for k, (arc, end) in enumerate(ends):
            shift = gap * (k - (len(ends) - 1) / 2)
            bar = re.search(r'port="bar"[^<>]* width="(\d+)"', node["label"])
            reach = int(bar[1]) / 2 if bar else math.sqrt(_RADIUS**2 - shift**2)
            arc.lead(end, shift, _centre(node) + complex(side * reach, shift))
    new = defaultdict(list)  # two arcs may have had the same course
    course = np.concatenate([np.zeros(0, complex), *(arc.course() for arc in arcs)])
    for arc in arcs:
        new["pos", arc.edge["pos"]].append(arc.text())
        if "lp" in arc.edge:
            new["lp", arc.edge["lp"]].append(_clear_place(arc.edge, course))

    def replaced(found: re.Match[str]) -> str:
        texts = new.get((found[1], re.sub(r"\\\r?\n", "", found[2])))
        return f'{found[1]}="{texts.pop(0)}"' if texts else found[0]

    body = re.sub(r'(?:(?<=\t)|(?<=\t\[))(pos|lp)="([^"]*)"', replaced, output[length:])  # no model's text has a tab
    return body[: body.rindex("}")] + "".join(_circle(node) for node in nodes.values()) + "}"


def _circle(node: dict[str, Any]) -> str:
    """A line that gives a place its size again, since Graphviz has written that of the whole node in its place."""
    size = 0.38 if node.get("peripheries") == "2" else 0.46
    name = node["name"].replace('"', '\\"')
    return f'"{name}" [width={size}, height={size}]\n' if node.get("shape") == "circle" else ""


def _clear_place(edge: dict[str, Any], course: NDArray[np.complex128]) -> str:
    """The nearest place for an arc's label that no point of `course` lies in, or else the place that it has."""
    lines = [html.unescape(line) for line in edge["label"].split("<br/>")]
    width, height = 1 + _LETTER * max(map(len, lines)) / 2, _LINE * len(lines) / 2
    centre = complex(*map(float, edge["lp"].split(",")))
    near = course[abs(course - centre) < width + height + abs(_MOVES[-1])] - centre
    free = (by for by in _MOVES if not np.any((abs(near.real - by.real) < width) & (abs(near.imag - by.imag) < height)))
    centre += next(free, 0)
    return f"{centre.real:.2f},{centre.imag:.2f}"


def _centre(node: dict[str, Any]) -> complex:
    return complex(*map(float, node["pos"].split(",")))
