"""Chooses a writer by the extension of the file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from srn.analysis.solve.request import Request
from srn.errors import UsageError
from srn.formats import matrix, srn_text
from srn.formats.greatspn import writer as greatspn
from srn.formats.prism import writer as prism
from srn.results.records import Conversion
from srn.runtime import files

# A writer gives the text of each file, in pieces, and its warnings.
Writer = Callable[[Request, Path], tuple[dict[Path, Iterable[str]], Sequence[str]]]

_WRITERS: dict[str, Writer] = {
    ".srn": srn_text.write,
    ".sm": prism.write,
    ".prism": prism.write,
    ".pm": prism.write,
    ".pnpro": greatspn.write,
    ".mtx": matrix.write,
    ".csv": matrix.write_markings,
}


def convert(request: Request, path: Path) -> Conversion:
    """Write the model to `path`, and to any other file that its format needs."""
    if path.suffix.lower() not in _WRITERS:
        raise UsageError(f"the extension of {path} names no format. End it with one of {', '.join(_WRITERS)}.")
    if path.suffix.lower() != ".srn":
        for schedule in request.net.schedules:
            advice = "Convert to .srn, or put a parameter in its place and write one period at a time."
            raise schedule.at.error(f"a {path.suffix} file cannot say the `schedule` `{schedule.name}`. {advice}")
    files.require_writable(path)
    texts, warnings = _WRITERS[path.suffix.lower()](request, path)
    files.write_texts(texts)
    return Conversion(tuple(texts), tuple(warnings))
