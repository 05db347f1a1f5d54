import csv
import io
import json

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from scipy.io import loadmat

import sweeps
from bla_engine.errors import InputError
from bla_engine.estimators.api import summarise
from bla_engine.estimators.settings import Settings
from bla_engine.estimators.shares import output_shares
from sweeps import plots
from sweeps.plots.values import MAY_BE_ZERO
from sweeps.quantities import intervals
from sweeps.quantities.catalogue import QUANTITIES

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")


@pytest.fixture
def query(bla):
    def records(*arguments):
        result = bla("query", *arguments, "--format", "json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout, parse_constant=pytest.fail)

    return records


def test_distortion_and_noise_are_those_of_a_cubic_under_gaussian_input(query, cubics):
    records = query(cubics, "--value", "distortion,noise")
    assert len(records) == 6
    for record in records:
        cubic, level = record["cubic"], record["sigma_r"]
        linear = (2 + 3 * cubic * level**2) * level
        assert record["noise"] == pytest.approx(0.1 / linear, rel=0.03)
        if cubic:
            # The estimate scatters by 2 %, from the cubic's heavy tails.
            assert record["distortion"] == pytest.approx(
                6**0.5 * cubic * level**3 / linear, rel=0.07
            )
        else:
            assert record["distortion_upper"] < 0.25 * record["noise"]


def records_in_feedback(rng, realisations, distortion, noise):
    """Return r, u and y of y = 2·u + d + n under u = r − y, where d repeats and n does not."""
    spectrum = np.zeros((realisations, 65), complex)
    spectrum[:, 1:64] = np.exp(2j * np.pi * rng.random((realisations, 63)))
    r = np.fft.irfft(spectrum)
    r /= r.std()
    added = np.tile(distortion * rng.normal(size=r.shape), 2)
    added += noise * rng.normal(size=added.shape)
    u = (np.tile(r, 2) - added) / 3
    return r, u, 2 * u + added


@pytest.mark.parametrize("realisations", [4, 40])
def test_the_shares_intervals_cover_in_closed_loop(realisations):
    rng, held = np.random.default_rng(0), []
    truth = np.array([0.1, 0.05]) * (126 / 128) ** 0.5 / (2 / 3)  # DC and Nyquist are not excited
    for _ in range(150):
        records = records_in_feedback(rng, realisations, 0.1, 0.05)
        shares = output_shares(summarise(*records, None, Settings("robust")), 2)
        _, lower, upper = intervals.amplitude(shares[[0, 2]], shares[[1, 3]], shares[4], 0.9)
        held.append((lower <= truth) & (truth <= upper))
    assert np.mean(held, axis=0) == pytest.approx(0.9, abs=0.074)  # three standard errors


@pytest.mark.parametrize(("noise", "given"), [(10.0, (0.9, 1)), (60.0, (0, 0.05))])
def test_a_noise_share_allows_for_the_error_of_the_linear_power(noise, given):
    rng, shares = np.random.default_rng(3), []
    for _ in range(100):
        r, _, _ = records_in_feedback(rng, 16, 0, 0)
        u = np.tile(r, 2)
        summary = summarise(
            r, u, 2 * u + noise * rng.normal(size=u.shape), None, Settings("robust")
        )
        shares.append(output_shares(summary, 2))
    _, _, power, error, dof = np.transpose(shares)
    value, lower, upper = intervals.amplitude(power, error, dof, 0.95)
    assert given[0] <= np.isfinite(value).mean() <= given[1]
    truth = noise / 2 * (126 / 128) ** 0.5
    assert np.mean((truth < lower) | (truth > upper)) <= 0.115  # 5 % and three standard errors


def test_rounding_is_no_distortion():
    r, u, _ = records_in_feedback(np.random.default_rng(4), 8, 0, 0)
    shares = output_shares(summarise(r, u, np.roll(u, 1, axis=1) / 7, None, Settings("robust")), 2)
    assert not shares[:4].any()


@pytest.mark.parametrize(("method", "realisations"), [("fast_lpm", 8), ("auto", 1)])
def test_the_shares_do_not_depend_on_smoothing_or_on_several_realisations(method, realisations):
    rng, settings = np.random.default_rng(1), Settings(method, transient=False)
    shares = [
        output_shares(
            summarise(*records_in_feedback(rng, realisations, 0.1, 0.05), None, settings), 2
        )
        for _ in range(30)
    ]
    found = np.sqrt(np.mean(shares, axis=0)[[0, 2]])
    assert found == pytest.approx([0.15, 0.075], rel=0.05)


@pytest.mark.parametrize("height", [0.0, 0.3, 3.0])
def test_the_peaks_intervals_cover_although_noise_picks_the_line(height):
    rng, frequency = np.random.default_rng(2), np.arange(1.0, 201)
    truth = 1 + height / (1 + ((frequency - 80) / 10) ** 2)
    G = truth + 0.1 * (rng.normal(size=(500, 200, 2)) @ [1, 1j]) / 2**0.5
    variance = 0.01 * rng.gamma(8, 1 / 8, G.shape)
    gain, where = intervals.peak(G, variance, np.array(8), frequency, 0.95)
    assert np.mean((gain[1] <= truth.max()) & (truth.max() <= gain[2])) >= 0.95
    assert np.mean((where[1] <= 80) & (where[2] >= 80)) >= 0.95
    if height == 3:
        assert np.median(where[2] - where[1]) < 15 and np.median(gain[2] - gain[1]) < 1


def test_the_peak_and_the_mode_are_the_resonators(query, resonators):
    names = "peak_gain,peak_frequency,mode_frequency,damping"
    for record in query(resonators, "--value", names, "--order", 2, "--confidence", 0.9999):
        pole = 0.9 * np.exp(1j * record["angle"])
        z = np.exp(2j * np.pi * np.arange(1, 128) / 256)
        gain, s = np.abs(1 / ((z - pole) * (z - pole.conjugate()))), 100 * np.log(pole)
        for name, truth in {
            "peak_gain": gain.max(),
            "peak_frequency": (1 + gain.argmax()) * 100 / 256,
            "mode_frequency": abs(s) / (2 * np.pi),
            "mode_damping": -s.real / abs(s),
        }.items():
            assert record[f"{name}_lower"] <= truth <= record[f"{name}_upper"], name
            assert record[f"{name}_upper"] - record[f"{name}_lower"] < 0.2 * truth, name


def test_effects_are_the_tables_with_one_record_per_row(query, paper):
    quiet, noisy = query(paper, "--value", "type_ii", "--significance", 0.05)
    evidence = sweeps.decision_table(paper, significance=0.05)[1]["evidence"]["type_ii"]
    assert noisy["type_ii_effect"] == evidence["effect"] and "sigma_r" not in noisy
    assert [noisy["type_ii_effect_lower"], noisy["type_ii_effect_upper"]] == evidence["interval"]
    assert quiet["type_ii_effect"] == 0  # there is no noise to test


def test_all_formats_hold_the_same_quantities(bla, query, faulty, tmp_path):
    records = query(faulty, "--value", "all")
    expected = np.array([record["peak_gain"] for record in records], float)
    assert np.isnan(expected).tolist() == [record["status"] != "ok" for record in records]
    for name in ("a.csv", "a.csv", "a.json", "a.json", "a.npz", "a.mat"):  # each replaces its own
        assert bla("query", faulty, "--value", "all", "--out", tmp_path / name).exit_code == 0
    table = list(csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text())))
    assert list(table[0]) == list(records[0])
    np.testing.assert_array_equal([float(row["peak_gain"]) for row in table], expected)
    for found in (np.load(tmp_path / "a.npz"), loadmat(tmp_path / "a.mat")):
        np.testing.assert_array_equal(found["peak_gain"], expected.reshape(4, 3))
        assert np.hstack(found["dims"].ravel()).tolist() == ["fault", "sigma_r"]


def test_odd_stores_have_quantities(query, lone, holed, unfinished, measured, many_axes, lean):
    stores = (lone, holed, unfinished, measured, many_axes, lean)
    found = [query(store, "--value", "all") for store in stores]
    assert list(map(len, found)) == [1, 6, 4, 2, 16, 6]
    assert all(records[0]["noise"] is not None for records in found)


def test_a_line_plot_has_the_exported_values_and_intervals(query, cubics):
    ax = plots.value_plot(cubics, "distortion", ax=Figure().add_subplot())
    assert ax.get_xlabel() == "cubic" and len(ax.containers) == 2
    records = query(cubics, "--value", "distortion", "--where", "sigma_r=2")
    line, _, [bars] = ax.containers[1]
    drawn = [line.get_ydata().astype(float), *np.array(bars.get_segments())[..., 1].T]
    for values, suffix in zip(drawn, ("", "_lower", "_upper"), strict=True):
        np.testing.assert_allclose(
            values, [100 * r[f"distortion{suffix}"] for r in records], atol=1e-9
        )


def test_a_map_has_each_value_in_its_place(cubics):
    ax = plots.value_plot(cubics, "peak_gain", x="sigma_r", y="cubic", ax=Figure().add_subplot())
    stored = abs(sweeps.open_results(cubics).G).max("frequency")
    np.testing.assert_allclose(ax.collections[0].get_array(), stored.transpose("cubic", "sigma_r"))


def test_a_map_of_mere_scatter_uses_few_of_its_colours(cubics):
    where = "cubic=0,frequency=:0.1"
    ax = plots.value_plot(cubics, "peak_frequency", where, y="cubic", ax=Figure().add_subplot())
    norm = ax.collections[0].norm
    assert norm.vmin < 0.01 and norm.vmax > 0.09  # G is flat, so any line may be its peak


def test_the_distortion_of_one_realisation_comes_with_a_warning(bla, make_store, cubics):
    stores = make_store({"seeds": 1}), cubics
    warned = ["one realisation" in bla("query", s, "--value", "distortion").stderr for s in stores]
    assert warned == [True, False]


def test_a_map_gives_no_colour_to_what_may_be_zero(cubics):
    ax = plots.value_plot(cubics, "distortion", x="sigma_r", y="cubic", ax=Figure().add_subplot())
    [mesh] = ax.collections
    pale = np.isclose(mesh.to_rgba(mesh.get_array()), to_rgba(MAY_BE_ZERO)).all(axis=-1)
    assert pale.tolist() == [[True, True], [False, False], [False, False]]


def test_a_mode_that_is_no_resonance_is_named(bla, resonators):
    assert "real pole" in bla("query", resonators, "--value", "damping", "--order", 1).stderr


def test_a_bode_plot_overlays_the_fit_and_its_residual(resonators):
    axes = list(Figure().subplots(6))
    plots.bode(resonators, "angle=1,sigma_r=1", axes=axes, fit={"order": 2})
    frequency, fitted = axes[0].lines[1].get_data()
    z, pole = np.exp(2j * np.pi * frequency / 100), 0.9 * np.exp(1j)
    np.testing.assert_allclose(
        fitted, -20 * np.log10(abs((z - pole) * (z - pole.conj()))), atol=0.1
    )
    total, residual = (10 ** (ax.lines[0].get_ydata() / 10) for ax in axes[4:])
    assert residual.mean() == pytest.approx(total.mean(), rel=0.3)


def test_the_help_lists_every_quantity(bla):
    words = bla("plot", "--help").stdout.replace(",", " ").replace(".", " ").split()
    assert set(QUANTITIES) <= set(words)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plot", "--value", "peak_gian"], "Did you mean 'peak_gain'"),
        (["plot", "--kind", "line"], "--value"),
        (["plot", "--value", "noise", "--kind", "bode"], "Drop --kind"),
        (["plot", "--value", "noise", "--order", "2"], "takes no fit"),
        (["plot", "--value", "type_i", "--x", "sigma_r"], "not an axis"),
        (["plot", "--value", "damping", "--order", "2", "--mode", "3"], "no mode 3"),
        (["plot", "--order", "two"], "order"),
        (["query", "--value", "noise", "--where", "frequency=:20"], "all frequencies"),
        (["query", "--value", "noise", "--per-seed"], "--per-seed"),
        (["query", "--order", "2"], "mode_frequency"),
    ],
)
def test_bad_options_write_nothing(bla, resonators, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    result = bla(arguments[0], resonators, *arguments[1:])
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr
    assert not list(tmp_path.iterdir())


def test_one_axes_takes_one_panel(grid):
    with pytest.raises(InputError, match="one value of sigma_r"):
        plots.value_plot(grid, "noise", ax=Figure().add_subplot())
