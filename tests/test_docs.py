"""The docs' examples run, and their links and names lead somewhere."""

import doctest
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import bla_engine
import sweeps
import sweeps.plots
from sweeps.cluster.profile import resolve_profile
from sweeps.config.load import load_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
CONFIGS = sorted(ROOT.glob("configs/*.toml"))
VERDICTS = {
    "linear": ("no", "no"),
    "type_i": ("yes", "no"),
    "type_ii": ("no", "yes"),
    "type_i_and_ii": ("yes", "yes"),
}


PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (bla_engine, sweeps, sweeps.plots)
    for name in package.__all__
    if name != "__version__"
}


def blocks(language, pages=PAGES):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in pages
        for number, text in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
        )
    ]


@pytest.fixture(scope="module")
def checkout(client, tmp_path_factory):
    """A folder that looks like a checkout in which the paper's sweep has been run."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("configs", "benchmarks"):
        (folder / name).symlink_to(ROOT / name)
    sweeps.run(ROOT / "configs" / "paper.toml", out=folder / "paper.zarr", client=client)
    return folder


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("text", blocks("python"))
def test_python_examples_run(text, checkout):
    run([sys.executable, "-c", text], checkout)


@pytest.mark.filterwarnings("ignore::bla_engine.BlaWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name, checkout, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    (tmp_path / "paper.zarr").symlink_to(checkout / "paper.zarr")
    monkeypatch.chdir(tmp_path)
    public = PUBLIC[name]
    assert "Examples\n" in public.__doc__ and "+SKIP" not in public.__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    # No other names are given, so that an example must import what a user would have to.
    for test in doctest.DocTestFinder().find(public, name, globs={public.__name__: public}):
        runner.run(test)
    plt.close("all")
    assert runner.tries and not runner.failures


# The first two pages' commands install and test the project, so CI itself runs those.
@pytest.mark.parametrize("text", blocks("sh", PAGES[2:]))
def test_shell_examples_run(text, checkout):
    run(["bash", "-ec", text], checkout)


@pytest.mark.parametrize("text", blocks("toml", [p for p in PAGES if p.stem != "measurements"]))
def test_config_examples_load(text):
    paper = tomllib.loads((ROOT / "configs" / "paper.toml").read_text("utf-8"))
    config = load_config(paper | tomllib.loads(text))
    assert resolve_profile(config.cluster, None, None, None).wait > 0


@pytest.mark.filterwarnings("ignore::bla_engine.BlaWarning")
@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_shipped_configs_run(path, client, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    config = tomllib.loads(path.read_text("utf-8"))
    if path.stem not in VERDICTS:
        config["sweep"] |= {"seeds": 4}
        for values in config["sweep"].values():
            if isinstance(values, dict):
                values["num"] = 3
    results = sweeps.run(config, out=tmp_path, client=client)
    statuses = set(results.status.values.ravel())
    assert statuses == ({"ok", "unstable"} if path.stem == "phase_map" else {"ok"})
    if path.stem in VERDICTS:
        [row] = sweeps.decision_table(tmp_path)
        assert (row["type_i"], row["type_ii"]) == VERDICTS[path.stem]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


def test_the_map_of_the_paper_names_real_code_and_tests():
    text = (ROOT / "docs" / "paper.md").read_text("utf-8")
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    assert not [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests]
    modules = re.findall(r"`([\w/]+\.py)`", text)
    assert modules and all((ROOT / "bla_engine" / name).exists() for name in modules)
