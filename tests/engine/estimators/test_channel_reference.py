"""Several channels and non-periodic records, against the outputs of two other toolboxes."""

import warnings

import numpy as np
import pytest

from bla_engine import BlaWarning, estimate

FILES = [
    "a_fast_2x2",
    "b_fast_3x2",
    "c_fast_3x1",
    "d_robust_lpm_2x2",
    "e_arbitrary_open",
    "f_arbitrary_closed",
    "g_arbitrary_2x2",
    "h_robust_2x2",
]


def estimate_from(file, reshape=lambda x: x):
    keys = {name: file[name].item() for name in ("method", "order", "dof") if name in file}
    r = reshape(file["r"]) if "r" in file else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BlaWarning)
        return estimate(r, reshape(file["u"]), reshape(file["y"]), file["lines"], **keys)


@pytest.mark.parametrize("name", FILES)
def test_matrices_and_covariances_match(reference_dir, name):
    file = np.load(reference_dir / "mimo" / f"{name}.npz")
    result = estimate_from(file)
    np.testing.assert_allclose(result.G, file["G"], rtol=1e-9)
    assert (result.var_noise is None) == ("var_noise" not in file)
    for key in {"var_noise", "var_total", "cov_noise", "cov_total", "dof_noise", "dof_total"}:
        if key in file:
            np.testing.assert_allclose(getattr(result, key), file[key], rtol=1e-9, err_msg=key)


@pytest.mark.parametrize("name", FILES[4:6])
def test_a_non_periodic_record_of_one_channel_matches(reference_dir, name):
    file = np.load(reference_dir / "mimo" / f"{name}.npz")
    result = estimate_from(file, np.ravel)
    np.testing.assert_allclose(result.G, file["G"][0, 0], rtol=1e-9)
    np.testing.assert_allclose(result.var_total, file["var_total"][0, 0], rtol=1e-9)
    assert result.dof_total == file["dof_total"]


@pytest.mark.filterwarnings("ignore:a transient")  # narrow-band noise leaks as one does
@pytest.mark.parametrize("given", [True, False], ids=["period and lines given", "found"])
def test_the_mirror_matches(reference_dir, measured_dir, given):
    expected = np.load(reference_dir / "mimo" / "fsm_100mV_expected.npz")
    record = np.load(measured_dir / "fsm_100mV_train.npz")
    u, y = (record[name].transpose(2, 1, 3, 0).reshape(2, 3, 3, -1) for name in "uy")
    keys = {"lines": np.arange(1, 3840), "samples": 8192} if given else {}
    result = estimate(None, u, y, method="robust", **keys)
    np.testing.assert_array_equal(result.lines, np.arange(1, 3840))
    for key in ("G", "var_noise", "var_total"):
        np.testing.assert_allclose(getattr(result, key)[..., ::8], expected[key], rtol=1e-9)
