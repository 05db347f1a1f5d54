from types import SimpleNamespace

import pytest

from sweeps.recordings import lookup
from sweeps.recordings.files.timing import timing


@pytest.fixture
def signal(tmp_path, monkeypatch):
    """Read one signal of a file in an empty folder, with its unit and its timing."""
    monkeypatch.chdir(tmp_path)

    def read(file, name, text=None, fs=None):
        if text is not None:
            (tmp_path / file).write_text(text, encoding="utf-8")
        variables = lookup.read_files([tmp_path / file], [])
        (pick,) = lookup.find(variables, name)
        values = pick.variable.numbers().squeeze()
        found = timing(variables, fs, pick.variable)
        values = values if pick.channel is None else values[:, pick.channel]
        return SimpleNamespace(values=values, unit=pick.variable.unit, **vars(found))

    return read
