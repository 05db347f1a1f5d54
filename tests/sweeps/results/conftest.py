import shutil

import numpy as np
import pytest

import sweeps
from bla_engine.estimators.api import summarise
from bla_engine.estimators.settings import Settings
from sweeps.execution.summaries import write_summaries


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
        system = {"name": system} if isinstance(system, str) else system or {"simulator": device}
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
    tables = {"estimator": {"method": "fast_lpm"}, "output": {"block": 64}}
    return make_store(sweep, "nfir", excitation={"samples": 256, "fs": 8}, **tables)


@pytest.fixture(scope="session")
def grid(make_store):
    """48 rows across the stability boundary, from values such as 0.30000000000000004."""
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


def write_measured(store, **keywords):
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
    description = {"note": "</script><img src=x onerror=alert(1)> $data"}
    records = {"settings": settings, "samples": 512, "periods": 2, "fs": 512.0}
    write_summaries(store, levels, description=description, **records, **keywords)
    return store


@pytest.fixture(scope="session")
def measured(tmp_path_factory):
    return write_measured(tmp_path_factory.mktemp("results") / "bench & <co>.zarr")


@pytest.fixture(scope="session")
def annotated(tmp_path_factory):
    """The same with a note, and a unit that every format could mistake for its own markup."""
    store = tmp_path_factory.mktemp("results") / "annotated.zarr"
    return write_measured(store, unit='=m/$s$, "5%": nan', notes={2.0: "Sample 7\nwas removed."})


@pytest.fixture(scope="session")
def cubics(make_store):
    """Long records, so that the theory for a Gaussian input holds to about 1 %."""
    sweep = {"cubic": [0, 0.05, 0.1], "sigma_r": [1, 2], "seeds": 32}
    return make_store(sweep, excitation={"samples": 1024}, output={"per_seed": False})


RESONATOR = "y[t] = 2 * 0.9 * cos(angle) * y[t-1] - 0.81 * y[t-2] + u[t-1]\nu[t] = r[t]"


@pytest.fixture(scope="session")
def resonators(make_store):
    """Poles at 0.9·exp(±j·angle), sampled at 100 Hz."""
    sweep = {"angle": [0.5, 1.0, 1.5], "sigma_r": [1, 2], "sigma_ny": 0.1, "seeds": 16}
    return make_store(sweep, {"equations": RESONATOR}, excitation={"samples": 256, "fs": 100})


@pytest.fixture(scope="session")
def listed(make_store):
    """Four listed points, of which the second and the last are cubic, crossed with an axis."""
    points = {"cubic": [0, 0.2, 0, 0.1], "gain": [0.3, 0.1 * 3, 7, 5]}
    return make_store({"other": [1, 2], "sigma_r": [1, 2], "seeds": 8}, points=points)


@pytest.fixture(scope="session")
def lean(make_store):
    sweep = {"cubic": [0, 0.1], "sigma_r": [1, 2, 3], "seeds": 8}
    return make_store(sweep, output={"sums": False, "per_seed": False})


def two_by_three(r, parameters, rng):
    """G = [[1, 2], [3, 4], [5, 6]], with a cubic in the second output."""
    y = np.arange(1.0, 7).reshape(3, 2) @ r + 0.1 * rng.normal(size=(3, r.shape[1]))
    y[1] += parameters["cubic"] * r[0] ** 3
    return r, y


@pytest.fixture(scope="session")
def channels(make_store):
    names = {"references": ["ra", "rb"], "inputs": ["ua", "ub"], "outputs": ["p", "q", "s"]}
    sweep = {"cubic": [0, 0.3], "sigma_r": [1, 2], "seeds": 12}
    return make_store(sweep, {"simulator": two_by_three, **names}, excitation={"samples": 128})
