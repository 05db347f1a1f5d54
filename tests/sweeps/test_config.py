import codecs
from pathlib import Path

import numpy as np
import pytest

from sweeps import InputError
from sweeps.config.load import load_config

NFIR = '[system]\nname = "nfir"\n'
SWEEP = "[sweep]\nalpha = 0.3\nsigma_w = 0.5\n"
EXAMPLES = sorted((Path(__file__).parents[2] / "configs").glob("*.toml"))


def own(equations):
    return f'[system]\nequations = """\n{equations}\n"""\n[sweep]\nseeds = 4\n'


def sweep(*lines):
    return NFIR + "[sweep]\nsigma_w = 0.5\n" + "\n".join(lines)


BAD = [
    ("", ["'system' is missing"]),
    (NFIR, ["'sweep' is missing"]),
    ("system = 3\n" + SWEEP, ["'system' must be a table"]),
    ("seeds = 3\n" + NFIR + SWEEP, ["seeds"]),
    (NFIR + SWEEP + "[estimater]\n", ["'estimater'", "'estimator'"]),
    (NFIR + SWEEP + "[excitation]\nsampels = 64", ["excitation.sampels", "'samples'"]),
    (NFIR + SWEEP + "dof = 8", ["sweep.dof", "[estimator]"]),
    (NFIR + SWEEP + "sigma_rr = 1", ["sweep.sigma_rr", "'sigma_r'"]),
    (NFIR + SWEEP + "seed = 1", ["sweep.seed", "'seeds'"]),
    (NFIR + SWEEP + "gain = 1", ["sweep.gain", "does not use"]),
    (NFIR + SWEEP + "alpha = 0.4", ["not valid TOML"]),
    (NFIR + SWEEP + "sigma_r = 1,5\n", ["line 6", "sigma_r = 1,5"]),
    (NFIR.replace("nfir", "nfri") + SWEEP, ["nfri", "nfir"]),
    (sweep(), ["'alpha'", "does not set"]),
    (sweep("alpha = nan"), ["sweep.alpha", "finite"]),
    (sweep("alpha = [0.1, inf]"), ["sweep.alpha", "finite"]),
    (sweep(f"alpha = {10**400}"), ["sweep.alpha", "finite"]),
    (sweep("alpha = []"), ["sweep.alpha", "empty"]),
    (sweep("alpha = [0.1, 0.2, 0.10]"), ["sweep.alpha", "repeats the value 0.1"]),
    (sweep("alpha = [0.0, -0.0]"), ["sweep.alpha", "repeats"]),
    (sweep("alpha = true"), ["sweep.alpha", "not a number"]),
    (sweep('alpha = "0.3"'), ["sweep.alpha", "without quotes"]),
    (sweep("alpha = [[0.3]]"), ["sweep.alpha", "not a number"]),
    (sweep("alpha = {start = 0, stop = 1}"), ["sweep.alpha.num", "missing"]),
    (sweep("alpha = {start = 0, stpo = 1, num = 3}"), ["sweep.alpha.stpo", "'stop'"]),
    (sweep("alpha = {start = 0, stop = 1, num = 0}"), ["sweep.alpha.num"]),
    (sweep("alpha = {start = 1, stop = 1, num = 2}"), ["sweep.alpha", "repeats"]),
    (sweep("alpha = {start = 0, stop = 1, num = 3, log = true}"), ["sweep.alpha", "log"]),
    (sweep("alpha = {start = 0, stop = 1, num = 10000000000}"), ["sweep.alpha.num", "100000"]),
    (
        sweep(
            *(f"{n} = {{start = 1, stop = 2, num = 1000}}" for n in ("alpha", "sigma_r", "r_dc"))
        ),
        ["1,000,000,000 points", "limit"],
    ),
    (NFIR + SWEEP + "sigma_r = [1, -2]", ["sigma_r"]),
    (NFIR + SWEEP + "sigma_r = 0", ["sigma_r"]),
    (NFIR + SWEEP + "sigma_ny = -0.1", ["sigma_ny"]),
    (NFIR + SWEEP + "seeds = 0", ["sweep.seeds"]),
    (NFIR + SWEEP + "seeds = 2.5", ["sweep.seeds", "integer"]),
    (NFIR + SWEEP + "seeds = 1000000000000", ["sweep.seeds", "1000000000"]),
    (NFIR + SWEEP + "[excitation]\nsamples = 10000000000", ["excitation.samples", "1048576"]),
    (NFIR + SWEEP + "[excitation]\nperiods = 1000000", ["periods", "limit"]),
    (NFIR + SWEEP + "[excitation]\nfs = nan", ["excitation.fs"]),
    (NFIR + SWEEP + "[excitation]\nlines = [3, 900]", ["lines"]),
    (NFIR + SWEEP + "[excitation]\nlines = {start = 3, stpo = 90}", ["lines.stpo", "'stop'"]),
    (NFIR + SWEEP + '[excitation]\nsamples = 16\n[estimator]\nmethod = "fast_lpm"', ["dof"]),
    (NFIR + SWEEP + "[estimator]\ndof = 1000000000", ["dof"]),
    (NFIR + SWEEP + '[estimator]\nmethod = "fast_lmp"', ["fast_lmp", "fast_lpm"]),
    (NFIR + SWEEP + '[output]\nper_seed = "no"', ["output.per_seed"]),
    (NFIR + SWEEP + "[cluster]\nworkrs = 2", ["cluster.workrs", "'workers'"]),
    (own("u[t] = r[t]\ny[t] = u[t+1]"), ["u[t+1]"]),
    (own("u[t] = r[t] - y[t]\ny[t] = u[t]"), ["algebraic loop"]),
    (own("u[t] = r[t]\ny[t] = __import__('os').getpid()"), ["__import__"]),
    (own("u[t] = r[t]\ny[t] = gain * u[t]"), ["'gain'"]),
    (own("u[t] = r[t]\ny[t] = u[t]") + "sigma_w = 1", ["sweep.sigma_w", "does not use"]),
    (own("u[t] = r[t]\ny[t] = G * u[t]") + "G = [1, 2]", ["'G'", "Rename"]),
    (NFIR + SWEEP + "r_dc = " + "[" * 5000 + "]" * 5000, ["too deeply"]),
    (NFIR + SWEEP + '"\\u001b[2J" = 1', ["\\x1b[2J"]),
]


@pytest.mark.parametrize(("text", "expected"), BAD, ids=[" ".join(case[1]) for case in BAD])
def test_a_bad_config_exits_2_names_the_cause_and_makes_no_store(bla, tmp_path, text, expected):
    (tmp_path / "bad.toml").write_text(text)
    result = bla("run", tmp_path / "bad.toml", "--out", tmp_path / "store")
    assert result.exit_code == 2
    assert all(part in result.stderr for part in expected), result.stderr
    assert len(result.stderr) < 600
    assert not (tmp_path / "store").exists()


def test_a_missing_binary_or_folder_config_is_explained(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    for name, cause in (("absent", "does not exist"), ("binary", "not a text"), (".", "Cannot")):
        with pytest.raises(InputError, match=cause):
            load_config(tmp_path / name)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encode",
    [
        *(
            lambda text, name=name: text.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    ],
)
def test_a_config_saved_on_windows_reads_the_same(tmp_path, encode, newline):
    text = "# 20 °C\n" + own("u[t] = r[t]\ny[t] = u[t-1]")
    (tmp_path / "clean.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_bytes(encode(text.replace("\n", newline)))
    clean, saved = load_config(tmp_path / "clean.toml"), load_config(tmp_path / "saved.toml")
    assert (saved.document, saved.identity) == (clean.document, clean.identity)


def test_defaults_are_those_of_the_papers_example_but_for_the_method():
    short = load_config({"system": {"name": "nfir"}, "sweep": {"alpha": 0.3, "sigma_w": 0.75}})
    paper = load_config(EXAMPLES[0].with_name("paper.toml"))
    assert (short.settings.method, short.find_settling) == ("auto", True)
    assert (paper.settings.method, paper.find_settling) == ("fast_lpm", False)
    assert short.keeping(paper.identity).identity == paper.identity
    assert (short.per_seed, short.request.seeds, short.axes) == (True, range(100), [])
    assert paper.axes == ["alpha", "sigma_w", "sigma_r"]


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"start": 0.1, "stop": 0.7, "num": 7}, (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)),
        ({"start": 0.3, "stop": -0.3, "num": 7}, (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)),
        ({"start": 1e-9, "stop": 1e-6, "num": 4, "log": True}, (1e-9, 1e-8, 1e-7, 1e-6)),
        ({"start": 2, "stop": 2, "num": 1}, (2.0,)),
        ([2, 0.5, 1], (0.5, 1.0, 2.0)),
        (np.array([0.25, 0.5]), (0.25, 0.5)),
    ],
)
def test_axes_hold_ascending_values_as_people_type_them(small_config, entry, expected):
    assert load_config(small_config(alpha=entry)).request.values["alpha"] == expected


def test_the_stored_config_reloads_as_the_same_sweep_without_the_cluster(small_config):
    config = load_config(small_config() | {"cluster": {"workers": 1}})
    again = load_config(config.document)
    assert (again.identity, again.request, again.cluster) == (config.identity, config.request, {})


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_example_config_loads(path, monkeypatch):
    monkeypatch.chdir(path.parents[1])
    assert load_config(path).request.realisations > 1
