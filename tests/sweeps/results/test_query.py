import io
import json
import shutil

import numpy as np
import pytest
from scipy.io import loadmat

import sweeps
from bla_engine.errors import InputError
from sweeps.export import export
from sweeps.export.source import Query


@pytest.fixture
def columns(bla):
    def read(*arguments):
        result = bla("query", *arguments)
        assert result.exit_code == 0, result.stderr
        text = io.StringIO(result.stdout)
        return np.genfromtxt(text, delimiter=",", names=True, dtype=None, ndmin=1)

    return read


@pytest.mark.parametrize("per_seed", [False, True])
def test_every_format_holds_the_stores_numbers_exactly(
    bla, columns, paper, tmp_path, per_seed, monkeypatch
):
    monkeypatch.setattr("sweeps.export.source._VALUES_PER_PIECE", 3 * 127)
    monkeypatch.setattr("sweeps.export.text._RECORDS_AT_ONCE", 7)
    options = ["--where", "frequency=1:2"] + ["--per-seed", "--where", "seed=1:4,60"] * per_seed
    expected = sweeps.open_results(paper, per_seed=per_seed).sel(frequency=slice(1, 2))
    if per_seed:
        expected = expected.sel(seed=[1, 2, 3, 4, 60]).compute(scheduler="synchronous")
    flat = expected.G.to_dataframe().reset_index()

    table = columns(paper, *options)
    records = json.loads(bla("query", paper, *options, "--format", "json").stdout)
    assert list(records[0]) == list(table.dtype.names)
    for get in (table.__getitem__, lambda name: np.array([r[name] for r in records])):
        for name in expected.G.dims:
            np.testing.assert_array_equal(get(name), flat[name])
        np.testing.assert_array_equal(get("G_real") + 1j * get("G_imag"), flat["G"])
        np.testing.assert_array_equal(get("var_total"), expected.var_total.values.ravel())

    for name, load in (("a.npz", np.load), ("a.MAT", loadmat)):
        assert bla("query", paper, *options, "--out", tmp_path / name).exit_code == 0
        found = dict(load(tmp_path / name))
        np.testing.assert_array_equal(found["G"], expected.G)
        np.testing.assert_array_equal(found["var_noise"], expected.var_noise)
        np.testing.assert_array_equal(found["G_radius"].ravel(), table["G_radius"])
        np.testing.assert_array_equal(found["frequency"].ravel(), expected.frequency)
        assert tuple(np.hstack(found["dims"].ravel())) == expected.G.dims
        assert found["status"].shape == (1, 2, 2) and found["sigma_ny"] == 0


@pytest.mark.parametrize(
    ("method", "options"), [("robust", []), ("fast_lpm", []), ("fast_lpm", ["--per-seed"])]
)
def test_bounds_cover_at_the_stated_rate(bla, make_store, method, options):
    # With 2 dof, as for the robust method here, a Gaussian quantile would cover 78 %, not 90 %.
    store = make_store(
        {"repeat": range(12), "seeds": 3},
        excitation={"samples": 2048},
        estimator={"method": method, "dof": 4},
    )
    output = bla("query", store, "--format", "npz", "--confidence", 0.9, *options).stdout_bytes
    found = np.load(io.BytesIO(output))
    inside = np.abs(found["G"] - 2) <= found["G_radius"]
    assert inside.mean() == pytest.approx(0.9, abs=0.02)  # 3.5 standard errors or more
    for name, truth in (("G_abs", 2), ("G_phase", 0)):
        held = (found[f"{name}_lower"] <= truth) & (truth <= found[f"{name}_upper"])
        assert held[inside].all() and not held.all()


def test_missing_estimates_are_marked_and_reported(bla, columns, unfinished):
    table = columns(unfinished, "--where", "frequency=2")
    assert table["status"].tolist() == ["ok", "ok", "ok", "pending"]
    assert np.isnan(table["G_real"]).tolist() == [False, False, False, True]
    result = bla("query", unfinished, "--where", "frequency=2", "--format", "json")
    assert json.loads(result.stdout, parse_constant=pytest.fail)[-1]["G_radius"] is None
    assert "1 of 4 points: pending" in result.stderr


def test_records_are_only_for_points_and_seeds_that_were_asked_for(columns, holed):
    assert len(columns(holed, "--where", "frequency=0.25")) == 6
    assert len(columns(holed, "--where", "frequency=0.25", "--per-seed")) == 4 * 8 + 2 * 12


def test_a_method_without_total_variance_gives_no_bounds(bla, columns, make_store):
    store = make_store({"seeds": 2}, estimator={"method": "fast"})
    assert np.isnan(columns(store)["G_radius"]).all()
    assert "bounds are missing" in bla("query", store).stderr


def test_odd_stores_export(bla, columns, lone, measured, many_axes, tmp_path):
    for store in (lone, measured, many_axes):
        G = sweeps.open_results(store).G.values.ravel()
        np.testing.assert_array_equal(columns(store)["G_real"], G.real)
        for name, load in (("a.npz", np.load), ("a.mat", loadmat)):
            assert bla("query", store, "--out", tmp_path / name).exit_code == 0
            found = dict(load(tmp_path / name))
            np.testing.assert_array_equal(found["G"].ravel(), G)
    # Parameters give way to the results' names, and take names that MATLAB accepts.
    assert found["G_abs_"].ravel().tolist() == [1, 2] and found["frequency_"] == 7
    assert found["p_x_"] == 1e-7 and len(found["u03b2"]) == 2


def test_out_replaces_only_an_earlier_export(bla, paper, tmp_path, snapshot):
    store = shutil.copytree(paper, tmp_path / "store")
    (tmp_path / "recording.csv").write_text("u,y\n1,2\n")
    np.savez(tmp_path / "recording.npz", u=[1.0])
    (tmp_path / "link.json").symlink_to(store / "zarr.json")
    before = snapshot(tmp_path)
    for name in ("recording.csv", "recording.npz", "link.json", "store/zarr.json", "store/G/a.csv"):
        assert bla("query", store, "--out", tmp_path / name).exit_code == 2
    assert bla("query", store, "--out", store, "--format", "csv").exit_code == 2
    assert snapshot(tmp_path) == before

    out = tmp_path / "new" / "a.csv"
    for frequency in (1, 2):
        assert bla("query", store, "--out", out, "--where", f"frequency={frequency}").exit_code == 0
    earlier = out.read_text()
    assert earlier == bla("query", store, "--where", "frequency=2").stdout

    next(path for path in (store / "G" / "c").rglob("*") if path.is_file()).write_bytes(b"torn")
    assert bla("query", store, "--out", out).exit_code == 1
    assert list(out.parent.iterdir()) == [out] and out.read_text() == earlier


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "a.xlsx"], "add --format"),
        (["--out", "a.mat", "--format", "csv"], "does not fit"),
        (["--out", "a.mat"], "export NPZ"),
        (["--confidence", "95"], "0.95"),
        (["--per-seed"], "per_seed = true"),
        (["--where", "frequency=0.26"], "0.25 and 0.265625"),
    ],
)
def test_bad_options_write_nothing(bla, grid, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sweeps.export.binary.MAX_MAT_ARRAY_BYTES", 1000)
    result = bla("query", grid, *options)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr
    assert not list(tmp_path.iterdir())


def test_binary_never_goes_to_a_terminal(paper, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    with pytest.raises(InputError, match="--out"):
        export(Query(paper, None), None, "npz")


def test_the_hand_over_to_python_control(paper):
    control = pytest.importorskip("control")
    results = sweeps.open_results(paper)
    # Without the band's top edge, where so short a record leaves the local fit a bias.
    G = results.G.sel(alpha=0.3, sigma_w=0, sigma_r=1, frequency=slice(0, 3))
    omega = 2 * np.pi * G.frequency.values
    plant = control.frd(G.values, omega, dt=1 / results.fs)

    delay = control.tf([1], [1, 0], dt=1 / 8)
    expected = control.feedback(delay, 0.3).frequency_response(omega).complex
    np.testing.assert_allclose(control.feedback(plant, 0.3).eval(omega), expected, atol=1e-3)
