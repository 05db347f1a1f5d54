"""The recordings of ../shared/cases/records. Every device in them is one linear filter."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "cases" / "records"
if not FOLDER.is_dir():
    pytest.skip("../shared/cases is absent", allow_module_level=True)
CASES = json.loads((FOLDER / "cases.json").read_text("utf-8"))


def cases(*kinds):
    chosen = [case for case in CASES if case["expect"] in kinds]
    return pytest.mark.parametrize("case", chosen, ids=[case["name"] for case in chosen])


@cases("read", "read_or_named")
def test_a_file_is_read_rightly_or_its_fault_is_named(bla, monkeypatch, case):
    monkeypatch.chdir(FOLDER)
    refusable = case["name"] in ("ltspice_adaptive_lines", "lost_each_buffer")
    result = bla("analyze --format csv", *shlex.split(case["args"]), code=2 * refusable)
    assert re.search(case.get("cause", ""), result.stderr)
    if refusable:
        return
    frequency, real, imag = np.loadtxt(result.stdout.splitlines()[1:], delimiter=",").T[:3]
    lines = np.arange(case["lines"][0], case["lines"][1] + 1)
    np.testing.assert_allclose(frequency, lines * case["fs"] / case["samples"], rtol=1e-6)
    delay = np.exp(-2j * np.pi * lines / case["samples"])
    np.testing.assert_allclose(real + 1j * imag, 0.7 * delay / (1 - 0.3 * delay), rtol=0.01)
    assert f"the rate is {case['fs']:.10g} Hz, from " in result.stderr


@cases("not_yes")
def test_an_artefact_gives_no_verdict(bla, case):
    said = bla("analyze --out s.zarr", FOLDER / case["args"]).stderr
    (row,) = json.loads(bla("table s.zarr --format json").stdout)
    assert re.search(case["cause"], said)
    if case["name"] in ("v_clip4", "v_range1"):
        assert (row["type_i"], row["type_ii"]) == ("undecided", "undecided")
        assert re.search(case["cause"], row["reason"])
    else:
        assert (row["type_i"], row["type_ii"]) == ("no", "no")
