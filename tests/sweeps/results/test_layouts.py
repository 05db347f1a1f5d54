"""Listed points, lean stores, notes and several channels, through every command."""

import csv
import io
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat

import sweeps
from bla_engine.errors import InputError
from sweeps import plots

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")


@pytest.fixture
def records(bla):
    """Return a command's JSON, having checked that its CSV has the same records."""

    def read(*arguments):
        found, text = (bla(*arguments, "--format", form).stdout for form in ("json", "csv"))
        found, table = json.loads(found), list(csv.DictReader(io.StringIO(text)))
        for record, row in zip(found, table, strict=True):
            shared = {key: value for key, value in record.items() if value and key != "evidence"}
            assert {key: row[key] for key in shared} == {k: str(v) for k, v in shared.items()}
        return found

    return read


def test_listed_points_have_rows_with_their_parameters(records, listed):
    rows = records("table", listed, "--where", "other=2")
    found = [(row["point"], row["cubic"], row["type_i"]) for row in rows]
    assert found == [(0, 0, "no"), (1, 0.2, "yes"), (2, 0, "no"), (3, 0.1, "yes")]


@pytest.mark.parametrize(
    ("where", "points"),
    [("gain=0.3", [0, 1]), ("gain>0.3", [2, 3]), ("cubic=0,gain=1:", [2]), ("point=1,3", [1, 3])],
)
def test_where_selects_on_listed_parameters(listed, where, points):
    assert [row["point"] for row in sweeps.decision_table(listed, [where, "other=1"])] == points


def test_conditions_that_no_listed_point_meets_are_named(listed):
    with pytest.raises(InputError, match="conditions on cubic, gain"):
        sweeps.decision_table(listed, "cubic=0.2,gain=7")


def test_listed_points_export(bla, records, listed, tmp_path):
    G = sweeps.open_results(listed).G.sel(point=3)
    found = records("query", listed, "--where", "gain=5")
    assert [record["G_real"] for record in found] == G.real.values.ravel().tolist()
    assert {(record["point"], record["cubic"]) for record in found} == {(3, 0.1)}
    bla("query", listed, "--value", "distortion", "--where", "gain>1", "--out", tmp_path / "a.npz")
    arrays = np.load(tmp_path / "a.npz")
    assert arrays["gain"].tolist() == [7, 5] and arrays["distortion"].shape == (2, 2, 2)


def test_listed_points_are_markers_at_their_values(listed):
    ax = plots.decision_map(listed, "other=1", ax=Figure().add_subplot())
    [markers] = ax.collections
    np.testing.assert_allclose(markers.get_offsets(), [[0, 0.3], [0.2, 0.3], [0, 7], [0.1, 5]])
    assert markers.get_array().tolist() == [0, 1, 0, 1]
    with pytest.raises(InputError, match="--where other=1"):
        plots.decision_map(listed, x="cubic", y="gain", ax=ax)


def test_a_listed_level_gives_no_verdict_but_everything_else(bla, make_store, tmp_path):
    store = make_store({"seeds": 8}, points={"sigma_r": [2, 1], "cubic": [0, 0.1]})
    rows = sweeps.decision_table(store)
    assert [(row["sigma_r"], row["type_ii"]) for row in rows] == [
        (2, "undecided"),
        (1, "undecided"),
    ]
    assert "as an axis" in bla("table", store).stdout
    for command in (["plot"], ["plot", "--value", "noise"], ["report"]):
        out = tmp_path / ("a.html" if command == ["report"] else "a.svg")
        assert bla(*command, store, "--out", out).exit_code == 0


def test_a_lean_store_says_what_needs_the_sums(bla, lean, tmp_path):
    assert [row["type_i"] for row in sweeps.decision_table(lean)] == ["no", "yes"]
    result = bla("table", lean, "--where", "sigma_r=1,2", "--format", "json")
    assert (result.exit_code, result.stdout) == (2, "") and "sums" in result.stderr
    assert bla("report", lean, "--out", tmp_path / "a.html").exit_code == 0


def test_a_row_without_estimates_names_its_cause(records, make_store, faulty):
    causes = [row["cause"] for row in records("table", faulty)]
    assert causes == [None, "diverged", "failed", "diverged"]
    store = make_store(
        {"sigma_r": [1, 2], "seeds": 2}, {"equations": "y[t] = sqrt(r[t])\nu[t] = r[t]"}
    )
    [row] = records("table", store)
    assert "sqrt" in row["reason"] and "Lower the level" not in row["reason"]


def test_each_output_has_its_own_verdict(bla, records, channels):
    rows = records("table", channels, "--where", "cubic=0.3")
    assert [(row["output"], row["type_i"]) for row in rows] == [
        ("p", "no"),
        ("q", "yes"),
        ("s", "no"),
    ]
    assert records("table", channels, "--where", "cubic=0.3,output=q") == [rows[1]]
    assert "Choose from p, q, s" in bla("table", channels, "--where", "output=y").stderr
    assert "| 0.3 | q | ok |" in bla("table", channels, "--format", "markdown").stdout


def test_exports_carry_the_channels(bla, records, channels, tmp_path):
    gains = dict(zip([(y, u) for y in "pqs" for u in ("ua", "ub")], range(1, 7), strict=True))
    for options, count in (([], 6), (["--per-seed", "--where", "seed=2:3,output!=p,input=ub"], 4)):
        found = records("query", channels, "--where", "cubic=0,sigma_r=2,frequency=0.25", *options)
        assert len(found) == count
        for record in found:
            assert record["G_real"] == pytest.approx(
                gains[record["output"], record["input"]], abs=0.2
            )
    for name, load in (("a.npz", np.load), ("a.mat", loadmat)):
        bla("query", channels, "--where", "output=s,p", "--out", tmp_path / name)
        found = load(tmp_path / name)
        np.testing.assert_array_equal(found["G"], sweeps.open_results(channels).G[:, :, [0, 2]])
        assert np.hstack(found["output"].ravel()).tolist() == ["p", "s"]


def test_quantities_are_per_output_or_per_element(records, channels):
    found = records(
        "query", channels, "--value", "distortion,noise", "--where", "cubic=0.3,sigma_r=1"
    )
    linear = np.hypot([1, 3.9, 5], [2, 4, 6])
    assert [record["noise"] for record in found] == pytest.approx(0.1 / linear, rel=0.05)
    assert found[1]["distortion"] == pytest.approx(0.3 * 6**0.5 / linear[1], rel=0.2)
    found = records("query", channels, "--value", "peak_gain", "--where", "cubic=0,sigma_r=2")
    assert [record["peak_gain"] for record in found] == pytest.approx(range(1, 7), abs=0.1)


def test_a_bode_plot_becomes_a_matrix(channels):
    grid = Figure().subplots(6, 2)
    plots.bode(channels, "cubic=0,sigma_r=2", axes=grid)
    gains = [[10 ** (ax.lines[1].get_ydata().mean() / 20) for ax in row] for row in grid[::2]]
    np.testing.assert_allclose(gains, [[1, 2], [3, 4], [5, 6]], atol=0.02)
    assert grid[2, 1].get_title("left") == "ub → q"
    with pytest.raises(InputError, match="--where output=p --where input=ua"):
        plots.bode_panel(channels, ax=grid[0, 0])


def test_a_note_follows_the_reason(annotated):
    [row] = sweeps.decision_table(annotated)
    assert row["reason"].endswith(". Note at sigma_r = 2: Sample 7 was removed.")


def test_the_unit_reaches_plots_exports_and_the_report(bla, annotated, tmp_path):
    unit = '=m/$s$, "5%": nan'
    assert json.loads(bla("query", annotated, "--format", "json").stdout)[0]["G_unit"] == unit
    assert next(csv.DictReader(io.StringIO(bla("query", annotated).stdout)))["G_unit"] == f"'{unit}"
    assert (
        np.load(io.BytesIO(bla("query", annotated, "--format", "npz").stdout_bytes))["G_unit"]
        == unit
    )
    label = plots.bode_panel(annotated, ax=Figure().add_subplot()).get_ylabel()
    assert label == '|G| (dB re 1 =m/\\$s\\$, "5%": nan)'
    bla("report", annotated, "--out", tmp_path / "a.html")
    assert "<dt>Unit of G</dt><dd>=m/$s$" in (tmp_path / "a.html").read_text(encoding="utf-8")
