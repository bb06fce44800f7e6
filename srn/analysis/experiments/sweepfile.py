"""The file of a sweep: plain CSV that grows by whole rows, so that a run that was killed can be resumed.

What the CSV cannot say lies beside it in FILE.resume, a JSON object to a line. The first line holds the format's
version and the task's fingerprint. Each later one holds what else is known of a row, and is written before it.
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


class SweepFile:
    def __init__(self, path: Path, request: Request, sweep: Sweep) -> None:
        self._path, self._notes_path = path, path.with_name(f"{path.name}.resume")
        self._request, self._sweep = request, sweep
        self._heading = {"format": FORMAT, **request.fingerprint(sweep.parameters)}
        self._open: list[BinaryIO] = []
        files.require_writable(path)

    def close(self) -> None:
        for file in self._open:
            file.close()

    def append(self, point: Point) -> None:
        """The sweep must hold the points before this one. An older file stays as it is until the first call."""
        if not self._open:
            self._begin()
        for file, text in zip(self._open, (self._note(len(self._sweep), point), self._row(point)), strict=True):
            file.write(text.encode())
            file.flush()

    def _begin(self) -> None:
        notes = [json.dumps(self._heading) + "\n", *(self._note(*pair) for pair in enumerate(self._sweep))]
        rows = [csv_rows([self._sweep.columns]), *map(self._row, self._sweep)]
        # The rows go first: old rows must never lie beside a new fingerprint.
        for path, lines in ((self._path, rows), (self._notes_path, notes)):
            files.write_whole(path, "".join(lines).encode())
        self._open = [self._notes_path.open("ab"), self._path.open("ab")]

    def _row(self, point: Point) -> str:
        return csv_rows([self._sweep._row(point)])

    def _note(self, row: int, point: Point) -> str:
        note: dict[str, Any] = {"row": row, "warnings": point.warnings}
        if point.failure:
            note |= {"failure": str(point.failure), "limit": isinstance(point.failure, LimitError)}
        if certified := [name for name, estimate in point.measures.items() if estimate.certified]:
            note["certified"] = certified
        if point.notes:
            note["notes"] = point.notes
        return json.dumps(note) + "\n" if point.warnings or len(note) > 2 else ""

    def _refusal(self, reason: str) -> UsageError:
        return UsageError(f"cannot resume {self._path}: {reason}. Name another file, or drop --resume to replace it.")

    def read(self, grid: Sequence[Settings]) -> list[Point]:
        """The points that an earlier run finished."""
        header, *rows = list(csv.reader(self._whole_lines(self._path))) or [[]]
        if not (header or rows):
            return []
        if csv_rows([header]) != csv_rows([self._sweep.columns]):
            raise self._refusal("it has other columns than this sweep")
        rows = list(filter(None, rows))
        if len(rows) > len(grid):
            raise self._refusal("it has more rows than this grid")
        notes = self._read_notes() if rows else {}
        points = [
            self._point(number, *pair, (notes or {}).get(number, {}))
            for number, pair in enumerate(zip(grid, rows, strict=False))
        ]
        if notes is None:
            self._confirm(grid, points)
        return points

    def _whole_lines(self, path: Path) -> io.StringIO:
        try:
            content = path.read_bytes() if os.path.lexists(path) else b""
            return io.StringIO(content[: content.rfind(b"\n") + 1].decode("utf-8-sig"), newline=None)
        except (OSError, UnicodeDecodeError):
            raise self._refusal(f"{path.name} cannot be read as UTF-8 text") from None

    def _read_notes(self) -> dict[int, dict[str, Any]] | None:
        """None if they are missing or damaged."""
        with suppress(ValueError, KeyError, TypeError):
            heading, *notes = map(json.loads, self._whole_lines(self._notes_path))
            if heading["format"] > FORMAT:
                raise self._refusal("a later version of srn wrote it")
            for key, what in (
                ("model", "another model"),
                *((key, f"other {key}") for key in ("parameters", "measures", "options")),
            ):
                if heading[key] != self._heading[key]:
                    raise self._refusal(f"it was made from {what}")
            return {note["row"]: note for note in notes}
        return None

    def _point(self, number: int, at: Settings, cells: list[str], note: dict[str, Any]) -> Point:
        parameters, names = {name: natural(value) for name, value in at.items()}, self._sweep.measures
        try:
            stored = [json.loads(cell.lower().replace("inf", "Infinity")) for cell in cells[: len(at)]]
            values, errors = cells[len(at) : len(at) + len(names)], cells[len(at) + len(names) :]
            measures = {
                n: Estimate(float(v), float(e), "stored", n in note.get("certified", ()))
                for n, v, e in zip(names, values, errors, strict=True)
                if v
            }
        except ValueError:
            raise self._refusal(f"its line {number + 2} is damaged") from None
        if stored != list(parameters.values()):
            raise self._refusal(f"its line {number + 2} is for another grid")
        failure: Error | None = None
        if "failure" in note or (names and not measures):
            failure = (LimitError if note.get("limit") else ModelError)(
                note.get("failure", "it failed in an earlier run.")
            )
        warnings, notes = tuple(note.get("warnings", ())), tuple(note.get("notes", ()))
        return Point(parameters, measures, warnings=warnings, failure=failure, notes=notes)

    def _confirm(self, grid: Sequence[Settings], points: Sequence[Point]) -> None:
        """With no fingerprint to go by, solve the first and the last stored point again."""
        for number in {0, len(points) - 1}:
            stored, again = points[number].measures, self._request.point(grid[number]).measures
            same = stored.keys() == again.keys() and all(
                e.value == again[name].value or abs(e.value - again[name].value) <= e.error + again[name].error
                for name, e in stored.items()
            )
            if not same:
                raise self._refusal(f"its line {number + 2} was made from another model or other settings")
