"""Agreement with the outputs of the authors' toolbox."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bla_engine import estimate
from bla_engine.estimators.api import summarise
from bla_engine.estimators.methods.fast import detection_lines
from bla_engine.estimators.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.BlaWarning")


def arguments(file):
    options = {key: file[key] for key in ("order", "dof", "transient") if key in file}
    return [file[key] for key in ("r", "u", "y", "lines")], {
        "method": str(file["method"])
    } | options


def test_every_file_matches(reference_dir):
    paths = sorted(reference_dir.glob("*.npz"))
    assert len(paths) >= 7
    for path in paths:
        file = np.load(path)
        records, options = arguments(file)
        result = estimate(*records, **options)
        names = {"G", "var_noise", "var_total", "dof_noise", "dof_total"} & set(file)
        if options["method"] == "fast":
            names.remove("var_total")  # the toolbox interpolates magnitudes; see below
        for name in names:
            assert_allclose(getattr(result, name), file[name], rtol=1e-9, err_msg=path.name + name)
        if file["P"] == 1:
            assert result.var_noise is result.var_distortion is result.dof_noise is None
        elif options["method"] != "fast":
            excess = file["M"] * np.maximum(file["var_total"] - file["var_noise"], 0)
            expected = file.get("var_nl", excess)
            assert (abs(result.var_distortion - expected) < 1e-9 * file["var_total"]).all()


def test_summary_holds_the_unsmoothed_spectrum_and_its_noise(reference_dir):
    file = np.load(reference_dir / "b_resonant_fast_lpm.npz")
    records, options = arguments(file)
    summary = summarise(*records, Settings(**options))
    phase = np.exp(-1j * np.angle(np.fft.rfft(file["r"])[file["lines"]]))
    assert_allclose(summary.spectrum[0], file["Z"].T * phase, rtol=1e-9)
    assert_allclose(summary.response, file["Z_smooth"].T * phase, rtol=1e-9)
    yy, uu, real, imag = summary.noise[0]
    C = file["CZ_noise"]
    assert_allclose([yy, uu, real + 1j * imag], [C[:, 0, 0], C[:, 1, 1], C[:, 0, 1]], rtol=1e-9)


def test_fast_method_interpolates_the_power_at_the_detection_lines(reference_dir):
    file = np.load(reference_dir / "d_oddgrid_fast.npz")
    records, options = arguments(file)
    lines, result = file["lines"], estimate(*records, **options)
    assert np.array_equal(detection_lines(lines), file["detect_lines"])
    input_power = abs(np.fft.rfft(file["u"], norm="forward")[file["P"] * lines]) ** 2
    odd = np.interp(lines, file["detect_lines"], abs(file["Y_detect"]) ** 2)
    assert_allclose(result.var_total, odd / input_power, rtol=1e-9)
    even = np.interp(lines, file["even_lines"], abs(file["Y_even"]) ** 2)
    assert np.mean(result.var_distortion_even * input_power) == pytest.approx(even.mean(), rel=0.25)
