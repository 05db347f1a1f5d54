import itertools
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import sweeps
from bla_engine.errors import InputError
from bla_engine.systems import nfir
from sweeps import plots
from sweeps.plots.scale import Scale
from sweeps.plots.style import OUTCOME_COLOURS, curve_colours
from sweeps.plots.theory import Theory
from sweeps.results.reader import Reader
from sweeps.results.where import labels

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")

POINT = {"alpha": 0.3, "sigma_w": 0.75}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize(
    ("periods", "estimator"),
    [
        (2, {}),
        (4, {"method": "fast_lpm"}),
        (2, {"method": "fast_lpm", "order": 4, "dof": 6}),
        (3, {"method": "robust_lpm"}),
    ],
)
def test_the_variance_drawn_as_theory_is_the_estimators(make_store, periods, estimator):
    excitation = {"samples": 256, "periods": periods, "fs": 3}
    store = make_store(POINT | {"seeds": 300}, "nfir", excitation=excitation, estimator=estimator)
    theory = Theory(Reader(store).manifest).variance(POINT, 300)
    ratio = sweeps.open_results(store).var_total.values / theory
    assert ratio.mean() == pytest.approx(1, abs=0.08)
    assert ratio[[0, -1]] == pytest.approx(1, abs=0.3)  # where a fit is several times noisier


def test_theory_is_drawn_only_where_it_holds(paper, faulty, measured):
    manifest = Reader(paper).manifest
    assert Theory(manifest).variance(POINT, 9) is not None
    for extra in ("sigma_ny", "sigma_nu", "r_dc"):
        assert Theory(manifest).variance(POINT | {extra: 0.1}, 9) is None
    noise = manifest.identity["excitation"] | {"kind": "periodic_noise"}
    for change in (
        {"lines": manifest.lines[::2]},
        {"periods": 1},
        {"estimator": {"method": "fast_lrm"}},
        {"identity": manifest.identity | {"excitation": noise}},
    ):
        theory = Theory(replace(manifest, **change))
        assert theory.variance(POINT, 9) is None and theory.bla(POINT) is not None
    assert all(Theory(Reader(store).manifest).bla(POINT) is None for store in (faulty, measured))


def test_bode_plots_show_the_stored_values(paper):
    axes = list(Figure().subplots(5))
    assert plots.bode(paper, {"sigma_w": 0.75}, axes=axes) == axes
    stored = sweeps.open_results(paper).sel(**POINT, sigma_r=2)
    magnitude, phase, *variances = (ax.lines[1].get_ydata() for ax in axes)
    np.testing.assert_allclose(10 ** (magnitude / 20) * np.exp(1j * np.radians(phase)), stored.G)
    expected = stored.var_noise, stored.var_distortion / 64, stored.var_total
    for drawn, values in zip(variances, expected, strict=True):
        np.testing.assert_allclose(np.nan_to_num(10 ** (drawn / 10)), values)
    assert [line.get_label() for line in axes[1].lines][2:] == ["theory"]
    assert np.abs(axes[1].lines[2].get_ydata() - phase).max() < 30


def test_rounding_is_not_drawn_as_noise(make_store, ax):
    def noise_free(r, parameters, rng):
        return r, r**3 * (1 + 1e-15 * rng.normal(size=len(r)))

    store = make_store({"seeds": 4}, {"simulator": noise_free})
    assert (sweeps.open_results(store).var_noise > 0).all()
    assert np.isnan(plots.bode_panel(store, panel="noise", ax=ax).lines[0].get_ydata()).all()


def test_the_papers_figure_has_estimates_on_theory(paper, ax):
    assert plots.paper_figure(paper, ax=ax) is ax
    flat, tilted, total, noise, *theory = (line.get_ydata() for line in ax.lines)
    for estimate, known in zip([flat, tilted, total, noise], [*theory, theory[-1]], strict=True):
        assert np.abs(estimate - known).mean() < 0.5


def test_a_map_has_each_row_in_its_place_and_both_boundaries(grid, ax):
    assert plots.decision_map(grid, x="sigma_w", ax=ax) is ax
    [mesh] = ax.collections
    colours = mesh.to_rgba(mesh.get_array())
    corners = mesh.get_coordinates()
    centres = (corners[:-1, :-1] + corners[1:, 1:]) / 2
    unstable = np.isclose(colours[..., :3], to_rgb(OUTCOME_COLOURS["unstable"])).all(axis=-1)
    np.testing.assert_array_equal(~unstable, nfir.is_stable(centres[..., 1], centres[..., 0]))
    assert to_hex(colours[0, 0]).upper() == OUTCOME_COLOURS["neither type"]

    def vertices(label):
        return np.vstack([line.get_xydata() for line in ax.lines if label in line.get_label()]).T

    sigma_w, alpha = vertices("stability")
    b = alpha * np.maximum(sigma_w, 0) ** 2
    np.testing.assert_allclose((1 - b) * ((1 + b) ** 2 - alpha**2), 2 * b**2 * (1 + b), atol=1e-5)
    sigma_w, alpha = vertices("paper")
    curved = alpha > 1e-3
    bound = np.minimum(4 * sigma_w[curved] ** 2, sigma_w[curved] ** -2)
    np.testing.assert_allclose(alpha[curved], bound, atol=1e-5)


def test_on_a_slice_the_boundaries_are_straight_lines(grid, ax):
    plots.decision_map(grid, "alpha=0.3", ax=ax)
    crossings = sorted(line.get_xdata()[0] for line in ax.lines)
    assert crossings == pytest.approx([0.075**0.5, 1.379, 0.3**-0.5], abs=1e-3)


@pytest.mark.parametrize(
    "values",
    [np.linspace(-0.3, 0.7, 41), np.geomspace(1e-4, 1, 30), np.array([0, 1e-3, 0.1, 5.0])],
)
def test_a_maps_ticks_stand_at_their_values(values):
    scale = Scale(values, labels(values))
    np.testing.assert_allclose(scale.cell(values), np.arange(len(values)), atol=1e-9)
    ticks = scale.ticks()
    assert 3 < len(ticks) < 10 and max(map(len, ticks.values())) <= 6
    np.testing.assert_allclose(scale.value(list(ticks)), [*map(float, ticks.values())], atol=1e-12)


def test_colours_stay_apart_for_colour_blind_readers():
    # Full protanopia and deuteranopia in linear RGB (Machado, Oliveira and Fernandes, 2009).
    protan = [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]]
    deutan = [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]]

    def closest(colours):
        linear = np.array([to_rgb(colour) for colour in colours]) ** 2.2
        views = (np.clip(linear @ np.transpose(m), 0, 1) ** (1 / 2.2) for m in (protan, deutan))
        return min(np.linalg.norm(a - b) for v in views for a, b in itertools.combinations(v, 2))

    assert closest(["tab:red", "tab:green"]) < 0.15 < closest(OUTCOME_COLOURS.values())
    assert closest(curve_colours(6)) > 0.15


def test_a_plot_without_axes_makes_its_own(measured):
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    ax = plots.bode_panel(measured, "frequency=90:110")
    x, y = ax.lines[0].get_data()
    assert ax is plt.gca() and (len(x), x[y.argmax()]) == (21, 101)
    plt.close(ax.figure)


def test_the_command_saves_each_kind(bla, paper, grid, lone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for store, options, name, start in [
        (paper, [], "store.png", b"\x89PNG"),
        (grid, ["--out", "map.svg"], "map.svg", b"<?xml"),
        (lone, ["--out", "bode.pdf"], "bode.pdf", b"%PDF"),
    ]:
        for _ in range(1 + (store is not lone)):  # its own file it may replace
            assert bla("plot", store, *options).exit_code == 0
        assert (tmp_path / name).read_bytes().startswith(start)
    assert "stability boundary" in (tmp_path / "map.svg").read_text()
    (tmp_path / "paper.pdf").write_bytes(b"%PDF a manuscript")
    assert bla("plot", paper, "--out", "paper.pdf").exit_code == 2
    assert (tmp_path / "paper.pdf").read_bytes() == b"%PDF a manuscript"


def test_what_cannot_be_drawn_names_the_fix(grid, many_axes, lone, ax):
    for draw, store, keywords, message in [
        (plots.bode_panel, grid, {}, "--where sigma_w=0"),
        (plots.bode_panel, grid, {"where": "alpha=1.1,sigma_w=1.5"}, "unstable"),
        (plots.bode_panel, sweeps.open_results(lone), {}, "path"),
        (plots.decision_map, many_axes, {}, "--where G_abs=1"),
        (plots.decision_map, grid, {"x": "alfa"}, "Did you mean 'alpha'"),
        (plots.decision_map, lone, {}, "needs an axis"),
    ]:
        with pytest.raises(InputError, match=message):
            draw(store, ax=ax, **keywords)
