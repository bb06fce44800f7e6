"""Finds the classes of a circuit: the blocks of places that can be exchanged, and the classes inside those.

A node whose colour no other has cannot move. Without such nodes the circuit falls apart, and parts of like colours
are candidates for a class. Inside one part the same step is taken again, which finds the servers of each rack. Where
members act on one another in pairs, nothing falls apart. The blocks are then grown from the nodes of one colour.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from srn.statespace.orbits import NO_SYMMETRY, Class, Symmetry
from srn.statespace.reductions.symmetry.circuit import Circuit
from srn.statespace.reductions.symmetry.colours import refined_colours

_MOST_SEEDS = 4  # colours from which blocks are grown; each is one more way to read the indices of a family


def find_symmetry(circuit: Circuit) -> Symmetry:
    """Exchanges that are proved to keep the circuit. It has no classes if none is found."""
    colours = refined_colours(circuit)
    if colours is None:
        return NO_SYMMETRY
    found = _Search(circuit, colours).arrange(range(len(colours)))
    return found if found.classes else NO_SYMMETRY


def is_kept(circuit: Circuit, symmetry: Symmetry, classes: Iterable[Class]) -> bool:
    """Whether every exchange of the blocks of these classes maps the circuit onto itself."""
    return all(circuit.keeps(moved) for each in classes for moved in symmetry.generators(each))


class _Search:
    def __init__(self, circuit: Circuit, colours: Sequence[int]) -> None:
        self._circuit, self._colours = circuit, colours
        self._links: list[list[tuple[int, tuple[int, bool]]]] = [[] for _ in colours]  # each with what kind it is
        for node, users in enumerate(circuit.users):
            for user, position in users:
                self._links[node].append((user, (position, True)))
                self._links[user].append((node, (position, False)))

    def arrange(self, nodes: Iterable[int]) -> Symmetry:
        """The places among these nodes in a row, with its classes. Like sets of nodes give rows in like order."""
        cells = self._cells(nodes)
        unmoved = [cell[0] for cell in cells.values() if len(cell) == 1]
        alike: dict[int, list[list[int]]] = defaultdict(list)
        for part in self._connected({node for cell in cells.values() if len(cell) > 1 for node in cell}):
            alike[sum(self._colours[node] for node in part)].append(part)
        rows = [self._in_a_row(unmoved)]
        for _, parts in sorted(alike.items()):
            rows.append(self._as_class(parts) if len(parts) > 1 else self._untangled(parts[0]))
        return _joined(rows)

    def _cells(self, nodes: Iterable[int]) -> dict[int, list[int]]:
        """The nodes of each colour, in order."""
        cells: dict[int, list[int]] = defaultdict(list)
        for node in sorted(nodes):
            cells[self._colours[node]].append(node)
        return dict(sorted(cells.items()))

    def _in_a_row(self, nodes: Iterable[int]) -> Symmetry:
        places = (node for node in nodes if node < self._circuit.places)
        return Symmetry(tuple(sorted(places, key=lambda place: (self._colours[place], place))))

    def _connected(self, nodes: set[int]) -> Iterator[list[int]]:
        """The connected parts that hold a place. The set is used up."""
        for place in sorted(node for node in nodes if node < self._circuit.places):
            if place in nodes:
                nodes.remove(place)
                part = [place]
                for node in part:
                    found = nodes.intersection(other for other, _ in self._links[node])
                    nodes -= found
                    part += found
                yield part

    def _as_class(self, blocks: Sequence[Sequence[int]]) -> Symmetry:
        """The blocks side by side, as a class if that can be proved, and in any case with the classes inside them."""
        rows = [self.arrange(block) for block in blocks]
        joined, size = _joined(rows), len(rows[0].row)
        if not size or any((len(each.row), each.classes) != (size, rows[0].classes) for each in rows):
            return joined
        outer = Class(0, len(rows), size)
        if self._circuit.is_idle(next(joined.generators(outer))) or not is_kept(self._circuit, joined, [outer]):
            return joined
        return Symmetry(joined.row, (*(each._replace(level=each.level + 1) for each in joined.classes), outer))

    def _untangled(self, part: Sequence[int]) -> Symmetry:
        """The best that comes of growing blocks from each colour, the rarest first, in a part that is connected."""
        cells = self._cells(part)
        best, untried = self._in_a_row(part), sorted(cells, key=lambda colour: len(cells[colour]))
        for _ in range(_MOST_SEEDS):
            if not untried:
                break
            seeds = cells[untried[0]]
            owners = self._grown(cells, seeds)
            untried = [each for each in untried if len(cells[each]) != len(seeds) or cells[each][0] not in owners]
            blocks: dict[int, list[int]] = {seed: [] for seed in seeds}
            for node, seed in owners.items():
                blocks[seed].append(node)
            rest = self.arrange(node for node in part if node not in owners)
            found = _joined([self._as_class(list(blocks.values())), rest])
            best = max(best, found, key=lambda symmetry: symmetry.log_order)
            if any(each.level == 0 and each.blocks == len(seeds) for each in found.classes) and len(owners) == len(
                part
            ):
                break
        return best

    def _grown(self, cells: Mapping[int, Sequence[int]], seeds: Sequence[int]) -> dict[int, int]:
        """The seed that owns each node. A colour is taken over if each node of it has one like link to those owned."""
        owners = {seed: seed for seed in seeds}
        owned = [seeds]
        inside = {node for cell in cells.values() for node in cell}
        for cell in owned:
            reached: dict[tuple[int, tuple[int, bool]], list[tuple[int, int]]] = defaultdict(list)
            for node in cell:
                for other, kind in self._links[node]:
                    if other in inside and other not in owners:
                        reached[self._colours[other], kind].append((other, owners[node]))
            for (colour, _), links in sorted(reached.items()):
                if links[0][0] not in owners and len(links) == len(dict(links)) == len(cells[colour]):
                    owners.update(links)
                    owned.append(cells[colour])
        return owners


def _joined(parts: Iterable[Symmetry]) -> Symmetry:
    row: list[int] = []
    classes: list[Class] = []
    for part in parts:
        classes += [each._replace(start=each.start + len(row)) for each in part.classes]
        row += part.row
    return Symmetry(tuple(row), tuple(classes))
