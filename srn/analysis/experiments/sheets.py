"""Reads text as spreadsheets save it: any usual encoding and separator, and numbers as any country writes them."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from srn.analysis import values
from srn.errors import UsageError
from srn.statespace.codegen.operations import Value

_LARGEST_FILE = 1 << 26  # bytes: room for the most points that a sweep takes
_SEPARATORS = "\t;|,"  # the comma is last, so that a single column may have decimal commas
_ROWS_TO_JUDGE = 200  # the separator shows within the first rows

_NUMBER = re.compile(r"([-+]?)([.,]?[0-9][0-9.,' ]*?)([eE][-+]?[0-9]{1,4})? ?(%?)")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")  # as 50,000: a decimal mark, or a mark between thousands
_DIGITS = {  # by the decimal mark
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}([{other}' ][0-9]{{3}})+)([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(\d\d|\d{4})")
_PLAIN = str.maketrans("\u2212\u2013\u2019\xa0\u202f\u2009", "--'   ", "\u200b\ufeff")
_TRUTHS = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "yes"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "no"), False),
}


class Row(NamedTuple):
    """The cells of a line that is not empty, and its number as an editor counts."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, in UTF-16, or else in the code page of western Windows."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as failure:
        raise UsageError(f"cannot read {path}: {getattr(failure, 'strerror', failure)}.") from None
    if len(content) > _LARGEST_FILE:
        raise UsageError(f"{path} is too large: a file of parameters may have {_LARGEST_FILE >> 20} MB.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UsageError(f"{path} is a workbook. Save its sheet as CSV, and name that file.")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


class Sheet:
    """The rows of a CSV file. Its separator is the one that sets the most names of parameters in cells of their own."""

    def __init__(self, path: Path, text: str, is_known: Callable[[str], bool]) -> None:
        self.path = path
        self._marks: set[str] = set()

        def merit(separator: str) -> tuple[int, int]:
            rows = islice(_rows(text, separator), _ROWS_TO_JUDGE)
            words = [cell for row in rows for cell in row.cells if cell[:1].isalpha() or cell[:1] == "_"]
            return sum(map(is_known, words)), sum(word.isidentifier() for word in words)

        try:
            stated = re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
            text = text[stated.end() :] if stated else text
            self.separator = stated[1] if stated and stated[1] in _SEPARATORS else max(_SEPARATORS, key=merit)
            self.rows = list(_rows(text, self.separator))
        except csv.Error as failure:
            raise UsageError(f"{path} cannot be read as CSV: {failure}.") from None

    def error(self, row: Row, message: object) -> UsageError:
        return UsageError(f"{self.path}, line {row.line}: {message}")

    def learn_decimal_mark(self, cells: Iterable[str]) -> None:
        """Note the decimal marks of those values that can be read in only one way. They decide for the others."""
        for cell in cells:
            if number := _NUMBER.fullmatch(cell):
                marks = _possible_marks(number)
                if len(marks) == 1:
                    self._marks.update(marks)

    def value(self, row: Row, column: int, name: str) -> Value:
        """What a cell holds: a number, a percentage, a truth value or a constant expression."""
        text = row.cell(column)
        if not text:
            raise self.error(row, f"`{name}` has no value. Give it one.")
        if text.casefold() in _TRUTHS:
            return _TRUTHS[text.casefold()]
        if _DATE.fullmatch(text):
            raise self.error(row, f"`{name}` is {text}, which looks like a date. Format the cell as a number.")
        if re.fullmatch(r"\([0-9.,' ]+\)", text):
            raise self.error(row, f"`{name}` is {text}, which may be negative. Write it without the brackets.")
        if (number := _NUMBER.fullmatch(text)) and (marks := _possible_marks(number)):
            return _number(number, marks[0] if len(marks) == 1 else self._mark_of(number, row, name))
        if "," in self._marks and re.search(r"\d,\d", text):
            advice = "In a list or a formula, write decimal points, and a blank after each comma."
            raise self.error(row, f"`{name}` is {text:.60}, in a file with decimal commas. {advice}")
        try:
            return values.value(name, text.removeprefix("="))
        except UsageError:
            advice = "Write a number with no unit, a truth value, a list in quotes, or a formula such as 1/480."
            raise self.error(row, f"`{name}` cannot be {text[:60]!r}. {advice}") from None

    def _mark_of(self, number: re.Match[str], row: Row, name: str) -> str:
        """The decimal mark of a number that either mark fits. Semicolons suggest a country of decimal commas."""
        doubtful = _EITHER_WAY.fullmatch(number[2])
        if not doubtful:
            return "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if doubtful[1] == "." and not self._marks and self.separator != ";":
            return "."
        whole, small = number[2].replace(doubtful[1], ""), number[2].replace(",", ".")
        cause = f"its `{doubtful[1]}` may be a decimal mark or may separate thousands"
        raise self.error(row, f"`{name}` is {number[0]}, which is ambiguous: {cause}. Write {whole} or {small}0.")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell holds something that a parameter could be, and not just words."""
    if is_number(cell) or cell.casefold() in _TRUTHS:
        return True
    try:
        values.value("", cell.removeprefix("="))
    except UsageError:
        return False
    return True


def _rows(text: str, separator: str) -> Iterable[Row]:
    """The rows that hold something, but for comments, which start with `#`."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    for raw in reader:
        cells = [cell.translate(_PLAIN).strip().strip("'\x1a") for cell in raw]
        first = next(filter(None, cells), "")
        if first and not re.match(r"#(?!$|[A-Z/0]+[!?]|N/A|#+$)", first):  # `#REF!` is a spreadsheet's error
            yield Row(reader.line_num, cells)


def _possible_marks(number: re.Match[str]) -> list[str]:
    """The decimal marks with which these digits make a number. One with an exponent has no thousands."""
    marks = [mark for mark, digits in _DIGITS.items() if digits.fullmatch(number[2])]
    if number[3] and (doubtful := _EITHER_WAY.fullmatch(number[2])):
        return [doubtful[1]]
    return marks


def _number(number: re.Match[str], mark: str) -> float:
    """A percentage moves the exponent, so that 99.9% is the very double that 0.999 is."""
    sign, digits, exponent, percent = number.groups()
    plain = re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
    return float(f"{sign}{plain}e{int(exponent[1:] if exponent else 0) - (2 if percent else 0)}")
