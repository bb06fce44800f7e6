"""Keeps a sweep in a plain CSV file that grows by whole rows, so that a run that was killed can be resumed.

What the CSV cannot say lies beside it in the resume file, FILE.resume, with a JSON object to a line. The first line is
the heading: the version of the format, and the fingerprint of the request. Each later one is an entry, with what else
is known of one row. An entry is written before its row, so a row that is whole never lacks it.
"""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from srn.analysis.solve.request import Request, Settings
from srn.errors import Error, LimitError, ModelError, UsageError
from srn.results.records import Sweep
from srn.results.values import Estimate, Point, csv_rows, natural
from srn.runtime import files

FORMAT = 1

# The parts of a fingerprint, and what a file was made from if that part differs.
_MISMATCHES = {
    "model": "another model",
    "parameters": "other parameters",
    "measures": "other measures",
    "options": "other options",
}
_FIRST_LINE = 2  # of the rows, as an editor counts: the header is line 1

_Entry = dict[str, Any]


class SweepFile:
    """The two files of a sweep. `sweep` is the caller's, who adds to it each point that was read or appended."""

    def __init__(self, path: Path, request: Request, sweep: Sweep) -> None:
        self._path = path
        self._resume_path = path.with_name(f"{path.name}.resume")
        self._request = request
        self._sweep = sweep
        self._heading = {"format": FORMAT, **request.fingerprint(sweep.parameters)}
        self._open: list[BinaryIO] = []  # the resume file and the CSV, in the order of writing
        files.require_writable(path)

    def close(self) -> None:
        for file in self._open:
            file.close()

    def append(self, point: Point) -> None:
        """Write the point that comes next in the sweep. An older file stays as it is until the first call."""
        if not self._open:
            self._begin()
        for file, line in zip(self._open, (_entry_line(len(self._sweep), point), self._row(point)), strict=True):
            file.write(line.encode())
            file.flush()

    def _begin(self) -> None:
        """Write both files anew with the points so far, which drops any torn last line, and open them to append."""
        rows = [csv_rows([self._sweep.columns]), *map(self._row, self._sweep)]
        entries = [_entry_line(number, point) for number, point in enumerate(self._sweep)]
        if not self._sweep:
            files.keep_backup(self._path)
        # The rows go first: old rows must never lie beside a new fingerprint.
        files.write_whole(self._path, "".join(rows).encode())
        files.write_whole(self._resume_path, "".join([json.dumps(self._heading), "\n", *entries]).encode())
        self._open = [self._resume_path.open("ab"), self._path.open("ab")]

    def _row(self, point: Point) -> str:
        return csv_rows([self._sweep._row(point)])

    def read(self, grid: Sequence[Settings]) -> list[Point]:
        """The points that an earlier run finished. They must be the first of this grid, for this very request."""
        rows = self._read_rows()
        if not rows:
            return []
        if len(rows) > len(grid):
            raise self._refusal("it has more rows than this grid")
        entries = self._read_entries()
        points = [
            self._point(number, grid[number], cells, (entries or {}).get(number, {}))
            for number, cells in enumerate(rows)
        ]
        if entries is None:
            self._confirm(grid, points)
        return points

    def _read_rows(self) -> list[list[str]]:
        """The cells of each row below the header. A file that is missing or blank has no rows."""
        header, *rows = list(csv.reader(self._whole_lines(self._path))) or [[]]
        if (header or rows) and csv_rows([header]) != csv_rows([self._sweep.columns]):
            raise self._refusal("it has other columns than this sweep")
        return [row for row in rows if row]

    def _read_entries(self) -> dict[int, _Entry] | None:
        """The entries by the number of their row, or None if the resume file is missing or damaged."""
        with suppress(ValueError, KeyError, TypeError):
            heading, *entries = map(json.loads, self._whole_lines(self._resume_path))
            if heading["format"] > FORMAT:
                raise self._refusal("a later version of srn wrote it")
            for key, other in _MISMATCHES.items():
                if heading[key] != self._heading[key]:
                    raise self._refusal(f"it was made from {other}")
            return {entry["row"]: entry for entry in entries}
        return None

    def _whole_lines(self, path: Path) -> io.StringIO:
        """The text up to its last line break. A spreadsheet may have added a byte order mark and changed the breaks."""
        try:
            content = path.read_bytes() if os.path.lexists(path) else b""
            return io.StringIO(content[: content.rfind(b"\n") + 1].decode("utf-8-sig"), newline=None)
        except (OSError, UnicodeDecodeError):
            raise self._refusal(f"{path.name} cannot be read as UTF-8 text") from None

    def _point(self, number: int, at: Settings, cells: Sequence[str], entry: _Entry) -> Point:
        """The point that a row and its entry hold, which must lie `at` these settings."""
        parameters = {name: natural(value) for name, value in at.items()}
        try:
            stored = [json.loads(cell.lower().replace("inf", "Infinity")) for cell in cells[: len(at)]]
            measures = _estimates(self._sweep.measures, cells[len(at) :], entry)
        except ValueError:
            raise self._refusal(f"its line {_FIRST_LINE + number} is damaged") from None
        if stored != list(parameters.values()):
            raise self._refusal(f"its line {_FIRST_LINE + number} is for another grid")
        failure: Error | None = None
        if "failure" in entry or (self._sweep.measures and not measures):
            kind = LimitError if entry.get("limit") else ModelError
            failure = kind(entry.get("failure", "it failed in an earlier run."))
        warnings = tuple(entry.get("warnings", ()))
        return Point(parameters, measures, warnings=warnings, failure=failure, notes=tuple(entry.get("notes", ())))

    def _confirm(self, grid: Sequence[Settings], points: Sequence[Point]) -> None:
        """With no fingerprint to go by, solve the first and the last stored point again, and compare."""
        for number in {0, len(points) - 1}:
            stored = points[number].measures
            again = self._request.point(grid[number]).measures
            if stored.keys() != again.keys() or not all(_agree(stored[name], again[name]) for name in stored):
                raise self._refusal(f"its line {_FIRST_LINE + number} was made from another model or other settings")

    def _refusal(self, reason: str) -> UsageError:
        return UsageError(f"cannot resume {self._path}: {reason}. Name another file, or drop --resume to replace it.")


def _entry_line(number: int, point: Point) -> str:
    """The line of the resume file for a point, or nothing if its row says all."""
    extras: _Entry = {}
    if point.failure:
        extras |= {"failure": str(point.failure), "limit": isinstance(point.failure, LimitError)}
    if certified := [name for name, estimate in point.measures.items() if estimate.certified]:
        extras["certified"] = certified
    if point.notes:
        extras["notes"] = point.notes
    if not (point.warnings or extras):
        return ""
    return json.dumps({"row": number, "warnings": point.warnings, **extras}) + "\n"


def _estimates(names: Sequence[str], cells: Sequence[str], entry: _Entry) -> dict[str, Estimate]:
    """Read the cells of all the values, followed by those of all the errors. A measure with no value is left out."""
    values, errors = cells[: len(names)], cells[len(names) :]
    return {
        name: Estimate(float(value), float(error), "stored", name in entry.get("certified", ()))
        for name, value, error in zip(names, values, errors, strict=True)
        if value
    }


def _agree(a: Estimate, b: Estimate) -> bool:
    """Whether both can be right. Two infinite values are equal, but have no difference."""
    return a.value == b.value or abs(a.value - b.value) <= a.error + b.error
