"""The commands. Each imports what it needs when it runs, so that `srn --help` is instant."""

from __future__ import annotations

import math
import sys
from typing import Any

import click

from srn import UsageError, __version__
from srn.cli.common import model_options, open_model, progress_line, solve_options, tolerance_option, warn


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="srn %(version)s")
def srn() -> None:
    """Solve stochastic reward nets. MODEL is a .srn file, or - for standard input."""


@srn.command()
@model_options
@solve_options
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
def solve(path: str, settings: list[str], as_json: bool, as_csv: bool, **how: Any) -> int:
    """Print each measure with its error."""
    from srn.views import tables

    if as_json and as_csv:
        raise UsageError("choose one of --json and --csv.")
    with progress_line() as progress:
        result = open_model(path, settings).solve(**how, progress=progress, strict=False)
    view = tables.result_csv if as_csv else tables.result_table
    sys.stdout.write(tables.to_json(result.to_dict()) if as_json else view(result))
    warn(result.warnings)
    return 3 if result.warnings else 0


@srn.command()
@model_options
@click.option("--at", "time", default=math.inf, metavar="T", help="The time. [default: the long run]")
@tolerance_option
def states(path: str, settings: list[str], max_states: int | None, as_json: bool, time: float, tolerance: float) -> int:
    """Print every tangible marking with its probability, as CSV."""
    from srn.views import tables

    with progress_line() as progress:
        chain = open_model(path, settings).chain(max_states=max_states, progress=progress)
        probabilities, warning = chain._distribution(time, tolerance)
    warnings, table = [warning] if warning else [], (chain.places, chain._space.markings(), probabilities)
    sys.stdout.writelines(tables.states_json(*table, warnings) if as_json else tables.states_csv(*table))
    warn(warnings)
    return 3 if warnings else 0
