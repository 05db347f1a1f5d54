"""Write recorded.tar.xz and surface.json from release 1. They change only to pin more of it.

git worktree add ../release1 2bd0d83
PYTHONPATH=../release1 python tests/release1/record.py
"""

import contextlib
import io
import json
import pickle
import shutil
import socket
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import release1_probes as probes
from distributed import Client

import bla_engine
import sweeps

HERE = Path(__file__).resolve().parent
RELEASE = Path(sweeps.__file__).resolve().parents[1]

# A simulator's source is part of its sweep's identity, so the archive holds it.
DEVICE = """\
def simulate(r, parameters, rng):
    gain = sum(parameters.get(name, 0) for name in ("output", "point", "settle", "note", "cause"))
    y = gain * r + parameters["k"] * r**3 + 0.1 * rng.normal(size=len(r))
    return r, y
"""
LOOP = "y[t] = u[t-1] * (1 + w[t])\nu[t] = r[t] - alpha * y[t]"
LAG = "dy/dt = (u - y - 0.2 * y**3 + w) / tau\nu = r - 0.5 * y"
NEW_WORDS = "n[t] = tf * u[t-1]\ny[t] = k * n[t] + delay * n[t-1] + filter * w[t]\nu[t] = r[t]"
LEVELS = {"sigma_r": [1, 2], "seeds": 4}
NFIR = {"alpha": 0.3, "sigma_w": [0.5], **LEVELS}


def sweep(system, parameters, growth, method=None, excitation=None, **tables):
    """Return a config, and the same with more values and seeds."""
    config = {
        "system": system,
        "excitation": {"samples": 40} | (excitation or {}),
        "sweep": parameters,
        **({"estimator": {"method": method, "dof": 4}} if method else {}),
        **tables,
    }
    return config, config | {"sweep": parameters | growth | {"seeds": parameters["seeds"] + 2}}


SWEEPS = {
    "named": sweep(
        {"name": "nfir"},
        NFIR | {"sigma_w": [0.5, 2.0], "sigma_ny": 0.01, "root_seed": 7},  # 2.0 is unstable
        {"sigma_w": [0.25, 0.5, 2.0]},
        "fast_lpm",
    ),
    "default": sweep({"equations": LOOP}, NFIR | {"seeds": 18}, {"alpha": [0.1, 0.3]}),
    "named_interrupted": sweep(
        {"name": "nfir"}, NFIR, {"sigma_r": [1, 2, 3]}, "robust", output={"block": 4}
    ),
    "default_interrupted": sweep(
        {"name": "nfir"}, NFIR, {"sigma_w": [0.5, 0.6]}, output={"block": 2, "per_seed": False}
    ),
    "named_simulator": sweep(
        {"simulator": "release1_device:simulate"},
        {"k": 0.1, "output": 2, "note": 1, "cause": 0, "settle": 3, "points": 5, **LEVELS},
        {"k": [0.0, 0.1]},
        "robust_lpm",
    ),
    # Its axes have names that results give to later variables, dimensions and keys.
    "default_simulator": sweep(
        {"simulator": "release1_device:simulate"},
        {"k": 0.1, "output": [1, 2], "input": [0], "point": [1], "settle": [3], "note": [4]}
        | {"cause": [5], "mode": [6], **LEVELS},
        {"note": [4, 5]},
    ),
    "new_words": sweep(
        {"equations": NEW_WORDS},
        {"k": 2, "tf": [0.5], "delay": 0.3, "filter": 0.1, "sigma_w": 1, **LEVELS},
        {"tf": [0.5, 1]},
        "fast",
        {"samples": 64, "harmonics": "odd", "detection_group": 4, "grid_seed": 3},
    ),
    "continuous": sweep(
        {"equations": LAG},
        {"tau": [0.02], "sigma_w": 0.1, **LEVELS},
        {"tau": [0.02, 0.03]},
        "fast_lrm",
        {"samples": 64, "fs": 100, "band": [1, 30]},
    ),
    "held": sweep(
        {"equations": LAG, "hold": "zoh", "oversample": 4},
        {"tau": [0.02], "sigma_w": 0.1, "r_dc": 0.2, **LEVELS},
        {"tau": [0.02, 0.03]},
        "robust_lrm",
        {"fs": 100, "kind": "periodic_noise", "periods": 3, "shape": [[0, 1], [50, 0.5]]},
    ),
    "gaussian": sweep(
        {"name": "nfir"}, NFIR, {"sigma_w": [0.4, 0.5]}, excitation={"kind": "gaussian_noise"}
    ),
}

MEASUREMENT = """\
r = "r"
u = "u"
y = "y"
samples = 64
fs = 1000
periods = 2
offset = 0
skip_periods = 0
lines = "1-24"
axes = "realisation,sample"
{estimator}
[[level]]
sigma_r = 1
files = ["level1.npz"]

[[level]]
sigma_r = 2
files = "level2.npz"
"""


def record_sweep(name, config, grown, client):
    from sweeps.store.ledger import unmark
    from sweeps.store.reader import Reader

    from sweeps.store import dense

    store = f"{name}.zarr"
    Path(f"{name}.json").write_text(json.dumps({"config": config, "grown": grown}))
    sweeps.run(config, out=store, client=client)
    np.savez(f"{name}.finished.npz", **probes.store_numbers(store))
    if name.endswith("interrupted"):
        # As a kill leaves it: the last task is not done, and nothing is aggregated.
        reader = Reader(store)
        [(_, slab)] = dense.reset(reader.volume, reader.manifest).slabs
        unmark(reader.volume, slab, slab.tasks - 1)
        np.savez(f"{name}.stored.npz", **probes.store_numbers(store))
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(store, Path(scratch, store))
        sweeps.run(grown, out=copy, client=client)
        np.savez(f"{name}.grown.npz", **probes.store_numbers(copy))


def record_measurements():
    """Measure a filtered cubic at two levels, and estimate from the last in every way."""
    rng = np.random.default_rng(0)
    Path("bench").mkdir()
    for level in (1, 2):
        spectrum = np.zeros((6, 33), complex)
        spectrum[:, 1:25] = np.exp(2j * np.pi * rng.random((6, 24)))
        r = np.fft.irfft(spectrum)
        r *= level / r.std()
        y = r + 0.5 * np.roll(r, 1, axis=1) + 0.1 * r**3
        u, y = (np.tile(x, 2) + 0.01 * rng.normal(size=(6, 128)) for x in (r, y))
        np.savez(f"bench/level{level}.npz", r=r, u=u, y=y)
    for name, estimator in (("named", '\n[estimator]\nmethod = "robust_lpm"\n'), ("default", "")):
        Path(f"bench/{name}.toml").write_text(MEASUREMENT.format(estimator=estimator))
        store = f"{name}_measured.zarr"
        probes.bla("analyze", f"bench/{name}.toml", "--out", store)
        np.savez(f"{name}_measured.finished.npz", **probes.store_numbers(store))
    records = {"r": r, "u": u, "y": y}
    for method in (None, *probes.METHODS):
        np.savez(f"estimate.{method}.npz", **probes.estimate_numbers(records, method))
    excitation = bla_engine.Excitation(64, 3, fs=10, band=(1, 4), harmonics="odd", settle=1)
    Path("pickles.pkl").write_bytes(pickle.dumps((bla_engine.estimate(r, u, y), excitation)))


def config_keys():
    """Return the keys of every table that a user may write."""
    from sweeps.cluster import profile
    from sweeps.config import tables
    from sweeps.recordings import measurement

    models = {
        "system": tables.SystemTable,
        "excitation": tables.ExcitationTable,
        "estimator": tables.EstimatorTable,
        "output": tables.OutputTable,
        "cluster": profile.Profile,
        "measurement": measurement.MeasurementFile,
        "level": measurement.LevelTable,
    }
    return {table: list(model.model_fields) for table, model in models.items()}


def pack(folder):
    private = [json.dumps(socket.gethostname()), str(folder), str(RELEASE), str(Path.home()) + "/"]
    with tarfile.open(HERE / "recorded.tar.xz", "w:xz") as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                data = path.read_bytes()
                assert not any(text.encode() in data for text in private), path
                entry = tarfile.TarInfo(path.relative_to(folder).as_posix())  # without an owner
                entry.size = len(data)
                archive.addfile(entry, io.BytesIO(data))


def main():
    assert sweeps.__version__ == "0.1.0", "put release 1 on PYTHONPATH"
    warnings.simplefilter("ignore", bla_engine.BlaWarning)
    client = Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with client, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("release1_device.py").write_text(DEVICE)
        shutil.copytree(RELEASE / "configs", "configs")
        for name, (config, grown) in SWEEPS.items():
            record_sweep(name, config, grown, client)
        record_measurements()
        np.savez("split.npz", **probes.split_numbers())
        pack(Path(folder))
        surface = {
            "sweeps": {name: "estimator" in config for name, (config, _) in SWEEPS.items()},
            "names": probes.public_names(),
            "commands": probes.commands(),
            "config": config_keys(),
            "outputs": probes.output_keys("named.zarr", "configs/paper.toml"),
        }
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in surface.items()
    )
    (HERE / "surface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    main()
