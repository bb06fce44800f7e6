"""The arguments and flags that commands share."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click

import srn
from srn.cli import completion
from srn.cli.terminal import Prompter, warn

if TYPE_CHECKING:
    from srn import Model

Command = TypeVar("Command", bound=Callable[..., Any])
FILE = click.Path(readable=False, path_type=Path)
_LARGEST_INPUT = 1 << 27  # bytes; an endless stream must not fill the memory


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator that does what these do when written above each other."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _count(text: str) -> int:
    """A whole number, which may be written as 1,000,000 or 1e6."""
    number = float(text.replace(",", ""))
    if number % 1 != 0:
        raise click.BadParameter(f"{text} is not a whole number.")
    return int(number)


def _quieten_dask(_context: click.Context, _option: click.Parameter, address: str | None) -> str | None:
    """srn says in one line what went wrong, where Dask would log tracebacks."""
    if address is not None:
        import logging
        import warnings

        logging.disable()
        warnings.filterwarnings("ignore", module="dask|distributed|tornado")
    return address


def parameters_option(*names: str, metavar: str, help: str) -> Callable[[Command], Command]:
    """A flag that can be repeated, and whose values start with the name of a parameter."""
    return click.option(*names, multiple=True, metavar=metavar, shell_complete=completion.parameters, help=help)


def transitions_option(flag: str, help: str) -> Callable[[Command], Command]:
    """A flag that takes names of transitions, with commas between them or by being repeated."""

    def split(_context: click.Context, _option: click.Parameter, given: Sequence[str]) -> list[str]:
        return [name.strip() for names in given for name in names.split(",")]

    return click.option(flag, multiple=True, metavar="T,U", callback=split, help=help)


class ModelFile(NamedTuple):
    """The model that a command line names: its path or `-`, and what `--net`, `--set` and `--params` give."""

    path: str
    net: str | None
    settings: Sequence[str]
    files: Sequence[Path] = ()

    def open(self, to_solve: bool = False) -> Model:
        """Reads the model, sets its parameters, and prints its warnings.

        Every command but `solve` also prints the caveats of a model that came from a CSPL file.
        """
        values = assignments(self.settings, "--set")
        if self.path == "-":
            model = srn.parse(sys.stdin.buffer.read(_LARGEST_INPUT), name="<stdin>", net=self.net)
        else:
            model = srn.load(self.path, net=self.net, inputs=Prompter())
        warn(model.warnings)
        for file in self.files:
            model = model.set(file)
        model = model.set(values)
        warn(model.warnings)
        if not to_solve:
            warn(model._caveats)
        return model

    def protect(self, output: Path | None, points: Path | None = None) -> None:
        """Raises if writing `output` would replace the model, or a file of its parameters or `points`."""
        for file in (*self.files, points):
            if output and file and output.exists() and file.exists() and output.samefile(file):
                raise srn.UsageError(f"{output} holds the parameters. Name another file.")
        if output and output.exists() and self.path != "-" and Path(self.path).exists() and output.samefile(self.path):
            raise srn.UsageError(f"{output} is the model itself. Name another file.")


def _as_model_file(command: Callable[..., int]) -> Callable[..., int]:
    """Hands a command one `ModelFile` in place of the four arguments that make it."""

    @wraps(command)
    def run(path: str, net: str | None, settings: Sequence[str], params: Sequence[Path], **rest: Any) -> int:
        return command(ModelFile(path, net, settings, params), **rest)

    return run


model_options = _together(
    click.argument("path", metavar="MODEL", type=click.Path(allow_dash=True, readable=False)),
    parameters_option("--set", "settings", metavar="NAME=VALUE", help="Set a parameter, as in load=1/480."),
    click.option("--params", type=FILE, multiple=True, metavar="FILE", help="Set parameters from TOML, JSON or CSV."),
    click.option("--net", metavar="NAME", help="Pick one net of a file that has several."),
    click.option("--max-states", type=_count, metavar="N", help="Stop beyond N markings. [default: what memory holds]"),
    click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    _as_model_file,
)
tolerance_option = click.option("--tolerance", default=1e-9, show_default=True, help="The relative error to reach.")
measure_option = click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar="M",
    shell_complete=completion.measures,
    help="Pick a measure, or add one: 'm = prob(p > 0)'.",
)
solve_options = _together(
    measure_option,
    tolerance_option,
    click.option("--abs-tolerance", default=0.0, show_default=True, help="An absolute error that is good enough."),
    click.option("--certify", is_flag=True, help="Prove each error bound."),
    click.option("--reduce/--no-reduce", default=True, help="Use symmetry and independence, or solve the whole chain."),
    click.option("--truncate", is_flag=True, help="Keep only the markings that matter, even if all would fit."),
    click.option(
        "--method",
        default="auto",
        metavar="NAME",
        shell_complete=completion.methods,
        help="Use this numerical method where it applies.",
    ),
    transitions_option("--slow", "The slow transitions, for --method bobbio-trivedi."),
)


table_options = _together(
    click.option("--csv", "as_csv", is_flag=True, help="Print CSV."),
    click.option("--plot", type=FILE, metavar="FILE", help="Draw the curves into a .png, .svg or .pdf file."),
)
samples_option = click.option(
    "--samples", type=_count, default="1024", show_default=True, metavar="N", help="A power of two is best."
)
worker_options = _together(
    click.option("--jobs", type=int, metavar="N", help="Use N processes. [default: all cores, when that pays]"),
    click.option(
        "--scheduler", metavar="ADDRESS", callback=_quieten_dask, help="Run on the Dask cluster at tcp://HOST:PORT."
    ),
)
grid_options = _together(
    parameters_option(
        "--over", metavar="NAME=VALUES", help="As in load=8:20:0.5, g=0..8, g=0,1,4 or rate=1e-6:1e-2:*10."
    ),
    worker_options,
)


def check_outputs(as_json: bool, as_csv: bool, plot: Path | None) -> None:
    """Raises if the output cannot be made, before any long work is done for it."""
    if as_json and as_csv:
        raise srn.UsageError("choose one of --json and --csv.")
    if plot:
        from srn.results.plots import require_plottable

        require_plottable(plot)


def assignments(texts: Sequence[str], flag: str, once: bool = False) -> dict[str, str]:
    """The values of a flag's NAME=VALUE texts, by name. A later one wins, unless each name may come only `once`."""
    given: dict[str, str] = {}
    for text in texts:
        name, equals, value = map(str.strip, text.partition("="))
        if not (name and equals and value):
            raise srn.UsageError(f"{flag} takes NAME=VALUE, and got {text!r}.")
        if once and name in given:
            raise srn.UsageError(f"{flag} names `{name}` twice. Give all its values at once.")
        given[name] = value
    return given
