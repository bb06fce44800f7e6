"""Output into pipes and the null device, whatever the system and its locale."""

import io
import os
import subprocess
import sys

import pytest

import srn
from srn import cli
from srn.cli import terminal

GREEK = "param λ = 2\nplace p = 1\ntimed go: p -> none rate λ\nmeasure τ = mtta()\n"
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.fixture
def greek(tmp_path):
    (tmp_path / "greek.srn").write_text(GREEK, encoding="utf-8")
    return str(tmp_path / "greek.srn")


def piped(locale, *arguments):
    return subprocess.run([sys.executable, "-m", "srn", *arguments], env=os.environ | locale, capture_output=True)


@pytest.mark.parametrize("locale", [ASCII, {"PYTHONIOENCODING": "cp1252"}])
def test_a_converted_model_can_be_read_back(greek, locale):
    text = piped(locale, "convert", greek).stdout.decode()
    assert "λ" in text
    assert srn.parse(text).solve()["τ"].value == pytest.approx(0.5)


def test_errors_are_in_utf_8_too(greek):
    assert "μ" in piped({"PYTHONIOENCODING": "cp1252"}, "solve", greek, "--measure", "μ").stderr.decode()


def test_a_null_device_that_claims_to_be_a_terminal(greek, monkeypatch, capsys):
    class Null(io.TextIOWrapper):
        def isatty(self):
            return True

    monkeypatch.setattr(terminal, "_SECONDS_BEFORE_PROGRESS", -1)
    with Null(open(os.devnull, "wb"), encoding="utf-8") as null, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", null)
        with terminal.progress_line() as listen:
            listen("Exploring")
        assert cli.run(["solve", greek]) == 0
    assert "0.5" in capsys.readouterr().out
