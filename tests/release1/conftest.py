"""The tests here pin what release 1 (commit 2bd0d83) offers; record.py makes their data."""

import shutil
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release1")
    shutil.unpack_archive(Path(__file__).with_name("recorded.tar.xz"), folder, filter="data")
    return folder


@pytest.fixture(autouse=True)
def _in_the_recorded_folder(recorded, monkeypatch):
    monkeypatch.chdir(recorded)


@pytest.fixture(scope="session")
def assert_as_recorded(recorded):
    """Compare arrays with release 1's. There may be more of them, and other caveats."""

    def compare(numbers, name):
        expected = dict(np.load(recorded / f"{name}.npz"))
        assert expected.keys() <= numbers.keys()
        for key in expected.keys() - {"caveats"}:
            found, wanted = numbers[key], expected[key]
            assert found.shape == wanted.shape, key
            if key == "status":
                assert found.tolist() == wanted.tolist()
                continue
            # Distortion is a difference of variances, so it has their rounding errors.
            floor = 1e-9 * np.nanmax(expected["var_total"]) if "distortion" in key else 0
            np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=floor, err_msg=key)

    return compare
