import os
import shutil
import tomllib
from pathlib import Path

import pytest

from sweeps import examples

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "user").mkdir()
    monkeypatch.chdir(tmp_path / "user")


def files_here():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("configs/*.toml")))
def test_an_example_comes_with_the_files_that_it_names(bla, name):
    assert bla("init", "--example", name).stdout.endswith(f"bla run configs/{name}.toml\n")
    text = Path(f"configs/{name}.toml").read_text(encoding="utf-8")
    assert text == (ROOT / f"configs/{name}.toml").read_text(encoding="utf-8")
    config = tomllib.loads(text)
    if simulator := config["system"].get("simulator"):
        assert Path(*simulator.partition(":")[0].split(".")).with_suffix(".py").is_file()
    if points := config.get("points", {}).get("file"):
        assert Path("configs", points).is_file()


def test_an_example_can_take_another_name_or_folder(bla):
    bla("init", "mine.toml", "--example", "own_simulator")
    assert "cd new && bla run configs/paper.toml" in bla("init", "new", "--example", "paper").stdout
    assert files_here() == ["configs/backlash.py", "mine.toml", "new/configs/paper.toml"]


def test_a_profile_comes_with_its_scripts(bla):
    assert "--cluster deploy/slurm/profile.toml" in bla("init", "--cluster", "slurm").stdout
    assert os.access("deploy/slurm/launcher.sbatch", os.X_OK)
    assert not Path("deploy/kubernetes").exists()


def test_no_file_is_replaced(bla):
    Path("configs").mkdir()
    for name in ("backlash.py", "paper.toml"):
        Path("configs", name).write_text("mine")
    assert bla("init", "--example", "paper").exit_code == 2
    assert "Kept configs/backlash.py" in bla("init", "--example", "own_simulator").stdout
    assert "Wrote configs/linear.toml" in bla("init", "--example", "all").stdout
    assert {Path("configs", name).read_text() for name in ("backlash.py", "paper.toml")} == {"mine"}


def test_new_files_are_found_without_a_list_but_keys_are_not(bla, tmp_path, monkeypatch):
    root = tmp_path / "checkout"
    shutil.copytree(ROOT / "deploy/slurm", root / "deploy/site")
    (root / "deploy/site/tls").mkdir()
    (root / "deploy/site/tls/key").write_text("secret")
    (root / "configs").mkdir()
    (root / "configs/new.toml").write_text('# A new\n# one. More.\nfile = "cases.csv"')
    (root / "configs/cases.csv").write_text("a\n1")
    monkeypatch.setattr(examples, "_root", lambda: root)
    assert "  new    A new one.\n" in bla("init", "--list").stdout
    bla("init", "study/a.toml", "--example", "new")
    assert files_here() == ["study/a.toml", "study/cases.csv"]
    bla("init", "--cluster", "site")
    assert Path("deploy/site/profile.toml").exists() and not Path("deploy/site/tls").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--example", "papr"], "Did you mean 'paper'"),
        (["--example", "../pyproject"], "There is no example"),
        (["--cluster", "slurm", "--system", "nfir"], "only one"),
        (["a.toml", "--example", "all"], "Give a folder"),
    ],
)
def test_bad_requests_write_nothing(bla, arguments, message):
    result = bla("init", *arguments)
    assert (result.exit_code, files_here()) == (2, []) and message in result.stderr
