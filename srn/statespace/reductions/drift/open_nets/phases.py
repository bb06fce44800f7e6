"""Numbers the phases of a net, which are the counts of its bounded places, with one number for each orbit."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from srn.statespace.orbits import Symmetry

Gains = tuple[tuple[int, float], ...]


class Phases:
    """A phase is a marking with no tokens in the `open_places`. Exchanges that would move those are not used."""

    def __init__(self, symmetry: Symmetry, open_places: Collection[int]) -> None:
        row, self._open = symmetry.row, open_places
        classes = [each for each in symmetry.classes if not any(p in open_places for p in row[each.start : each.end])]
        self._symmetry = Symmetry(row, tuple(classes))
        outer = [a for a in classes if not any(b.level < a.level and b.start <= a.start < b.end for b in classes)]
        self._blocks = [[row[at : at + each.size] for at in range(each.start, each.end, each.size)] for each in outer]
        self._block_of = {place: block for blocks in self._blocks for block in blocks for place in block}
        self.markings: list[tuple[float, ...]] = []
        self._numbers: dict[tuple[float, ...], int] = {}
        self._twins: dict[int, dict[int, int]] = {}
        self._after: dict[tuple[int, Gains], int] = {}

    def of(self, marking: Sequence[float]) -> tuple[float, ...]:
        counts = list(marking)
        for place in self._open:
            counts[place] = 0.0
        if self._blocks:
            return tuple([counts[place] for place in self._symmetry.sorting(counts)])
        return tuple(counts)

    def find(self, marking: Sequence[float]) -> int:
        """The number of its phase, or -1 if the net cannot reach that."""
        return self._numbers.get(self.of(marking), -1)

    def number(self, marking: Sequence[float]) -> int:
        phase = self.of(marking)
        if phase not in self._numbers:
            self._numbers[phase] = len(self.markings)
            self.markings.append(phase)
        return self._numbers[phase]

    def is_symmetric(self, marking: Sequence[float]) -> bool:
        moves = (move for each in self._symmetry.classes for move in self._symmetry.generators(each))
        return all(marking[source] == marking[target] for move in moves for source, target in move.items())

    def after(self, number: int, gains: Gains) -> int:
        """The phase that these gains lead to. A change within one block has the same effect in any equal block."""
        if not gains:
            return number
        if self._blocks and len({id(self._block_of[place]) for place, _ in gains if place in self._block_of}) == 1:
            twins = self._first_twins(number)
            gains = tuple([(twins.get(place, place), gain) for place, gain in gains])
        if (number, gains) not in self._after:
            counts = list(self.markings[number])
            for place, gain in gains:
                counts[place] += gain
            self._after[number, gains] = self.number(counts)
        return self._after[number, gains]

    def _first_twins(self, number: int) -> dict[int, int]:
        """For each place of a block, the same place of the first block that holds the same counts."""
        if number not in self._twins:
            phase, twins = self.markings[number], self._twins.setdefault(number, {})
            for blocks in self._blocks:
                first: dict[tuple[float, ...], tuple[int, ...]] = {}
                for block in blocks:
                    twins.update(zip(block, first.setdefault(tuple([phase[p] for p in block]), block), strict=True))
        return self._twins[number]
