from dataclasses import fields

import pytest

from bla_engine.estimators.settings import Settings
from bla_engine.excitation.design import Excitation
from sweeps.config import identity
from sweeps.config.load import load_config


@pytest.mark.parametrize(("table", "source"), [("excitation", Excitation), ("estimator", Settings)])
def test_every_setting_is_part_of_the_identity(table, source):
    """A new field belongs in OPTIONAL_KEYS, or stores would mix results that it changes."""
    assert {*identity.KEYS[table], *identity.OPTIONAL_KEYS[table]} == {
        field.name for field in fields(source)
    }


def test_a_new_key_makes_a_difference_only_away_from_its_default(small_config, monkeypatch):
    config = load_config(small_config())
    stored = config.identity
    monkeypatch.setitem(identity.OPTIONAL_KEYS, "estimator", {"taper": "none"})
    monkeypatch.setattr(Settings, "taper", "none", raising=False)
    assert config.identity == stored
    monkeypatch.setattr(Settings, "taper", "hann")
    assert identity.changed_keys(stored, config.identity) == {"estimator.taper": ("none", "hann")}


@pytest.mark.parametrize(
    ("stored", "typed", "expected"),
    [
        ({}, {}, ("auto", 1, True)),
        ({"method": "fast_lpm"}, {}, ("fast_lpm", 0, False)),
        ({"method": "robust", "settle": 5}, {}, ("robust", 5, False)),
        ({"method": "robust", "settle": 5}, {"settle": 3}, ("robust", 3, False)),
        ({"settle": 4}, {}, ("auto", 4, False)),
        ({"method": "fast_lpm"}, {"method": "auto"}, ("auto", 1, True)),
    ],
)
def test_a_store_lends_its_method_and_settling_unless_they_are_typed(
    small_config, stored, typed, expected
):
    def load(method=None, settle=None):
        tables = {"estimator": {"method": method}, "excitation": {"settle": settle}}
        return load_config(small_config() | tables)

    config = load(**typed).keeping(load(**stored).identity)
    assert (config.settings.method, config.excitation.settle, config.find_settling) == expected
