from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

from sweeps.recordings.files import limits


def mat73(u, y):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["u"], file["y"], file["fs"] = u[np.newaxis], y[np.newaxis], [[200.0]]
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def table(name, separator):
    def write(u, y):
        columns = np.column_stack([np.arange(len(u)) / 200, u, y])
        np.savetxt(name, columns, delimiter=separator, header=separator.join("tuy"), comments="")

    return write


def wav(dtype, scale, zero=0):
    return lambda u, y: wavfile.write(
        "a.wav", 200, (np.column_stack([u, y]) * scale + zero).astype(dtype)
    )


FORMATS = {
    "csv": (table("a.CSV", ","), "a.CSV --u u --y y"),
    "tsv": (table("a.tsv", "\t"), "a.tsv --u u --y y"),
    "npz": (lambda u, y: np.savez("a", u=u, y=y, Fs=np.uint8(200)), "a.npz --u u --y y"),
    "npy": (lambda u, y: (np.save("u", u), np.save("y", y)), "u.npy y.npy --u u --y y --fs 200"),
    "npy channels": (lambda u, y: np.save("a", [u, y]), "a.npy --u a[0] --y a[1] --fs 200"),
    "mat": (lambda u, y: savemat("a.mat", {"u": u, "y": y, "fs": 200}), "a.mat --u u --y y"),
    "mat struct": (
        lambda u, y: savemat("a.mat", {"data": {"u": u, "y": y, "fs": 200, "by": "me"}}),
        "a.mat --u data.u --y y",
    ),
    "mat 7.3": (mat73, "a.mat --u u --y y"),
    "wav float": (wav(np.float32, 0.1), "a.wav --u a[0] --y a[1]"),
    "wav 16 bit": (wav(np.int16, 5000), "a.wav --u [0] --y a.wav[1]"),
}


@pytest.mark.parametrize(("write", "line"), FORMATS.values(), ids=FORMATS)
def test_every_format_gives_the_devices_response(bench, estimate, write, line):
    write(*bench.record()[1:])
    result = estimate(f"{line} --samples 256")
    np.testing.assert_allclose(result.frequency, np.arange(1, 101) * 200 / 256)
    np.testing.assert_allclose(result.G, bench.response(result.frequency / 200), atol=5e-3)


def test_unsigned_samples_do_not_wrap(bench, estimate):
    wav(np.uint8, 25, 128.5)(*bench.record(sigma=0.02)[1:])
    result = estimate("a.wav --u [0] --y [1] --samples 256")
    np.testing.assert_allclose(result.G, bench.response(result.frequency / 200), atol=0.05)


class Marker:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_pickles_are_never_read(bench, estimate, refusal):
    _, u, y = bench.record()
    np.savez("a", u=u, y=y, extra=np.array([Marker()]))
    assert len(estimate("a.npz --u u --y y --samples 256").G) == 100
    assert "pickles are never read" in refusal("a.npz --u extra --y y --samples 256")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("name", ["a.npz", "a.npy", "a.mat", "a.wav", "a.csv", "a.xlsx"])
def test_a_damaged_file_is_named(bench, refusal, name):
    Path(name).write_bytes(bench.rng.bytes(3000))
    assert name in refusal(f"{name} --u u --y y --samples 256")


def test_the_size_limit_counts_unpacked_bytes(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    np.savez_compressed("a", u=np.zeros(5000))
    savemat("a.mat", {"u": np.zeros(5000)}, do_compression=True)
    for name in ("a.npz", "a.mat"):
        assert Path(name).stat().st_size < 10_000
        assert "the limit is" in refusal(f"{name} --u u --y y --samples 256")
