"""Reads settings of parameters from TOML, JSON and CSV, and the points of a sweep from CSV.

Titles, headers and remarks are passed over, but never something that could be a misspelt setting.
"""

from __future__ import annotations

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from srn.analysis import values
from srn.analysis.experiments.sheets import Row, Sheet, is_number, is_value, read_text
from srn.errors import UsageError
from srn.statespace.codegen.operations import Value

Resolver = Callable[[str], str]  # gives the model's spelling of a name, or raises the error that offers the nearest

_VALUE_HEADING = re.compile(r"(values?|werte?|valeurs?|valor|valore|waarde)", re.IGNORECASE)
_LABEL_HEADING = re.compile(r"#|id|no\.?|nr\.?|index|row|run|case|scenario|name|label|(unit|comment|note|remark)s?")
_WITH_UNIT = re.compile(r"(\S+?)(?: ?\([^%]*\)| \[[^%]*\])")  # as in `mttf (h)`
_ROWS_TO_HEADER = 100  # a title is shorter than this


def read_settings(path: Path, resolve: Resolver) -> dict[str, Value]:
    """The values in a file, by the names of their parameters."""
    text = read_text(path)
    kind = path.suffix.lower()
    if kind not in (".toml", ".json", ".csv", ".tsv"):
        is_toml = re.search(r"^\s*(?!sep=)\w+ *=", text, re.MULTILINE)
        kind = ".json" if text.lstrip().startswith("{") else ".toml" if is_toml else ".csv"
    if kind in (".csv", ".tsv"):
        return _Table(path, text, resolve).settings()
    try:
        content = tomllib.loads(re.sub("\r\n?", "\n", text)) if kind == ".toml" else _json(text)
        if not isinstance(content, dict):
            raise UsageError('it must map names to values, as in {"mttf": 5000}.')
        if len(content) == 1 and isinstance(inner := next(iter(content.values())), dict):
            content = inner  # a single table, such as [parameters]
        return {resolve(name): values.value(name, given) for name, given in content.items()}
    except (ValueError, RecursionError) as failure:
        advice = 'Numbers have a decimal point, and a formula stands in quotes: "1/480".'
        raise UsageError(f"{path} is not valid {kind[1:].upper()}: {failure}. {advice}") from None
    except UsageError as failure:
        raise UsageError(f"{path}: {failure}") from None


def _json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_distinct)


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise UsageError(f"`{name}` is given twice. Keep one.")
    return dict(pairs)


def read_points(given: Any, resolve: Resolver, measures: Collection[str]) -> list[dict[str, Value]]:
    """The points in a CSV file, or in a collection of mappings. Columns of these `measures` are passed over."""
    if isinstance(given, str | os.PathLike):
        return _Table(Path(given), read_text(Path(given)), resolve).points(measures)
    rows = list(given) if isinstance(given, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
        raise UsageError('`points` is a CSV file, or mappings with the same names, as in [{"load": 8}, {"load": 9}].')
    return [{resolve(name): values.value(name, row[name]) for name in rows[0]} for row in rows]


class _Table:
    """Finds the names and the values in a sheet."""

    def __init__(self, path: Path, text: str, resolve: Resolver) -> None:
        self._resolve = resolve
        self._known = cache(self._spelling)
        self._sheet = Sheet(path, text, lambda cell: bool(self._known(cell)))
        self._rows = self._sheet.rows
        if not self._rows:
            raise UsageError(f"{path} is empty. It needs names of parameters, and their values.")

    def _spelling(self, cell: str) -> str | None:
        with_unit = _WITH_UNIT.fullmatch(cell)
        try:
            return self._resolve(with_unit[1] if with_unit else cell) if cell and not is_number(cell) else None
        except UsageError:
            return None

    def _name(self, row: Row, column: int) -> str:
        if not row.cell(column):
            raise self._sheet.error(row, "a value has no name. Name its parameter, or remove it.")
        try:
            return self._known(row.cell(column)) or self._resolve(row.cell(column))
        except UsageError as failure:
            raise self._sheet.error(row, failure) from None

    def _is_misspelt(self, cell: str) -> bool:
        try:
            self._resolve(cell)
        except UsageError as failure:
            return "Did you mean" in str(failure)
        return False

    def _names_in(self, row: Row) -> list[int]:
        return [column for column, cell in enumerate(row.cells) if self._known(cell)]

    def _require_a_name(self) -> None:
        """Raises if no cell names a parameter, with the one that comes nearest."""
        top = self._rows[:_ROWS_TO_HEADER]
        if any(map(self._names_in, top)):
            return
        if not any(is_number(cell) for row in top for cell in row.cells) and len(top) == 1:
            raise self._sheet.error(top[0], "there are no values. Give each name and each value a cell of its own.")
        words = [(row, k) for row in top for k, cell in enumerate(row.cells) if cell.isidentifier()]
        beside_value = [(row, k) for row, k in words if is_number(row.cell(k + 1))]
        for row, column in [word for word in words if self._is_misspelt(word[0].cells[word[1]])] + beside_value + words:
            self._name(row, column)
        raise UsageError(f"{self._sheet.path} names no parameter. Give each name a cell of its own.")

    def settings(self) -> dict[str, Value]:
        """From a column of names and one of values, or else from a row of names above a row of values."""
        self._require_a_name()
        rows = self._rows
        counts = Counter(column for row in rows for column in self._names_in(row)[:1])
        names = counts.most_common(1)[0][0]
        first = next(k for k, row in enumerate(rows) if self._known(row.cell(names)))
        if counts[names] == 1 and first + 1 < len(rows) and is_value(rows[-1].cell(names)):
            point, *others = self.points(())
            if others:
                advice = "Keep one, or solve them all with `srn sweep --points`."
                raise UsageError(f"{self._sheet.path} has {1 + len(others):,} rows of values. {advice}")
            return point
        header, column = self._value_column(rows[:first], rows[first:], names)
        above = [row for row in rows[:first] if header is None or row.line > header.line]
        body = [row for row in above if self._may_be_setting(row, names, column)] + rows[first:]
        header = header or (rows[first - 1] if first and rows[first - 1].cell(column) else None)
        body = [row for row in body if not self._is_remark(row, names, column, header)]
        self._sheet.learn_decimal_mark(row.cell(column) for row in body)
        found: dict[str, Value] = {}
        for row in body:
            name = self._name(row, names)
            self._require_plain(row, column, header)
            value = self._sheet.value(row, column, name)
            if found.setdefault(name, value) != value:
                raise self._sheet.error(row, f"`{name}` is given twice. Keep one.")
        return found

    def _value_column(self, above: Sequence[Row], body: Sequence[Row], names: int) -> tuple[Row | None, int]:
        """The header that says "value", and that column. Without one, it must be the only column of values."""
        for row in reversed(above):
            for column, cell in enumerate(row.cells):
                if _VALUE_HEADING.fullmatch(cell) and column != names:
                    return row, column
        named = [row for row in body if self._known(row.cell(names))]
        filled = [(row, k) for row in named for k in range(names + 1, len(row.cells)) if is_value(row.cells[k])]
        for row, column in filled:
            if column != filled[0][1]:
                advice = "Head the right column with `value`, and put a number that has a comma in quotes."
                raise self._sheet.error(row, f"there are values in more than one column. {advice}")
        return None, filled[0][1] if filled else names + 1

    def _may_be_setting(self, row: Row, names: int, column: int) -> bool:
        return bool(row.cell(names)) and (is_value(row.cell(column)) or row.cell(column)[:1].isdigit())

    def _is_remark(self, row: Row, names: int, column: int, header: Row | None) -> bool:
        """Whether a row is the heading of a section, or the header once more."""
        name = row.cell(names)
        if self._names_in(row) or (self._known(name.partition(" ")[0]) and is_number(name.partition(" ")[2])):
            return False
        if header and row.cells == header.cells:
            return not is_value(row.cell(column))
        return not row.cell(column) and not re.search(r"[=:;,\t] *[-+.]?\d+[\d.,]*$", name)

    def _require_plain(self, row: Row, column: int, header: Row | None) -> None:
        """Raises if the cells beside a value may change what it means."""
        value, after = row.cell(column), row.cell(column + 1)
        if "%" in row.cells and not value.endswith("%"):
            raise self._sheet.error(row, f"the unit % leaves {value} ambiguous. Write {value}%, or remove the unit.")
        if self._sheet.separator != "," or not (after[:1].isdigit() and is_number(after) and is_number(value)):
            return
        heading = header.cell(column + 1).casefold() if header else ""
        fits = header is not None and len(row.cells) <= len(header.cells) and heading
        is_remarks = re.match("comment|note|remark|descr", heading) or (heading.startswith("unit") and after != "1")
        if not fits or is_remarks:
            raise self._split(row, f"{value},{after}")

    def _split(self, row: Row, number: str) -> UsageError:
        advice = "Write numbers with a decimal point and no commas."
        return self._sheet.error(row, f"{number} is ambiguous, since commas also separate the cells. {advice}")

    def points(self, measures: Collection[str]) -> list[dict[str, Value]]:
        """A point for each row below the header, which is the row that names the most parameters."""
        self._require_a_name()
        header = max(self._rows[:_ROWS_TO_HEADER], key=lambda row: len(self._names_in(row)))
        columns = {column: self._name(header, column) for column in self._names_in(header)}
        for name, count in Counter(columns.values()).items():
            if count > 1:
                raise self._sheet.error(header, f"two columns are named `{name}`. Keep one.")
        body = [row for row in self._rows if row.line > header.line and row.cells != header.cells]
        if body and _are_units([body[0].cell(column) for column in columns]):
            body = body[1:]
        for column, heading in enumerate(header.cells):
            is_measure = heading.removesuffix("_error").partition("[")[0] in measures
            if heading and not (column in columns or is_measure or _LABEL_HEADING.fullmatch(heading.casefold())):
                cells = [row.cell(column) for row in body[:_ROWS_TO_HEADER]]
                if self._is_misspelt(heading) or any(map(is_value, filter(None, cells))):
                    self._name(header, column)
        if not body:
            raise self._sheet.error(header, "no row of values follows the names. Add one for each point.")
        for row in body:
            if self._sheet.separator == "," and len(row.cells) > len(header.cells):
                for column in columns:
                    if column + 1 not in columns and row.cell(column + 1).isdigit():
                        raise self._split(row, ",".join(row.cells[column : column + 2]))
            for column in range(min(columns) + 1, len(row.cells)):
                if is_number(row.cells[column]) and not header.cell(column):
                    advice = "Name it, and write numbers with a decimal point and no commas."
                    raise self._sheet.error(row, f"{row.cells[column]} stands in a column with no name. {advice}")
        self._sheet.learn_decimal_mark(row.cell(column) for row in body for column in columns)
        return [{name: self._sheet.value(row, column, name) for column, name in columns.items()} for row in body]


def _are_units(cells: Sequence[str]) -> bool:
    """Whether the cells below the names are such as `h`, `[1/h]` and `-`."""
    units = all(re.fullmatch(r"[\[(]?(1?/?[^\W\d][^\d%]*|-)?[\])]?", cell) for cell in cells)
    return units and not any(map(is_value, filter(None, cells)))
