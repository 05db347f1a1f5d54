"""Programs, scripts and configs that were written for release 1 keep working."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import release1_probes as probes

import bla_engine
import sweeps
from sweeps.config.load import load_config

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")

SURFACE = json.loads(Path(__file__).with_name("surface.json").read_text())


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_public_name_takes_the_calls_that_it_took(name):
    old, new = SURFACE["names"][name], probes.public_names()[name]
    assert set(old["bases"]) <= set(new["bases"])
    arguments = {argument[0]: (at, *argument[1:]) for at, argument in enumerate(new["arguments"])}
    for position, (argument, kind, default) in enumerate(old["arguments"]):
        at, new_kind, new_default = arguments.pop(argument)
        assert kind == "KEYWORD_ONLY" or (at, new_kind) == (position, kind), argument
        # A default of None leaves the choice to the function; the numbers are pinned below.
        assert default is None or new_default in (default, "None"), argument
    assert all(default or kind[:3] == "VAR" for _, kind, default in arguments.values())


def test_every_command_takes_the_flags_that_it_took():
    commands = probes.commands()
    for flag, old in SURFACE["commands"].items():
        new = commands.pop(flag)
        assert new["switch"] == old["switch"], flag
        assert new["required"] <= old["required"] and new["repeats"] >= old["repeats"], flag
        assert not new["choices"] or set(old["choices"] or ["any"]) <= set(new["choices"]), flag
        assert old["default"] is None or new["default"] in (old["default"], None), flag
    known = {flag.split()[0] for flag in SURFACE["commands"]}
    assert not [
        flag for flag, new in commands.items() if new["required"] and flag.split()[0] in known
    ]


@pytest.mark.parametrize("table", SURFACE["config"])
def test_every_config_key_is_known(bla_error, table):
    """A known key with a bad value draws another message than an unknown key does."""
    unknown = bla_error(table, "qqq").partition(". ")[0]
    keys = [*SURFACE["config"][table], "zzz"]
    assert [key for key in keys if unknown.replace("qqq", key) in bla_error(table, key)] == ["zzz"]


@pytest.fixture
def bla_error(tmp_path):
    """Return the message for a key of a table whose value is a date, which no key takes."""
    from typer.testing import CliRunner

    from sweeps.cli import app

    def message(table, key):
        if table in ("measurement", "level"):
            tables = {"measurement": {"samples": "8"}, "level": {"files": '"a.csv"'}}
        else:
            tables = {"system": {"name": '"nfir"'}, "sweep": {"alpha": "0.3", "sigma_w": "1"}}
        tables.setdefault(table, {})[key] = "2020-01-01"
        headings = {"measurement": "", "level": "" if key == "level" else "[[level]]"}
        path = tmp_path / "config.toml"
        path.write_text(
            "\n".join(
                line
                for name, keys in tables.items()
                for line in [headings.get(name, f"[{name}]"), *map(" = ".join, keys.items())]
            )
        )
        command = "analyze" if "level" in tables else "run"
        result = CliRunner().invoke(app, [command, str(path), "--out", str(tmp_path / "out")])
        assert result.exit_code == 2, result.output
        return result.stderr

    return message


def test_the_released_examples_load():
    examples = sorted(Path("configs").glob("*.toml"))
    assert len(examples) == 17
    for path in examples:
        load_config(path)


def test_outputs_keep_their_keys_and_csv_columns_their_places():
    found = probes.output_keys("named.zarr", "configs/paper.toml")
    for output, keys in SURFACE["outputs"].items():
        assert set(keys) <= set(found[output]), output
        if output.endswith("csv"):
            assert found[output][: len(keys)] == keys, output


@pytest.mark.parametrize("method", [None, *probes.METHODS])
def test_estimate_gives_the_same_numbers(method, assert_as_recorded):
    numbers = probes.estimate_numbers(dict(np.load("bench/level2.npz")), method)
    assert_as_recorded(numbers, f"estimate.{method}")


def test_split_response_gives_the_same_numbers(assert_as_recorded):
    assert_as_recorded(probes.split_numbers(), "split")


def test_pickles_load_and_work(assert_as_recorded):
    estimate, excitation = pickle.loads(Path("pickles.pkl").read_bytes())
    assert type(estimate) is bla_engine.Estimate
    assert_as_recorded(probes.arrays_of(estimate), "estimate.None")
    same = bla_engine.Excitation(64, 3, fs=10, band=(1, 4), harmonics="odd", settle=1)
    assert excitation == same and hash(excitation) == hash(same)
    assert excitation.excited.tolist() == list(range(7, 26, 2))
    np.testing.assert_allclose(excitation.amplitudes, 20**-0.5)


def test_errors_are_caught_as_before():
    assert sweeps.InputError is bla_engine.InputError
    with pytest.raises(ValueError, match="no store"):
        sweeps.open_results("absent.zarr")
