from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _shared_folder(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"../shared/{name} is absent; CONTRIBUTING.md says what it holds")
    return SHARED / name


@pytest.fixture(scope="session")
def reference_dir():
    return _shared_folder("reference")


@pytest.fixture(scope="session")
def measured_dir():
    return _shared_folder("measured")


@pytest.fixture(scope="session")
def system_cases_dir():
    return _shared_folder("cases/systems")


@pytest.fixture(scope="session")
def client():
    """A Dask client in this process, so that tests share its compiled kernels."""
    from distributed import Client

    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        set_as_default=False,
    ) as client:
        yield client
