"""The commands. Each calls one method of `Model`, prints what that gives, and returns the exit status.

Each imports what it needs when it runs, so that `srn --help` is instant. A command's docstring is its help.
"""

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
from srn.cli.terminal import Status, progress_line, warn, warn_of_points
from srn.runtime import files
from srn.runtime.progress import reporting_to

if TYPE_CHECKING:
    from srn import Point, Result, Sensitivities, Sweep, Uncertainty

_NO_CSV = (".xlsx", ".xlsm", ".xls", ".ods", ".tsv", ".parquet", ".html", ".xml", ".pdf", ".png", ".svg")
Found = TypeVar("Found", bound="Result | Sensitivities | Uncertainty")


def _present(found: Found, view: Callable[[Found], str], as_json: bool, notes: Sequence[str], plot: Path | None) -> int:
    """Prints a result as JSON or through `view`, then its messages, and draws it if asked. Returns the exit status."""
    from srn.cli import views

    sys.stdout.write(views.to_json(found.to_dict()) if as_json else view(found))
    warn(found.warnings, notes)
    if plot:
        with progress_line() as progress, reporting_to(progress):  # a distribution has points to solve
            found.plot(plot)
    return _status(found.warnings)


def _status(warnings: Sequence[str] = (), points: Sequence[Point] = ()) -> Status:
    """The exit status of a command that gave an answer, with these warnings and at these points."""
    if any(isinstance(point.failure, ModelError) for point in points):
        return Status.WRONG_MODEL
    if warnings or any(point.failure or point.warnings for point in points):
        return Status.LIMIT
    return Status.DONE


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
    from srn.cli import views

    options.check_outputs(as_json, as_csv, plot)
    with progress_line() as progress:
        result = source.open(to_solve=True).solve(**how, progress=progress, strict=False)
    if result.output:
        click.echo(result.output.rstrip("\n") + "\n", err=as_json or as_csv)
    return _present(result, views.result_csv if as_csv else views.result_table, as_json, result.notes, plot)


@srn.command()
@options.model_options
@click.option("--at", "time", default=math.inf, metavar="T", help="The time. [default: the long run]")
@options.tolerance_option
def states(source: ModelFile, max_states: int | None, as_json: bool, time: float, tolerance: float) -> int:
    """Print every tangible marking with its probability, as CSV."""
    from srn.cli import views

    with progress_line() as progress:
        chain = source.open().chain(max_states=max_states, progress=progress)
        markings, probabilities, warning = chain._table(time, tolerance)
    warnings = [warning] if warning else []
    table = (chain.places, markings, probabilities)
    sys.stdout.writelines(views.states_json(*table, warnings) if as_json else views.states_csv(*table))
    warn(warnings)
    return _status(warnings)


@srn.command()
@options.model_options
def check(source: ModelFile, max_states: int | None, as_json: bool) -> int:
    """Print invariants, bounds, deadlocks and likely mistakes.

    Unless --max-states says more, at most a million markings are explored.
    """
    from srn.cli import views

    with progress_line() as progress:
        found = source.open().check(max_states=max_states, progress=progress)
    sys.stdout.write(views.to_json(found.to_dict()) if as_json else f"{found}\n")
    if as_json:  # the text holds them already
        warn(found.warnings)
    return _status(found.warnings)


@srn.command()
@options.model_options
@click.option("--points", type=options.FILE, metavar="FILE", help="Solve each row of a CSV headed by parameters.")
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
    """Solve at every point of a grid of parameters, or of a file."""
    from srn.cli import views

    options.check_outputs(as_json, as_csv, plot)
    json_file = output if output and output.suffix.lower() == ".json" else None
    if json_file and resume:
        raise UsageError("only a CSV file can be resumed. End its name with .csv.")
    source.protect(output, how["points"])
    if json_file:
        files.require_writable(json_file)
    elif output and output.suffix.lower() in _NO_CSV:
        warn([f"{output} will hold CSV text, whatever its name says. End it with .csv, and a spreadsheet opens it."])

    def on_point(so_far: Sweep) -> None:
        latest = so_far[-1]
        if latest.warnings or latest.notes or latest.failure or (as_csv and not output):
            progress("")
        warn_of_points([latest])
        if as_csv and not output:
            click.echo(views.latest_point_csv(so_far), nl=False)

    with progress_line() as progress:
        model = source.open()
        grid = assignments(over, "--over", once=True)
        result = model.sweep(
            grid, output=None if json_file else output, resume=resume, on_point=on_point, progress=progress, **how
        )
    if json_file:
        files.keep_backup(json_file)
        files.write_whole(json_file, views.to_json(result.to_dict()).encode())
    if as_json or not (as_csv or output):
        sys.stdout.write(views.to_json(result.to_dict()) if as_json else views.sweep_table(result))
    if plot:
        result.plot(plot)
    return _status(points=result.points)


@srn.command()
@options.model_options
@options.parameters_option("--vary", metavar="NAME=DISTRIBUTION", help="As in 'mttr=uniform(2, 8)'.")
@options.samples_option
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same result.")
@options.worker_options
@options.solve_options
@options.table_options
@click.option(
    "-o", "--output", type=options.FILE, metavar="FILE", help="Write the samples as CSV, or the result to FILE.json."
)
def uncertainty(
    source: ModelFile, vary: Sequence[str], as_json: bool, as_csv: bool,
    plot: Path | None, output: Path | None, **how: Any,
) -> int:  # fmt: skip
    """Find how the measures vary when parameters are uncertain.

    The distributions are uniform(a, b), loguniform(a, b), triangular(a, mode, b), normal(mean, deviation),
    lognormal(median=M, factor=F), lognormal(mu, sigma), beta(a, b), gamma(shape, rate), erlang(k, rate),
    weibull(shape, scale), discrete([values], [chances]) and deterministic(t).
    """
    from srn.cli import views

    options.check_outputs(as_json, as_csv, plot)
    source.protect(output)
    if output:
        files.require_writable(output)
    with progress_line() as progress:
        found = source.open().uncertainty(assignments(vary, "--vary", once=True), progress=progress, **how)
    if output:
        is_json = output.suffix.lower() == ".json"
        text = views.to_json(found.to_dict()) if is_json else views.sweep_csv(found.points)
        files.write_whole(output, text.encode())
    return _present(found, type(found)._csv if as_csv else type(found)._text, as_json, found.notes, plot)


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
    from srn.cli import views

    grid = assignments(over, "--over", once=True)
    box = assignments(between, "--between", once=True)
    with progress_line() as progress:
        optimum = source.open().optimize(over=grid, between=box, progress=progress, **how)
    sys.stdout.write(views.to_json(optimum.to_dict()) if as_json else views.optimum_table(optimum))
    points = [*optimum.failed, *optimum.best]
    warn_of_points(points)
    warn(optimum.warnings, optimum.notes)
    if as_json and not optimum.best:  # the table says so already
        warn(["no point is feasible."])
    return _status(optimum.warnings, points)


@srn.command()
@options.model_options
@options.parameters_option("--by", metavar="NAME", help="Pick a parameter, or an entry of a list such as 'rates[2]'.")
@click.option("--steps", is_flag=True, help="Solve one step up and down from each parameter that has no derivative.")
@options.solve_options
@options.table_options
def sensitivity(source: ModelFile, as_json: bool, as_csv: bool, plot: Path | None, **how: Any) -> int:
    """Rank the parameters by their effect on each measure."""
    from srn.cli import views

    options.check_outputs(as_json, as_csv, plot)
    with progress_line() as progress:
        found = source.open().sensitivity(**how, progress=progress)
    view = views.sensitivity_csv if as_csv else views.sensitivity_table
    return _present(found, view, as_json, found.result.notes, plot)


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
    from srn.cli import views

    options.check_outputs(as_json, as_csv, plot)
    with progress_line() as progress:
        found = source.open().simulate(**how, progress=progress)
    return _present(found, views.result_csv if as_csv else views.simulation_table, as_json, found.notes, plot)


@srn.command()
@options.model_options
@click.option("-o", "--output", type=options.FILE, metavar="FILE", help="FILE.srn, .sm, .prism, .PNPRO, .mtx or .csv.")
def convert(source: ModelFile, max_states: int | None, as_json: bool, output: Path | None) -> int:
    """Write the model in the format of FILE's extension, or print it as .srn."""
    from srn.cli import views

    source.protect(output)
    model = source.open()
    if output is None:
        sys.stdout.write(views.to_json({"text": model.to_text()}) if as_json else model.to_text())
        return Status.DONE
    with progress_line() as progress:
        written = model.convert(output, max_states=max_states, progress=progress)
    warn(written.warnings)
    sys.stdout.write(
        views.to_json(written.to_dict()) if as_json else f"Wrote {' and '.join(map(str, written.files))}.\n"
    )
    return Status.DONE


@srn.command()
@options.model_options
@click.option(
    "-o", "--output", type=options.FILE, metavar="FILE", help="FILE.svg, .png, .pdf or .dot. [default: print DOT]"
)
@click.option("--chain", is_flag=True, help="Draw the Markov chain, with its rates and long-run probabilities.")
def graph(source: ModelFile, as_json: bool, output: Path | None, **how: Any) -> int:
    """Draw the net, or its Markov chain."""
    from srn.cli import views

    source.protect(output)
    with progress_line() as progress:
        drawing = source.open().graph(output, **how, progress=progress)
    if as_json:
        sys.stdout.write(views.to_json({"files": [str(output)] if output else [], "dot": drawing.dot}))
    else:
        click.echo(f"Wrote {output}.\n" if output else drawing.dot.encode(), nl=False)  # Graphviz reads UTF-8
    return Status.DONE


@srn.command()
@options.model_options
@click.option("-o", "--output", type=options.FILE, metavar="FILE", required=True, help="The page to write, FILE.html.")
@options.solve_options
def report(source: ModelFile, as_json: bool, output: Path, **how: Any) -> int:
    """Write one HTML page: the net, results, distributions, curves and sensitivities."""
    from srn.cli import views

    source.protect(output)
    with progress_line() as progress:
        result = source.open().report(output, **how, progress=progress, strict=False)
    sys.stdout.write(views.to_json(result.to_dict() | {"files": [str(output)]}) if as_json else f"Wrote {output}.\n")
    warn(result.warnings, result.notes)
    return _status(result.warnings)


@srn.command()
@click.option("--copy", "folder", type=options.FILE, metavar="DIR", help="Copy them into DIR.")
def models(folder: Path | None) -> None:
    """List the models that ship with srn."""
    from srn.cli import shipped

    if folder:
        click.echo(f"Copied {len(shipped.copy_to(folder))} models into {folder}.")
        return
    listed = shipped.descriptions()
    width = max(map(len, listed), default=0)
    for name, description in listed.items():
        click.echo(f"{name:{width}}  {description}")


@srn.command("completion")
@click.argument("shell", type=click.Choice(completion.SHELLS))
def print_completion(shell: str) -> None:
    """Print the script that makes a shell complete commands, flags, parameters and measures."""
    click.echo(completion.script(srn, shell))
