"""Completion in a shell: of commands and flags by Click, and of the names in the model that is being typed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

import srn

if TYPE_CHECKING:
    from srn import Model

SHELLS = ("bash", "zsh", "fish")
_LARGEST = 200_000  # bytes of a model that is read at the press of a key

Completer = Callable[[click.Context, click.Parameter, str], list[str]]


def script(command: click.Command, shell: str) -> str:
    """The script that makes a shell ask srn for completions."""
    from click.shell_completion import get_completion_class

    kind = get_completion_class(shell)
    assert kind is not None
    return kind(command, {}, "srn", "_SRN_COMPLETE").source()


def _from_model(names: Callable[[Model], Iterable[str]]) -> Completer:
    """Completes from the `names` of the model on the command line. One that cannot be read offers none."""

    def complete(context: click.Context, _option: click.Parameter, typed: str) -> list[str]:
        try:
            path = Path(context.params.get("path") or next(iter(context.args), "")).expanduser()
            if not path.is_file() or path.stat().st_size > _LARGEST:
                return []
            return [name for name in names(srn.load(path, net=context.params.get("net"))) if name.startswith(typed)]
        except (srn.Error, OSError, RuntimeError):
            return []

    return complete


parameters = _from_model(lambda model: model.parameters)
measures = _from_model(lambda model: model.measures)


def methods(_context: click.Context, _option: click.Parameter, typed: str) -> list[str]:
    """Completes the name of a numerical method."""
    from srn.analysis.solve.options import METHODS

    return [name for name in METHODS if name.startswith(typed)]
