"""A table of the partial results that some pieces can give together: a column for each, and a row for each case."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from srn.runtime.native.kernel import F64, I64
from srn.statespace.reductions.combining.evaluation import distinct_rows
from srn.statespace.reductions.combining.nodes import Node
from srn.statespace.reductions.combining.work import CALL, PASS, Work


@dataclass
class _Bundle:
    """Columns that are stored by their own distinct rows. A piece that many others meet then costs one column."""

    codes: I64  # for each row of the table, the row here
    columns: dict[Node, F64]
    is_minimal: bool = True

    def minimise(self) -> None:
        """Merge the rows that differed only in columns which are gone."""
        cases = np.column_stack(list(self.columns.values()))
        classes: dict[bytes, int] = {}
        renamed = np.array([classes.setdefault(case.tobytes(), len(classes)) for case in cases])
        if len(classes) < len(cases):
            rows, _ = distinct_rows([renamed])
            self.columns = {node: values[rows] for node, values in self.columns.items()}
            self.codes = renamed[self.codes]
        self.is_minimal = True


class Frontier:
    def __init__(self, columns: dict[Node, F64], rows: int, work: Work) -> None:
        self.rows = rows
        self._work = work
        self._bundles = [_Bundle(np.arange(rows), columns, is_minimal=False)]
        self._fresh: dict[Node, F64] = {}

    def __getitem__(self, node: Node) -> F64:
        self._work.spend(PASS * self.rows)
        if node in self._fresh:
            return self._fresh[node]
        bundle = self._holder(node)
        return bundle.columns[node][bundle.codes]

    def __setitem__(self, node: Node, values: F64) -> None:
        self._fresh[node] = values
        self._work.hold(self.rows, len(self._bundles) + len(self._fresh))

    def __delitem__(self, node: Node) -> None:
        if self._fresh.pop(node, None) is None:
            bundle = self._holder(node)
            del bundle.columns[node]
            bundle.is_minimal = False

    def _holder(self, node: Node) -> _Bundle:
        return next(bundle for bundle in self._bundles if node in bundle.columns)

    def multiply(self, other: Frontier) -> None:
        """Pair each row with each of the other table's. Row `j * rows + i` is this one's `i` and the other's `j`."""
        cells = self.rows * other.rows
        self._work.hold(cells, len(self._bundles) + len(other._bundles))
        self._work.spend(cells * (1 + PASS * (len(self._bundles) + len(other._bundles) - 2)))
        for bundle in self._bundles:
            bundle.codes = np.tile(bundle.codes, other.rows)
        for bundle in other._bundles:
            bundle.codes = np.repeat(bundle.codes, self.rows)
        self._bundles += other._bundles
        self.rows = cells

    def merge_rows(self) -> I64:
        """Keep one of each class of equal rows, and return the new row of each old one."""
        self._bundles = [bundle for bundle in self._bundles if bundle.columns]
        for bundle in self._bundles:
            if not bundle.is_minimal:
                cases = len(next(iter(bundle.columns.values())))
                self._work.spend(len(bundle.columns) * (CALL * PASS + cases * PASS))
                bundle.minimise()
        for node, values in self._fresh.items():
            distinct, codes = _coded(values)
            self._bundles.append(_Bundle(codes, {node: distinct}))
        self._fresh = {}
        rows, classes = distinct_rows([bundle.codes for bundle in self._bundles])
        for bundle in self._bundles:
            bundle.codes = bundle.codes[rows]
        self.rows = len(rows)
        return classes


def _coded(values: F64) -> tuple[F64, I64]:
    """Distinct values in ascending order, and where each value is among them. Close whole numbers need no sorting."""
    low, high = float(values.min()), float(values.max())
    if high - low <= 2 * len(values) and max(-low, high) < 2.0**52 and (np.floor(values) == values).all():
        return np.arange(low, high + 1), (values - low).astype(np.int64)
    return np.unique(values, return_inverse=True)
