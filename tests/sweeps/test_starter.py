import pytest

import sweeps
from bla_engine.systems.catalogue import CATALOGUE
from sweeps.config.load import load_config


@pytest.mark.parametrize("name", CATALOGUE)
def test_init_writes_a_config_with_two_levels_for_every_system(bla, tmp_path, name):
    assert bla("init", tmp_path / "new.toml", "--system", name).exit_code == 0
    assert len(load_config(tmp_path / "new.toml").request.values["sigma_r"]) >= 2


def test_init_never_replaces_a_file(bla, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sweep.toml").write_text("mine")
    assert bla("init").exit_code == 2
    assert (tmp_path / "sweep.toml").read_text() == "mine"


def test_systems_shows_equations_and_parameters(bla):
    listing = bla("systems").stdout
    for name, entry in CATALOGUE.items():
        assert f"{name}: " in listing
        assert all(line in listing for line in entry.equations.strip().splitlines())
        assert all(f"\n  {parameter} " in listing for parameter in entry.parameters)
    assert "Did you mean 'nfir'" in bla("systems", "nfri").stderr


def test_version(bla):
    assert bla("--version").stdout == f"bla-sweeps {sweeps.__version__}\n"


def test_a_missing_store_is_bad_input(bla, tmp_path):
    result = bla("status", tmp_path / "nothing")
    assert (result.exit_code, "no store" in result.stderr) == (2, True)
    assert not (tmp_path / "nothing").exists()
