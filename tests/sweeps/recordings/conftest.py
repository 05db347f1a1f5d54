import io
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from sweeps.cli import app


class Bench:
    """Signals for tests, made without the product's own generator."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def multisine(self, samples, lines, amplitudes=1.0):
        spectrum = np.zeros(samples // 2 + 1, complex)
        spectrum[lines] = amplitudes * np.exp(2j * np.pi * self.rng.random(len(lines)))
        r = np.fft.irfft(spectrum, samples)
        return r / r.std()

    def noise(self, like, sigma):
        return sigma * self.rng.standard_normal(np.shape(like))

    @staticmethod
    def device(u):
        """The steady-state response of y[t] = u[t-1] + 0.5·u[t-2] to whole periods."""
        return np.roll(u, 1, axis=-1) + 0.5 * np.roll(u, 2, axis=-1)

    @staticmethod
    def response(cycles_a_sample):
        delay = np.exp(-2j * np.pi * cycles_a_sample)
        return delay + 0.5 * delay**2

    def record(self, samples=256, lines=range(1, 101), periods=3, realisations=None, sigma=1e-3):
        """r, u and y of the open loop; flat unless `realisations` is given."""
        r = np.array([self.multisine(samples, list(lines)) for _ in range(realisations or 1)])
        u = np.tile(r, periods)
        signals = r, u, self.device(u) + self.noise(u, sigma)
        return signals if realisations else tuple(x[0] for x in signals)

    def noisy_loop(self, r, sigma_w):
        """u and y of the paper's loop."""
        u, y = [0.0, 0.0], []
        for reference, w in zip(r.tolist(), self.noise(r, sigma_w).tolist(), strict=True):
            y.append(u[-1] + u[-2] * w**2)
            u.append(reference - 0.3 * y[-1])
        return np.array(u[2:]), np.array(y)


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def bla(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and expect this exit code."""
    monkeypatch.chdir(tmp_path)

    def run(line, *paths, code=0):
        result = CliRunner().invoke(app, [*line.split(), *map(str, paths)], catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        return result

    return run


@pytest.fixture
def estimate(bla):
    """The columns of `bla analyze --format csv`, with G and the standard error as `said`."""

    def run(line, *paths):
        result = bla(f"analyze --format csv {line}", *paths)
        table = np.genfromtxt(io.StringIO(result.stdout), delimiter=",", names=True)
        columns = {name: table[name] for name in table.dtype.names}
        G = table["G_real"] + 1j * table["G_imag"]
        return SimpleNamespace(**columns, G=G, said=result.stderr, header=table.dtype.names)

    return run


@pytest.fixture
def refusal(bla):
    """The message of a `bla analyze` that exits with 2."""

    def run(line, *paths):
        result = bla(f"analyze {line}", *paths, code=2)
        assert not result.stdout
        return result.stderr[result.stderr.index("Error: ") :]

    return run
