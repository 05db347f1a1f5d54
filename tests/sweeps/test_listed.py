"""Sweeps over listed points."""

import numpy as np
import pytest
import xarray as xr

import sweeps
from sweeps.config.load import load_config
from sweeps.planning.cost import make_plan

pytestmark = pytest.mark.usefixtures("quick_disk")
RANGES = {"alpha": {"start": 0.1, "stop": 0.3}, "sigma_w": {"start": 0.01, "stop": 1, "log": True}}


def listed(output=None, sweep=None, **points):
    return {
        "system": {"name": "nfir"},
        "excitation": {"samples": 64},
        "points": points,
        "sweep": {"sigma_r": [1, 2], "seeds": 8} if sweep is None else sweep,
        "output": output or {},
    }


def test_a_listed_point_gives_the_numbers_that_it_gives_on_a_grid(client, small_config, tmp_path):
    points = {"sigma_w": [0.6, 0.2, 0.2], "alpha": [0.3, 0.1, 0.3]}
    results = sweeps.run(listed(**points), out=tmp_path / "listed", client=client)
    config = small_config(sigma_w=[0.2, 0.6], seeds=8)
    grid = sweeps.run(config, out=tmp_path / "grid", client=client)
    assert results.G.dims == ("point", "sigma_r", "frequency")
    assert results.point.values.tolist() == [0, 1, 2]
    assert {name: results[name].values.tolist() for name in points} == points
    same = grid.sel(alpha=results.alpha, sigma_w=results.sigma_w)
    for name in ("G", "var_total", "var_noise"):
        np.testing.assert_allclose(results[name], same[name], rtol=1e-12)
    plain = xr.open_zarr(tmp_path / "listed", consolidated=False)
    xr.testing.assert_equal(plain.G, results.G)


@pytest.mark.parametrize("sums", [True, False])
def test_rows_can_be_added_moved_and_dropped(run, tmp_path, assert_same_results, sums):
    def config(*rows):
        alpha, sigma_w = np.transpose(rows)
        return listed({"sums": sums}, alpha=alpha, sigma_w=sigma_w)

    a, b, c = (0.1, 0.6), (0.3, 0.2), (0.2, 0.2)
    grown = tmp_path / "grown"
    assert run(config(a, b), grown).computed == 32
    assert run(config(c, (0.1 + 0.2, 0.2)), grown).computed == 16
    run(config(c, b, a), tmp_path / "clean")
    assert_same_results(grown, tmp_path / "clean")
    assert run(config(a, b, c), grown).computed == 0
    xr.testing.assert_equal(
        sweeps.open_results(grown).G.drop_vars("point"),
        sweeps.open_results(tmp_path / "clean").G.drop_vars("point")[::-1],
    )


def test_the_level_may_be_listed(client, tmp_path):
    config = listed(sweep={"sigma_w": 0.0, "seeds": 4}, alpha=[0.1, 0.3], sigma_r=[2, 1])
    results = sweeps.run(config, out=tmp_path, client=client)
    assert results.G.dims == ("point", "frequency")
    np.testing.assert_allclose(abs(results.G), 1, atol=1e-6)


def test_storage_follows_the_number_of_points():
    few, many = (make_plan(load_config(listed(sobol=n, **RANGES))) for n in (100, 1000))
    assert (few.points, many.axes) == (200, {"point": 1000, "sigma_r": 2})
    assert many.bytes / few.bytes == pytest.approx(10, rel=0.1)


def test_a_sobol_sample_is_balanced_seeded_and_kept_when_it_grows():
    def sample(count, **keys):
        return np.array(list(load_config(listed(sobol=count, **RANGES, **keys)).listed.values()))

    alpha, sigma_w = sample(64)
    counts, _, _ = np.histogram2d(alpha, np.log10(sigma_w), 8, [[0.1, 0.3], [-2, 0]])
    assert (counts == 1).all()
    np.testing.assert_array_equal(sample(100)[:, :64], sample(64))
    assert not np.isin(sample(64, seed=1), sample(64)).any()


POINTS = {"alpha": (0.1, 0.25), "sigma_w": (0.6, 0.125)}


@pytest.mark.parametrize(
    "data",
    [
        b"alpha,sigma_w\n0.1,0.6\n0.25,0.125",
        "alpha;sigma_w\r\n0,1;0,6\r\n0,25;0,125\r\n;\r\n".encode("utf-8-sig"),
        "alpha\tsigma_w\r\n0.1\t0.6\r\n0.25\t0.125\r\n".encode("utf-16"),
        b'sep=,\n"alpha","sigma_w"\n"0,1","0,6"\n"0,25","0,125"\n',
        b"Study 7, at 20 \xb0C, by me\n\n alpha , sigma_w,\n1e-1, 0.6,\n# 1,2\n\n2.5E-01, .125,\n",
        b",alpha,sigma_w\n0,0.1,0.6\n1,0.25,0.125\n",
        b"alpha   sigma_w\n0.1     0.6\n0.25    0.125\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "points.csv").write_bytes(data)
    (tmp_path / "study.toml").write_text('[system]\nname = "nfir"\n[points]\nfile = "points.csv"\n')
    assert load_config(tmp_path / "study.toml").listed == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "row of parameter names"),
        ("0.1,0.6\n0.2,0.3", "row of parameter names"),
        ("alpha,sigma_w\n", "row of parameter names"),
        ("alpha,sigma_w\n0.1,0.6\n0.2\n0.3,0.1", "1 values on line 3"),
        ("alpha,sigma_w\n0,1,0,6\n0,2,0,3", "semicolons"),
        ("alpha,sigma_w\nO.1,0.6\n0.2,0.3", "line 2: 'O.1'"),
        ("alpha,sigma_w\n0.1,#N/A\n0.2,0.3", "line 2: '#N/A'"),
        ("alpha,sigma_w\n0.1,0.6\n0.2,0.3\nmean,0.45", "line 4: 'mean'"),
        ("alpha,sigma_w\nV,mV\n0.1,0.6", "without units"),
        ("alpha;sigma_w\n1,200;1\n", "thousands"),
        ("alpha,alpha\n0.1,0.6", "name of its own"),
        ("alpha,sigma_W\n0.1,0.6", "Did you mean 'sigma_w'"),
        ("alpha,sigma_w\n0.1,0.6\n0.10,0.6", "Rows 1 and 2"),
        ("alpha,sigma_w\n0.1,-0.6", "negative"),
    ],
)
def test_a_faulty_table_is_refused_by_its_cause(tmp_path, text, message):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(sweeps.InputError, match=message):
        load_config(listed(file=tmp_path / "points.csv"))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({}, "names no parameter"),
        ({"alpha": [0.1, 0.2], "sigma_w": [0.1]}, "alpha has 2, sigma_w has 1"),
        ({"alpha": [0.1], "sigma_w": 0.1}, r"fixed parameter in \[sweep\]"),
        ({"alpha": [0.1], "sigma_w": [0.1], "sigma_r": [1]}, "both"),
        ({"alpha": [0.1], "sigma_w": [0.1], "root_seed": [1]}, "cannot differ"),
        (RANGES, "sobol = 256"),
        ({"sobel": 8} | RANGES, "Did you mean 'sobol'"),
        ({"sobol": 8, "alpha": [0.1, 0.3]}, "must be a range"),
        ({"file": "absent.csv"}, "absent.csv"),
        ({"file": "points.csv", "alpha": [0.1]}, "nothing else"),
    ],
)
def test_a_faulty_points_table_is_refused_by_its_cause(points, message):
    with pytest.raises(sweeps.InputError, match=message):
        load_config(listed(**points))
