"""The completion script, in a real bash."""

import os
import shlex
import shutil
import subprocess
import sys

import pytest
from checks import ROOT

from srn import cli

QUEUE = "models/textbook/finite_queue.srn"


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("so", ["solve"]),
        ("solve --cert", ["--certify"]),
        (f"solve {QUEUE} --set ar", ["arrival"]),
        (f"sweep {QUEUE} --over room=1:3 --measure ''", ["lost", "response_time"]),
        ("solve --method ga", ["gauss-seidel"]),
        ("solve README.md --set ''", []),
    ],
)
def test_bash_completes(line, offered, tmp_path, capsys):
    (tmp_path / "srn").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m srn "$@"\n')
    (tmp_path / "srn").chmod(0o755)
    assert cli.run(["completion", "bash"]) == 0
    press_tab = (
        f'COMP_WORDS=(srn {line}); COMP_CWORD={len(line.split())}; _srn_completion srn; echo "${{COMPREPLY[@]}}"'
    )
    environment = {**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    script = capsys.readouterr().out + press_tab
    done = subprocess.run(["bash", "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (offered, "")
