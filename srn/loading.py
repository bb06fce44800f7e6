"""Reads a model from a file or a text, in any format that srn knows. The content tells the format, not the name."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from pathlib import Path

from srn.analysis.checked import CheckedModel
from srn.analysis.solve.request import within_limits
from srn.errors import ModelError, UsageError
from srn.formats.sniff import format_of, prism_line
from srn.language import parser
from srn.language.source import Position, Source, read_bytes
from srn.model import Model

Inputs = Iterable[float | str] | Callable[[str], float | str | None]


def load(path: str | os.PathLike[str], *, net: str | None = None, inputs: Inputs = ()) -> Model:
    """Read a `.srn` file, or another tool's. `net` picks one net of a file that has several.

    `inputs` answers the `input` calls of a CSPL file: numbers in order, or a function of the prompt.
    """
    try:
        file = Path(path)
        content = read_bytes(file)
    except (OSError, TypeError, ValueError) as failure:
        raise UsageError(f"cannot read {path}: {getattr(failure, 'strerror', None) or failure}.") from None
    return _read(content, str(file), file.parent, file, net, inputs)


def parse(
    text: str | bytes,
    *,
    name: str = "<text>",
    folder: str | os.PathLike[str] = ".",
    net: str | None = None,
    inputs: Inputs = (),
) -> Model:
    """Read a model from text. `name` stands for it in messages, and `use` looks for files in `folder`."""
    if not isinstance(text, str | bytes):
        raise UsageError(f"`parse` takes the text of a model, not a {type(text).__name__}. For a file, use `load`.")
    return _read(text, name, Path(folder), None, net, inputs)


def _read(content: str | bytes, name: str, folder: Path, file: Path | None, net: str | None, inputs: Inputs) -> Model:
    """Hand the content to the reader of its format. Those of other tools are imported only when they are needed."""
    source = Source(content, name) if isinstance(content, str) else Source.decode(content, name)
    kind = format_of(source.text)
    if net is not None and kind != "xml":
        raise UsageError(f"{name} is one model, so there is no net `{net}` to pick. Drop --net.")
    with within_limits():
        if kind == "xml":
            from srn.formats import read_xml

            statements, warnings = read_xml.read(content, source, net)
            return Model(CheckedModel(statements, parsed=False, warnings=warnings), {})
        if kind == "cspl":
            return _read_cspl(source, folder, inputs)
        if kind in ("net", "def"):
            from srn.formats import read_xml
            from srn.formats.greatspn import pair

            project, notes = pair.read(source, file, kind == "net")
            statements, warnings = read_xml.translate(project, None)
            return Model(CheckedModel(statements, parsed=False, warnings=(*notes, *warnings)), {})
        try:
            statements = parser.parse(source, folder, file)
        except ModelError:
            if line := prism_line(source.text):
                fault = "this is a PRISM model. srn writes PRISM's language, but does not read it."
                raise Position(source, line, 1).error(f"{fault} Write the model as a net in a `.srn` file.") from None
            raise
        return Model(CheckedModel(statements), {})


def _read_cspl(source: Source, folder: Path, inputs: Inputs) -> Model:
    if not (find_spec("pcpp") and find_spec("pycparser")):
        raise UsageError("CSPL files need pcpp and pycparser. Install them with: pip install pcpp pycparser")
    from srn.cspl_model import CsplModel
    from srn.formats.spnp.loaded import CsplFile
    from srn.formats.spnp.preprocess import Headers
    from srn.formats.spnp.run import Overrides

    if callable(inputs):
        return CsplModel(CsplFile(source, Headers(folder), Overrides(), ()), inputs)
    if not isinstance(inputs, Iterable):
        raise UsageError("`inputs` takes a list of numbers, or a function of the prompt.")
    answers = inputs.split() if isinstance(inputs, str) else map(str, inputs)
    return CsplModel(CsplFile(source, Headers(folder), Overrides(), tuple(answers)))
