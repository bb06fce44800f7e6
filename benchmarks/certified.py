"""What `--certify` costs on the large nets."""

import json

from against_storm import CASES
from timing import NETS, heading, row, srn


def table() -> None:
    heading("Net and measure", "Plain", "Certified", "Ratio", "Estimated error", "Proved error")
    for case in CASES:
        command = ("solve", NETS / f"{case.net}.srn", "--set", case.setting, "--measure", case.measure, "--json")
        runs = srn(*command), srn(*command, "--certify")
        plain, proved = (json.loads(run.output)["measures"][case.measure] for run in runs)
        row(
            f"{case.net} {case.setting}, `{case.measure}`",
            *(f"{run.seconds:.2f} s, {run.megabytes:,.0f} MB" for run in runs),
            f"{runs[1].seconds / runs[0].seconds:.1f}",
            f"{plain['error'] / plain['value']:.0e}",
            f"{proved['error'] / proved['value']:.0e}" if proved["certified"] else "none",
        )
