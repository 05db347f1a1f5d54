import shutil

import numpy as np
import pytest

import sweeps
from bla_engine.estimators.api import summarise
from bla_engine.estimators.settings import Settings
from sweeps.store.summaries import write_summaries


def device(r, parameters, rng):
    """Twice the input plus noise. A fault of 1 blows up at high levels, 2 raises, 3 does both."""
    fault, loud = int(parameters.get("fault", 0)), r.std() > 3
    if fault & 2 and not loud:
        raise ValueError("broken")
    y = 2 * r + parameters.get("cubic", 0) * r**3 + 0.1 * rng.normal(size=len(r))
    return r, y * (np.inf if fault & 1 and loud else 1)


@pytest.fixture(scope="session")
def make_store(client, tmp_path_factory):
    """Run `device`, or another system, over a [sweep] table. Keywords are further tables."""

    def make(sweep, system=None, out=None, **tables):
        out = out or tmp_path_factory.mktemp("results") / "store.zarr"
        system = {"name": system} if system else {"simulator": device}
        config = {"system": system, "excitation": {"samples": 64}, "sweep": sweep} | tables
        if "fault" in sweep:
            with pytest.raises(sweeps.RunError, match="broken"):
                sweeps.run(config, out=out, client=client)
        else:
            sweeps.run(config, out=out, client=client)
        return out

    return make


@pytest.fixture(scope="session")
def paper(make_store):
    sweep = {"alpha": [0.3], "sigma_w": [0, 0.75], "sigma_r": [1, 2], "seeds": 64}
    return make_store(sweep, "nfir", excitation={"samples": 256, "fs": 8}, output={"block": 64})


@pytest.fixture(scope="session")
def grid(make_store):
    """48 rows across the stability boundary, with values such as 0.30000000000000004."""
    sweep = {"alpha": 0.1 * np.arange(1, 13, 2), "sigma_w": 0.25 * np.arange(8), "sigma_r": [1, 2]}
    return make_store(sweep | {"seeds": 8}, "nfir", output={"per_seed": False})


@pytest.fixture(scope="session")
def faulty(make_store):
    return make_store({"fault": [0, 1, 2, 3], "sigma_r": [1, 2, 4], "seeds": 8})


@pytest.fixture(scope="session")
def lone(make_store):
    """No axis at all."""
    return make_store({"seeds": 4})


@pytest.fixture(scope="session")
def holed(make_store):
    """Grown so that some levels, and the row cubic = 0.2 at gain = 1, were never asked for."""
    store = make_store({"cubic": [0], "gain": [1, 2], "sigma_r": [1, 2], "seeds": 8})
    return make_store({"cubic": [0.2], "gain": [2], "sigma_r": [1, 3], "seeds": 12}, out=store)


@pytest.fixture(scope="session")
def many_axes(make_store):
    sweep = {f"a_rather_long_parameter_name_{i}": [1 / 3] for i in range(3)}
    sweep |= {"_x_": [1e-7], "β": [1, 1 + 1e-11], "cubic": [0, 0.2], "G_abs": [1, 2]}
    return make_store(sweep | {"sigma_r": [1, 2], "frequency": 7, "seeds": 4})


@pytest.fixture(scope="session")
def unfinished(paper, interrupt, tmp_path_factory):
    """As a kill leaves it: the last point is not done, and nothing is aggregated."""
    store = shutil.copytree(paper, tmp_path_factory.mktemp("results") / "unfinished.zarr")
    interrupt(store)
    return store


@pytest.fixture(scope="session")
def measured(tmp_path_factory):
    """A cubic with a sharp resonance at line 101, and hostile text in its description."""
    rng, lines, settings = np.random.default_rng(0), np.arange(1, 256), Settings(method="robust")
    resonance = 1 + 30 * (np.arange(257) == 101)
    levels = {}
    for level in (1.0, 2.0):
        spectrum = np.zeros((8, 257), complex)
        spectrum[:, lines] = np.exp(2j * np.pi * rng.random((8, 255)))
        r = np.fft.irfft(spectrum)
        r *= level / r.std()
        y = np.tile(np.fft.irfft(np.fft.rfft(r + 0.1 * r**3) * resonance), 2)
        y += 0.01 * rng.normal(size=y.shape)
        levels[level] = summarise(r, np.tile(r, 2), y, lines, settings)
    store = tmp_path_factory.mktemp("results") / "bench & <co>.zarr"
    description = {"note": "</script><img src=x onerror=alert(1)> $data"}
    write_summaries(
        store, levels, settings=settings, samples=512, periods=2, fs=512.0, description=description
    )
    return store
