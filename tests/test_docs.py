"""Runs the examples of the README and of docs/, a page at a time, in a folder that holds a copy of models/.

- An `srn` block is solved, or on the page about that, simulated.
  If its first line is a comment with a file name, as in `# queue.srn`, it is saved as well.
- A `csv` block is saved under the file name in the comment on its first line.
- The `python` blocks of a page share their names.
- In a `console` block each `$ srn …` line is run, and must print what stands below it. A line of `...` stands for any
  lines. A command with no output shown must succeed.
"""

import math
import re
import shlex
import shutil
import textwrap
from decimal import Decimal
from pathlib import Path

import pytest
from checks import ROOT

import srn
from srn import cli
from srn.runtime import progress

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])(-?\d+\.?\d*(?:e[-+]?\d+)?)")
ERROR = re.compile(r"\d\.\de-\d+")  # as the table writes one


def same_number(shown, printed):
    if ERROR.fullmatch(shown) and ERROR.fullmatch(printed):  # an estimate of rounding varies with the processor
        return float(printed) <= max(100 * float(shown), 1e-13)
    unit = max(10.0 ** Decimal(text).as_tuple().exponent if "." in text else 0 for text in (shown, printed))
    return math.isclose(float(shown), float(printed), rel_tol=1e-8, abs_tol=max(unit, 1e-13))


def same_line(shown, printed):
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(same_number, ours[1::2], theirs[1::2]))


def same_lines(shown, printed):
    for at, line in enumerate(shown):
        if line.strip() in ("...", "…"):
            return any(same_lines(shown[at + 1 :], printed[rest:]) for rest in range(at, len(printed) + 1))
        if at >= len(printed) or not same_line(line, printed[at]):
            return False
    return len(shown) == len(printed)


def run_console(block, capsys):
    for entry in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = entry.strip().split("\n")
        if command.startswith("srn "):
            capsys.readouterr()
            status = cli.run(shlex.split(command, comments=True)[1:])
            out, err = capsys.readouterr()
            printed = [line for line in (out + err).strip().split("\n") if not line.startswith(progress.COMPILING)]
            assert same_lines(shown, printed) if shown else status == 0, f"$ {command}\n{out}{err}"


def run_model(block, command):
    if name := re.match(r"# ([\w-]+\.srn)\b", block):
        Path(name[1]).write_text(block, encoding="utf-8")
    assert not getattr(srn.parse(block), command)().warnings


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    names = {}
    for _, language, indented in BLOCK.findall(page.read_text(encoding="utf-8")):
        block = textwrap.dedent(indented)
        if language == "srn":
            run_model(block, "simulate" if page.stem == "simulation" else "solve")
        elif language == "csv":
            Path(block.split()[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "console":
            run_console(block, capsys)


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("a 0.250000000001 3.0e-17 gth\n21 markings", True),
        ("...\n21 markings", True),
        ("a 0.25001 3.0e-17 gth\n...", False),
        ("a 0.25 3.0e-17 exact\n...", False),
        ("...\n22 markings", False),
        ("a 0.25 3.0e-17 gth", False),
    ],
)
def test_the_comparison_of_outputs(shown, agrees):
    assert same_lines(shown.split("\n"), ["a   0.250000000000000  5.6e-17  gth", "21 markings"]) == agrees


def test_the_files_that_the_manual_names_exist():
    named = {
        name
        for page in PAGES
        for name in re.findall(r"`((?:srn|tests|grammar|benchmarks)/[\w/.]+)`", page.read_text(encoding="utf-8"))
    }
    assert len(named) > 50
    assert [name for name in sorted(named) if not (ROOT / name).exists()] == []
