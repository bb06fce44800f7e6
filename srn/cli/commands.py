"""The commands. Each imports what it needs when it runs, so that `srn --help` is instant."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from srn import ModelError, UsageError, __version__
from srn.cli import completion, options
from srn.cli.options import ModelFile, assignments
from srn.cli.terminal import progress_line, report_trouble, warn
from srn.runtime import files

if TYPE_CHECKING:
    from srn import Point, Result, Sensitivities, Sweep

Found = TypeVar("Found", bound="Result | Sensitivities")


def _present(found: Found, view: Callable[[Found], str], as_json: bool, notes: Sequence[str], plot: Path | None) -> int:
    """Returns the exit status."""
    from srn.results.tables import to_json

    sys.stdout.write(to_json(found.to_dict()) if as_json else view(found))
    warn(found.warnings, notes)
    if plot:
        found.plot(plot)
    return 3 if found.warnings else 0


def _status_of(points: Sequence[Point]) -> int:
    if any(isinstance(point.failure, ModelError) for point in points):
        return 1
    return 3 * any(point.failure or point.warnings for point in points)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="srn %(version)s")
def srn() -> None:
    """Solve stochastic reward nets. MODEL is a .srn file, another tool's file, or - for standard input."""


@srn.command()
@options.model_options
@options.solve_options
@options.table_options
def solve(source: ModelFile, as_json: bool, as_csv: bool, plot: Path | None, **how: Any) -> int:
    """Print each measure with its error."""
    from srn.results import tables

    options.check_outputs(as_json, as_csv, plot)
    with progress_line() as progress:
        result = source.open(to_solve=True).solve(**how, progress=progress, strict=False)
    if result.output:
        click.echo(result.output.rstrip("\n") + "\n", err=as_json or as_csv)
    return _present(result, tables.result_csv if as_csv else tables.result_table, as_json, result.notes, plot)


@srn.command()
@options.model_options
@click.option("--at", "time", default=math.inf, metavar="T", help="The time. [default: the long run]")
@options.tolerance_option
def states(source: ModelFile, max_states: int | None, as_json: bool, time: float, tolerance: float) -> int:
    """Print every tangible marking with its probability, as CSV."""
    from srn.results import tables

    with progress_line() as progress:
        chain = source.open().chain(max_states=max_states, progress=progress)
        markings, probabilities, warning = chain._table(time, tolerance)
    warnings, table = [warning] if warning else [], (chain.places, markings, probabilities)
    sys.stdout.writelines(tables.states_json(*table, warnings) if as_json else tables.states_csv(*table))
    warn(warnings)
    return 3 if warnings else 0


@srn.command()
@options.model_options
def check(source: ModelFile, max_states: int | None, as_json: bool) -> int:
    """Print invariants, bounds, deadlocks and likely mistakes.

    Unless --max-states says more, at most a million markings are explored.
    """
    from srn.results import tables

    with progress_line() as progress:
        found = source.open().check(max_states=max_states, progress=progress)
    sys.stdout.write(tables.to_json(found.to_dict()) if as_json else f"{found}\n")
    warn(found.warnings if as_json else ())
    return 3 if found.warnings else 0


@srn.command()
@options.model_options
@options.grid_options
@options.solve_options
@options.table_options
@click.option(
    "-o", "--output", type=options.FILE, metavar="FILE", help="Write CSV to FILE row by row, or JSON to FILE.json."
)
@click.option("--resume", is_flag=True, help="Keep the rows that FILE holds, and solve the rest.")
def sweep(
    source: ModelFile, over: Sequence[str], as_json: bool, as_csv: bool,
    plot: Path | None, output: Path | None, resume: bool, **how: Any,
) -> int:  # fmt: skip
    """Solve at every point of a grid of parameters."""
    from srn.results import tables
    from srn.results.records import csv_rows

    options.check_outputs(as_json, as_csv, plot)
    whole = output if output and output.suffix.lower() == ".json" else None
    if whole and resume:
        raise UsageError("only a CSV file can be resumed. End its name with .csv.")
    source.protect(output)
    if whole:
        files.require_writable(whole)

    def on_point(so_far: Sweep) -> None:
        progress("")
        report_trouble(so_far.points[-1:])
        if as_csv and not output:
            click.echo(csv_rows([*[so_far.columns] * (len(so_far) == 1), so_far._row(so_far[-1])]), nl=False)

    with progress_line() as progress:
        model, grid = source.open(), assignments(over, "--over", once=True)
        result = model.sweep(
            grid, output=None if whole else output, resume=resume, on_point=on_point, progress=progress, **how
        )
    if whole:
        files.write_whole(whole, tables.to_json(result.to_dict()).encode())
    if as_json or not (as_csv or output):
        sys.stdout.write(tables.to_json(result.to_dict()) if as_json else tables.sweep_table(result))
    if plot:
        result.plot(plot)
    return _status_of(result.points)


@srn.command()
@options.model_options
@click.option("--minimize", metavar="EXPRESSION", help="What to make least: parameters and measures, in any formula.")
@click.option("--maximize", metavar="EXPRESSION", help="What to make greatest.")
@click.option("--where", multiple=True, metavar="CONDITION", help="What a point must meet, as in 'Pb <= 0.003'.")
@options.parameters_option("--between", metavar="NAME=LOW,HIGH", help="Search a real interval.")
@options.grid_options
@options.solve_options
def optimize(source: ModelFile, as_json: bool, over: list[str], between: list[str], **how: Any) -> int:
    """Find the best feasible parameters, ties included."""
    from srn.results import tables

    grid, box = assignments(over, "--over", once=True), assignments(between, "--between", once=True)
    with progress_line() as progress:
        optimum = source.open().optimize(over=grid, between=box, progress=progress, **how)
    sys.stdout.write(tables.to_json(optimum.to_dict()) if as_json else tables.optimum_table(optimum))
    report_trouble([*optimum.failed, *optimum.best])
    warn([*optimum.warnings, *["no point is feasible."] * (as_json and not optimum.best)])
    return _status_of([*optimum.failed, *optimum.best]) or 3 * bool(optimum.warnings)


@srn.command()
@options.model_options
@options.parameters_option("--by", metavar="NAME", help="Pick a parameter, or an entry of a list such as 'rates[2]'.")
@click.option("--steps", is_flag=True, help="Solve one step up and down from each parameter that has no derivative.")
@options.solve_options
@options.table_options
def sensitivity(source: ModelFile, as_json: bool, as_csv: bool, plot: Path | None, **how: Any) -> int:
    """Rank the parameters by their effect on each measure."""
    from srn.results import derivative_tables

    options.check_outputs(as_json, as_csv, plot)
    with progress_line() as progress:
        found = source.open().sensitivity(**how, progress=progress)
    return _present(
        found, derivative_tables.as_csv if as_csv else derivative_tables.as_table, as_json, found.result.notes, plot
    )


@srn.command()
@options.model_options
@options.measure_option
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same result.")
@click.option("--precision", default=0.01, show_default=True, help="The relative half-width to reach.")
@click.option("--abs-precision", default=0.0, show_default=True, help="A half-width that is good enough.")
@click.option("--confidence", default=0.95, show_default=True, help="The chance that an interval holds the truth.")
@click.option("--time-limit", default=60.0, show_default=True, metavar="SECONDS", help="Stop after so long.")
@click.option("--failure-biasing", is_flag=True, help="Make failures likely and weigh the paths, for rare events.")
@options.transitions_option("--failures", "The transitions that --failure-biasing makes likely. [default: slow ones]")
@options.worker_options
@options.table_options
def simulate(source: ModelFile, as_json: bool, as_csv: bool, plot: Path | None, **how: Any) -> int:
    """Estimate each measure from random paths, with a confidence interval."""
    from srn.results import tables

    options.check_outputs(as_json, as_csv, plot)
    with progress_line() as progress:
        found = source.open().simulate(**how, progress=progress)
    return _present(found, tables.result_csv if as_csv else tables.simulation_table, as_json, found.notes, plot)


@srn.command()
@options.model_options
@click.option("-o", "--output", type=options.FILE, metavar="FILE", help="FILE.srn, .sm, .prism, .PNPRO, .mtx or .csv.")
def convert(source: ModelFile, max_states: int | None, as_json: bool, output: Path | None) -> int:
    """Write the model in the format of FILE's extension, or print it as .srn."""
    from srn.results import tables

    source.protect(output)
    model = source.open()
    if output is None:
        sys.stdout.write(tables.to_json({"text": model.to_text()}) if as_json else model.to_text())
        return 0
    with progress_line() as progress:
        written = model.convert(output, max_states=max_states, progress=progress)
    warn(written.warnings)
    sys.stdout.write(
        tables.to_json(written.to_dict()) if as_json else f"Wrote {' and '.join(map(str, written.files))}.\n"
    )
    return 0


@srn.command()
@options.model_options
@click.option(
    "-o", "--output", type=options.FILE, metavar="FILE", help="FILE.svg, .png, .pdf or .dot. [default: print DOT]"
)
@click.option("--chain", is_flag=True, help="Draw the Markov chain, with its rates and long-run probabilities.")
def graph(source: ModelFile, as_json: bool, output: Path | None, **how: Any) -> int:
    """Draw the net, or its Markov chain."""
    from srn.results import tables

    source.protect(output)
    with progress_line() as progress:
        drawing = source.open().graph(output, **how, progress=progress)
    if as_json:
        sys.stdout.write(tables.to_json({"files": [str(output)] if output else [], "dot": drawing.dot}))
    else:
        click.echo(f"Wrote {output}.\n" if output else drawing.dot.encode(), nl=False)  # Graphviz reads UTF-8
    return 0


@srn.command()
@options.model_options
@click.option("-o", "--output", type=options.FILE, metavar="FILE", required=True, help="The page to write, FILE.html.")
@options.solve_options
def report(source: ModelFile, as_json: bool, output: Path, **how: Any) -> int:
    """Write one HTML page: the net, results, distributions, curves and sensitivities."""
    from srn.results import tables

    source.protect(output)
    with progress_line() as progress:
        result = source.open().report(output, **how, progress=progress, strict=False)
    sys.stdout.write(tables.to_json(result.to_dict() | {"files": [str(output)]}) if as_json else f"Wrote {output}.\n")
    warn(result.warnings, result.notes)
    return 3 if result.warnings else 0


@srn.command()
@click.option("--copy", "folder", type=options.FILE, metavar="DIR", help="Copy them into DIR.")
def models(folder: Path | None) -> None:
    """List the models that ship with srn."""
    from srn.cli import shipped

    if folder:
        click.echo(f"Copied {len(shipped.copy_to(folder))} models into {folder}.")
        return
    listed = shipped.descriptions()
    for name, description in listed.items():
        click.echo(f"{name:{max(map(len, listed))}}  {description}")


@srn.command("completion")
@click.argument("shell", type=click.Choice(completion.SHELLS))
def print_completion(shell: str) -> None:
    """Print the script that makes a shell complete commands, flags, parameters and measures."""
    click.echo(completion.script(srn, shell))
