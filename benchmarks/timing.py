"""Runs whole processes, and measures them from outside."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
NETS = ROOT / "tests" / "data"


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def python(*arguments: object, repeats: int = 1, environment: dict[str, str] | None = None) -> Run:
    """The run with the median time."""
    command, runs = [sys.executable, *map(str, arguments)], []
    for _ in range(repeats):
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            began = time.perf_counter()
            child = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | (environment or {}))
            _, child.returncode, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - began
            output.seek(0)
            errors.seek(0)
            if child.returncode:
                sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
            runs.append(Run(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read()))
    return sorted(runs)[len(runs) // 2]


def srn(*arguments: object, repeats: int = 1, environment: dict[str, str] | None = None) -> Run:
    return python("-m", "srn", *arguments, repeats=repeats, environment=environment)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")
