"""`sweeps.fit` and `bla fit` on sweeps and measurements whose modes are known."""

import contextlib
import csv
import io
import json

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import sweeps
from bla_engine import BlaWarning, InputError
from sweeps.fitting import run, task
from sweeps.fitting.options import check_options
from sweeps.fitting.point import fit_point
from sweeps.results.reader import Reader

FS = 1000.0
# Its parameters take the names of a fit's own variables.
RESONATOR = """
radius = exp(-damping*2*pi*f0/1000)
angle = 2*pi*f0/1000*sqrt(1 - damping**2)
x[t] = 2*radius*cos(angle)*x[t-1] - radius**2*x[t-2] + u[t-1]
y[t] = x[t] + w[t]
u[t] = r[t]
"""


def resonator(**tables):
    sweep = {"f0": [60, 150], "damping": [-0.3, 0.05], "sigma_w": 0.1, "sigma_r": 1, "seeds": 8}
    config = {"system": {"equations": RESONATOR}, "excitation": {"fs": FS, "samples": 256}}
    return config | {"sweep": sweep} | tables


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "resonator.zarr"
    sweeps.run(resonator(), out=path, client=client)
    return path


def holds(value, std, truth):
    return bool((np.abs(value - truth) < 4 * std).all() and (std < 0.05 * truth).all())


def test_a_sweep_is_fitted_and_left_as_it_was(store, snapshot):
    before = snapshot(store)
    with pytest.warns(BlaWarning, match="2 of 4 points: diverged"):
        fits = sweeps.fit(store)
    assert snapshot(store) == before
    assert fits.frequency.dims == (*Reader(store).axes, "mode")
    assert "in z" in fits.domain_reason
    unstable, stable = fits.sel(damping=-0.3), fits.sel(damping=0.05)
    assert (unstable.status == "diverged").all() and unstable.frequency.isnull().all()
    assert (stable.status == "ok").all() and (stable.order == 2).all() and stable.supported.all()
    assert holds(stable.frequency, stable.frequency_std, stable.f0)
    assert holds(stable.damping_, stable.damping_std, 0.05)


def test_one_point_gives_the_whole_model(store):
    reader = Reader(store)
    assert fit_point(reader, {"f0": 0, "damping": 0}, check_options(reader, 2)) is None
    model = fit_point(reader, {"f0": 0, "damping": 1}, check_options(reader, 2, band=(20, 300)))
    G = sweeps.open_results(store).G.sel(f0=60, damping=0.05).values
    np.testing.assert_allclose(model.response(reader.frequency)[:70], G[:70], atol=0.1)
    inside = (reader.frequency >= 20) & (reader.frequency <= 300)
    assert (np.isfinite(model.residual) == inside).all()


def test_dask_gives_the_same(store, client):
    here = sweeps.fit(store, "damping>0", order=2)
    xr.testing.assert_allclose(sweeps.fit(store, "damping>0", order=2, client=client), here)


def test_a_slow_sweep_moves_to_workers(store, client, monkeypatch):
    started, steps = [], []

    class Counting(run.Reporter):
        def begin(self, stage, total, done=0):
            steps[:] = [total, done]

        def advance(self, count):
            steps.append(count)

    monkeypatch.setattr(run, "TRIAL_SECONDS", 0)
    monkeypatch.setattr(run, "WORTH_WORKERS_SECONDS", 0)
    monkeypatch.setattr(run.Profile, "capacity", 2)
    monkeypatch.setattr(
        run, "connect", lambda p: started.append(p) or contextlib.nullcontext(client)
    )
    job = task.FitJob(Reader(store), check_options(Reader(store), 2), 0)
    place = tuple({"f0": 0, "damping": 1}[name] for name in job.reader.axes)
    outcomes = list(run._fit_all(job, [place] * 6, Counting(), None, None))
    assert [outcome.status for _, outcome in outcomes] == ["ok"] * 6
    assert len(started) == 1
    assert steps[0] == sum(steps[1:]) == 6


def test_a_failing_point_does_not_stop_the_rest(store, monkeypatch):
    real = task.fit_point

    def breaking(reader, place, options):
        if reader.point(place)["f0"] == 60:
            raise np.linalg.LinAlgError("SVD did not converge")
        return real(reader, place, options)

    monkeypatch.setattr(task, "fit_point", breaking)
    with pytest.warns(BlaWarning, match="1 of 2 points: No fit. LinAlgError"):
        fits = sweeps.fit(store, "damping>0", order=2).squeeze()
    assert fits.status.values.tolist() == ["failed", "ok"]
    assert "did not converge" in fits.note.values[0]


def test_the_formats_agree(bla, store):
    done = bla("fit", store, "--order", 2, "--format", "json")
    rows = {(row["f0"], row["damping"]): row for row in json.loads(done.stdout)}
    assert (rows[60, -0.3]["status"], rows[60, -0.3]["modes"]) == ("diverged", [])
    [mode] = rows[150, 0.05]["modes"]
    assert abs(mode["frequency"] - 150) < 4 * mode["frequency_std"]
    assert abs(mode["damping"] - 0.05) < 4 * mode["damping_std"]
    assert (rows[150, 0.05]["sigma_w"], rows[150, 0.05]["domain"]) == (0.1, "z")

    table = csv.DictReader(io.StringIO(bla("fit", store, "--order", 2, "--format", "csv").stdout))
    [last] = [row for row in table if (row["f0"], row["status"]) == ("150.0", "ok")]
    assert (float(last["damping"]), float(last["damping_"])) == (0.05, mode["damping"])

    text = bla("fit", store, "--order", 2).stdout
    assert text.startswith("Fitted in z")
    assert f"{mode['frequency']:.4f} ± " in text and "diverged" in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_wrong_model_says_so(bla, store):
    done = bla("fit", store, "--order", 2, "--domain", "s", "--numerator-order", 0)
    assert "as asked" in done.stdout and "poor" in done.stdout
    assert "At 2 of 4 points: The fit is poor" in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--order two", "whole number"),
        ("--order 90 --band 1:100", "too few"),
        ("--delay soon", "time in seconds"),
        ("--band 10", "10:200"),
        ("--band 600:700", "No line lies"),
        ("--where f1=3", "f0"),
    ],
)
def test_bad_options_are_explained(bla, store, flags, message):
    done = bla("fit", store, *flags.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_bad_domain_is_refused(store):
    with pytest.raises(InputError, match='"s" or "z"'):
        sweeps.fit(store, domain="w")


def test_listed_points_in_a_lean_store(client, tmp_path):
    config = resonator(
        points={"f0": [60, 150, 300], "damping": [0.1, 0.05, 0.2]},
        sweep={"sigma_w": 0.1, "sigma_r": 1, "seeds": 8},
        output={"sums": False},
    )
    sweeps.run(config, out=tmp_path, client=client)
    with pytest.warns(BlaWarning, match="without sums"):
        fits = sweeps.fit(tmp_path, "f0>100", order=2)
    assert fits.point.values.tolist() == [1, 2]
    assert holds(fits.frequency, fits.frequency_std, fits.f0)
    assert holds(fits.damping_, fits.damping_std, fits.damping)


@pytest.mark.filterwarnings("ignore::bla_engine.BlaWarning")
@pytest.mark.parametrize(("hold", "domain"), [("band_limited", "s"), ("zoh", "z")])
def test_differential_equations_without_noise(client, tmp_path, hold, domain):
    sweep = {"f0": 70, "zeta": 0.1, "c": 0, "sigma_w": 0, "sigma_r": 1, "seeds": 2}
    excitation = {"fs": FS, "samples": 512, "band": [1, 300]}
    config = {"system": {"name": "duffing", "hold": hold}, "excitation": excitation, "sweep": sweep}
    sweeps.run(config, out=tmp_path, client=client)
    fits = sweeps.fit(tmp_path).squeeze()
    assert (fits.status, fits.domain, fits.order) == ("ok", domain, 2)
    # The Runge–Kutta error, (ωh)⁴/120 at the resonance, is all that is left.
    np.testing.assert_allclose([fits.frequency, fits.damping], [70, 0.1], rtol=1e-4)


@pytest.fixture
def fit_measurement(bla, tmp_path):
    def analyze_and_fit(keys, files, order):
        (tmp_path / "m.toml").write_text(f"{keys}\n[[level]]\nfiles = '{files}'\n")
        done = bla("analyze", tmp_path / "m.toml", "--out", tmp_path / "m.zarr")
        assert done.exit_code == 0, done.stderr
        done = bla("fit", tmp_path / "m.zarr", "--order", order, "--format", "json")
        [row] = json.loads(done.stdout)
        return row

    return analyze_and_fit


@pytest.mark.parametrize("domain", ["s", "z"])
def test_one_measured_realisation_is_fitted_in_the_domain_that_suits(
    fit_measurement, tmp_path, domain
):
    rng, lines = np.random.default_rng(0), np.arange(1, 220)
    s, omega = 2j * np.pi * lines * FS / 512, 2 * np.pi * 200
    plant = [omega**2], [1, 0.1 * omega, omega**2]
    if domain == "z":
        (b,), a, _ = signal.cont2discrete(plant, 1 / FS)
        plant, s = (b, a), np.exp(s / FS)
    spectra = np.zeros((2, 257), complex)
    spectra[:, lines] = np.exp(2j * np.pi * rng.random(len(lines)))
    spectra[1, lines] *= np.polyval(plant[0], s) / np.polyval(plant[1], s)
    u, y = np.tile(np.fft.irfft(spectra), 4)
    np.savez(tmp_path / "a.npz", u=u, y=y + 0.003 * y.std() * rng.normal(size=len(y)), fs=FS)
    row = fit_measurement('u = "u"\ny = "y"\nsamples = 512', tmp_path / "a.npz", 2)
    [mode] = row["modes"]
    assert (row["status"], row["domain"]) == ("ok", domain)
    assert "one realisation" in row["note"]
    assert abs(mode["frequency"] - 200) < 4 * mode["frequency_std"] < 0.2


def test_the_silverbox_gives_its_published_mode(fit_measurement, measured_dir):
    keys = 'u = "um"\ny = "ym"\nsamples = 8192\nskip_periods = 5'
    [mode] = fit_measurement(keys, measured_dir / "SNJP_*_5.mat", 2)["modes"]
    assert mode["frequency"] == pytest.approx(68.58, abs=0.05)
    assert 100 * mode["damping"] == pytest.approx(4.68, abs=0.05)


def test_the_f16_gives_its_four_modes(fit_measurement, measured_dir):
    keys = 'r = "Voltage"\nu = "Force"\nsamples = 8192\nskip_periods = 1\n'
    keys += 'y = ["Acceleration1", "Acceleration2", "Acceleration3"]'
    modes = fit_measurement(keys, measured_dir / "F16Data_FullMSine_Level1.csv", 20)["modes"]
    found = [mode["frequency"] for mode in modes if mode["supported"]]
    apart = np.abs(np.subtract.outer([5.19, 6.61, 7.32, 9.17], found)).min(axis=1)
    assert apart.max() < 0.02


def test_channels_in_a_noisy_loop_share_their_modes(client, tmp_path):
    equations = """
    a[t] = 2*0.95*cos(0.5)*a[t-1] - 0.95**2*a[t-2] + 0.1*(u1[t-1] + 0.5*u2[t-1] + w[t])
    b[t] = 0.8*b[t-1] + 0.2*(u2[t-1] + w_b[t])
    y1[t] = a[t] + b[t]
    y2[t] = 1000*(b[t] - 0.3*a[t])
    u1[t] = r1[t] - 0.1*y1[t]
    u2[t] = r2[t] - 0.002*y2[t]
    """
    names = {"references": ["r1", "r2"], "inputs": ["u1", "u2"], "outputs": ["y1", "y2"]}
    sweep = {"sigma_r": 1, "sigma_w": 0.5, "sigma_w_b": 0.5, "seeds": 8}
    config = resonator(system={"equations": equations} | names, sweep=sweep)
    sweeps.run(config, out=tmp_path, client=client)
    fits = sweeps.fit(tmp_path)
    s = FS * np.log([0.8, 0.95 * np.exp(0.5j)])
    assert (fits.status, fits.order) == ("ok", 3)
    assert holds(fits.frequency, fits.frequency_std, np.abs(s) / (2 * np.pi))
    assert holds(fits.damping[1], fits.damping_std[1], -s[1].real / abs(s[1]))
