from pathlib import Path

import numpy as np
import pytest

from sweeps.recordings.api import analyse_files
from sweeps.recordings.plot import draw_record


@pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")
def test_the_plot_shows_the_spike_the_spectrum_and_g(bench, bla):
    r, u, y = bench.record(lines=range(1, 100, 2), sigma=0.01)
    y[300] += 9
    np.savez("a", r=r, u=u, y=y, fs=256)
    figure = draw_record(analyse_files([Path("a.npz")], {"u": "u", "y": "y", "r": "r"}, {}))
    drawn = {line.get_label(): line.get_data() for ax in figure.axes for line in ax.lines}
    assert np.ravel(drawn["flagged"]).tolist() == [300 / 256, y[300]]
    assert "sample 300" in figure.get_supxlabel()
    hertz, gain = drawn["G"]
    np.testing.assert_allclose(gain, 20 * np.log10(abs(bench.response(hertz / 256))), atol=0.1)
    np.testing.assert_allclose(drawn["excited lines"][1], gain - 20, atol=0.1)  # 50 equal lines
    for name in ("noise", "noise and distortion", "even gaps"):
        power = np.mean(10 ** (drawn[name][1] / 10))
        assert 10 * np.log10(power / (0.01**2 / 768)) == pytest.approx(0, abs=2.5)


def test_the_plot_is_written_and_replaces_nothing_else(bench, bla, refusal):
    _, u, y = bench.record(periods=1)
    np.savez("a", **{"$u_": u, "y$": y})
    line = "a.npz --u $u_ --y y$ --samples 256 --plot"
    bla(f"analyze {line} a.svg")
    assert "<svg" in Path("a.svg").read_text("utf-8")
    Path("mine.png").write_text("mine")
    assert "left as it is" in refusal(f"{line} mine.png")
    assert ".png, .svg or .pdf" in refusal(f"{line} a.gif")
