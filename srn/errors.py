"""The exceptions that srn raises. `ToleranceError` holds a result, and so is defined beside it, in `results`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

_Refusal = TypeVar("_Refusal", bound=Exception)

_SIMILARITY = 0.6  # difflib's own default for a close match


class Error(Exception):
    """The root of srn's exceptions. Its text says what went wrong and what to do."""


class ModelError(Error):
    """The model is wrong. `errors` lists all the faults that were found together, this one first."""

    def __init__(self, message: str, file: str = "", line: int = 0, column: int = 0) -> None:
        super().__init__(message)
        self.file = file
        self.line = line
        self.column = column
        self._together: Sequence[ModelError] = ()

    @property
    def errors(self) -> Sequence[ModelError]:
        return self._together or (self,)


class UsageError(Error):
    """The caller asked for something that does not exist, or gave a value that cannot be used."""


class LimitError(Error):
    """The work does not fit the limit on markings, or this machine's memory."""


class TooManyMarkings(LimitError):
    """Exploration has reached `max_states`, its default, or the end of the memory.

    `subject` is the bound net and the question that was being answered, from which the refusal can be explained.
    """

    subject: tuple[Any, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.args  # the subject stays behind


class NoMethod(Exception):
    """The cause of a refusal to solve what the simulator can estimate. Its text is the reason, without advice."""


def no_method(
    make: Callable[[str], _Refusal], reason: str, advice: str = "Estimate it with `srn simulate`."
) -> _Refusal:
    """A refusal whose cause is `NoMethod`. Whatever words it anew must raise that from the same cause."""
    refusal = make(f"{reason} {advice}")
    refusal.__cause__ = NoMethod(reason)
    return refusal


def together(errors: Sequence[ModelError], most: int = 20) -> ModelError:
    """One error that reports several, each once and in the order of the text. Its message shows the first `most`."""
    distinct = {str(error): error for error in errors}
    ordered = sorted(distinct.values(), key=lambda error: (error.file, error.line, error.column))
    texts = [str(error) for error in ordered[:most]]
    if len(ordered) > most:
        texts.append(f"... and {len(ordered) - most} more errors")
    joined = ModelError("\n".join(texts), ordered[0].file, ordered[0].line, ordered[0].column)
    joined._together = tuple(ordered)
    return joined


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or nothing if none is near."""
    import difflib

    by_lower = {candidate.casefold(): candidate for candidate in known if candidate != name}
    matches = difflib.get_close_matches(name.casefold(), by_lower, n=1, cutoff=_SIMILARITY)
    return f" Did you mean `{by_lower[matches[0]]}`?" if matches else ""
