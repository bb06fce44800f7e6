"""Writes the generator of a net's chain in the Matrix Market format, and its markings as CSV."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from srn.analysis.solve.chain import TangibleChain
from srn.analysis.solve.request import Request
from srn.results.values import csv_rows

_BLOCK = 1 << 16  # lines made at a time; empirical, and trades memory against the cost of each write


def write(request: Request, path: Path) -> tuple[dict[Path, Iterable[str]], Sequence[str]]:
    chain = request.chain()
    return {path: _entries(chain.generator.tocoo()), path.with_suffix(".markings.csv"): _markings(chain)}, ()


def write_markings(request: Request, path: Path) -> tuple[dict[Path, Iterable[str]], Sequence[str]]:
    return {path: _markings(request.chain())}, ()


def _entries(q: Any) -> Iterator[str]:
    """The text of a scipy matrix in coordinate form. The format counts rows and columns from 1."""
    yield "%%MatrixMarket matrix coordinate real general\n"
    yield "% The generator of a Markov chain: entry (i, j) is the rate from marking i to marking j.\n"
    yield f"{q.shape[0]} {q.shape[1]} {q.nnz}\n"
    for at in range(0, q.nnz, _BLOCK):
        entries = zip(*(column[at : at + _BLOCK].tolist() for column in (q.row, q.col, q.data)), strict=True)
        yield "".join(f"{i + 1} {j + 1} {rate!r}\n" for i, j, rate in entries)


def _markings(chain: TangibleChain) -> Iterator[str]:
    """A line for each row of the generator, in the same order."""
    yield csv_rows([[*chain.places, "initial probability"]])
    markings, initial = chain.markings, chain.initial
    for at in range(0, len(markings), _BLOCK):
        rows = zip(markings[at : at + _BLOCK].tolist(), initial[at : at + _BLOCK].tolist(), strict=True)
        yield "".join(",".join(map(repr, [*marking, probability])) + "\n" for marking, probability in rows)
