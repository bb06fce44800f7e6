"""The wheel, used away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile

import pytest
from checks import ROOT
from hatchling.builders.wheel import WheelBuilder

SCRIPT = "import srn.cli, sys; print(srn.__file__, file=sys.stderr); srn.cli.main()"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path_factory.mktemp("dist")), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
    return folder


def test_what_the_wheel_holds(installed):
    (metadata,) = installed.glob("srn-*.dist-info")
    assert {path.name for path in installed.iterdir()} == {"srn", metadata.name}
    assert (installed / "srn/py.typed").exists() and (metadata / "licenses/LICENSE").exists()
    assert "srn = srn.cli:main" in (metadata / "entry_points.txt").read_text()
    assert (installed / "srn/report/report.css").exists()
    shipped = {path.name for path in installed.glob("srn/_data/models/**/*.srn")}
    assert "finite_queue.srn" in shipped
    assert shipped == {path.name for path in ROOT.glob("models/**/*.srn")}


def test_it_solves_with_nowhere_to_write(installed, tmp_path):
    blocked = installed / "srn/__pycache__"
    blocked.touch()  # a file in the place of a folder stops even an administrator
    environment = {name: value for name, value in os.environ.items() if name != "SRN_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(blocked)) | {"PYTHONPATH": str(installed)}
    model = installed / "srn/_data/models/textbook/finite_queue.srn"
    command = [sys.executable, "-c", SCRIPT, "solve", model, "--json", "--set", "room=1"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, f"{installed / 'srn/__init__.py'}\n")
    assert json.loads(done.stdout)["measures"]["lost"]["value"] == pytest.approx(8 / 18, rel=1e-14)
    assert not any(tmp_path.iterdir())
