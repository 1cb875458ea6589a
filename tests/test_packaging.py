"""fleetsim installs from a wheel and from a git URL, and then runs in an empty folder."""

import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.commands import summary_in

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.outside


def wheel(folder):
    subprocess.run([sys.executable, "-m", "build", "-o", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize(
    ("source", "arguments"),
    [(wheel, []), (lambda _: f"git+{ROOT.as_uri()}", ["--stations", "20", "--duration", "5s"])],
    ids=["wheel", "git"],
)
def test_install_and_run(tmp_path, source, arguments):
    venv.create(tmp_path / "venv", with_pip=True)
    programs, empty = tmp_path / "venv" / "bin", tmp_path / "empty"
    subprocess.run([programs / "pip", "install", "-q", source(tmp_path / "dist")], check=True)
    empty.mkdir()
    subprocess.run([programs / "fleetsim", "run", *arguments], cwd=empty, check=True, timeout=180)
    (out,) = (empty / "runs").iterdir()
    summary = summary_in(out)
    assert summary["stations"]["booted"] == (20 if arguments else 1_000)
    assert summary["storms"][0]["recovery"]["drained"] > 0
