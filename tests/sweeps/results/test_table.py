import csv
import io
import json
import re

import pytest

from bla_engine.decisions import DEFAULT_MIN_EFFECT
from bla_engine.errors import BlaWarning
from bla_engine.systems import nfir
from sweeps.results.table import decision_table

ANSWERS = ["bla_changes", "distortion_changes", "noise_inverse", "type_i", "type_ii"]
FORMATS = ["text", "csv", "json", "markdown", "latex"]


@pytest.fixture
def rows(bla):
    def strict(*arguments):
        result = bla("table", *arguments, "--format", "json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout, parse_constant=pytest.fail)

    return strict


def test_the_papers_example_is_linear_without_noise_and_type_ii_with_it(rows, paper):
    quiet, noisy = rows(paper)
    assert (quiet["sigma_w"], quiet["type_i"], quiet["type_ii"]) == (0, "no", "no")
    assert [noisy[name] for name in ANSWERS] == ["no", "no", "no", "no", "yes"]
    assert (noisy["alpha"], noisy["sigma_ny"], noisy["status"]) == (0.3, 0, "ok")
    assert "sigma_r" not in noisy and list(noisy["evidence"]) == ANSWERS
    low, high = noisy["evidence"]["type_ii"]["interval"]
    assert low < 1 < high  # twice the level doubles the noise
    assert decision_table(paper) == [quiet, noisy]


def test_all_formats_agree(bla, rows, grid):
    expected = [[row["status"], *map(row.get, ANSWERS)] for row in rows(grid)]
    text = {form: bla("table", grid, "--format", form).stdout for form in FORMATS}
    records = list(csv.DictReader(io.StringIO(text["csv"])))
    assert [[record[name] for name in ["status", *ANSWERS]] for record in records] == expected
    evidence = rows(grid)[3]["evidence"]["type_ii"]
    assert float(records[3]["type_ii_p_value"]) == evidence["p_value"]
    assert float(records[3]["type_ii_band_high"]) == evidence["band"][1]
    assert [line.split(" | ")[2:8] for line in text["markdown"].splitlines()[2:]] == expected
    assert [line.split(" & ")[2:8] for line in text["latex"].splitlines()[4:-2]] == expected
    assert text["latex"].isascii() and not re.search(r"(?<!\\)[%_]|`", text["latex"])


def test_unstable_rows_have_no_verdict(rows, grid):
    for row in rows(grid):
        assert (row["status"] == "ok") == nfir.is_stable(row["alpha"], row["sigma_w"])
        if row["status"] != "ok":
            assert {row[name] for name in ANSWERS} == {"undecided"}
            assert row["reason"].startswith("Unstable")


def test_a_row_takes_the_gravest_status_of_the_levels_compared(bla, rows, faulty):
    found = rows(faulty)
    assert [row["status"] for row in found] == ["ok", "diverged", "failed", "diverged"]
    assert "at sigma_r = 4" in found[1]["reason"] and "sigma_r=1,2" in found[1]["reason"]
    lower = rows(faulty, "--where", "sigma_r=1,2")
    assert [row["status"] for row in lower] == ["ok", "ok", "failed", "failed"]
    assert lower[1]["type_i"] == "no" and lower[0]["evidence"] != found[0]["evidence"]
    assert "4 of 12 points: failed" in bla("table", faulty).stderr


def test_what_was_never_asked_for_is_left_out_with_a_note(bla, rows, holed):
    found = [(row["cubic"], row["gain"], row["type_i"], row["seeds"]) for row in rows(holed)]
    assert found == [(0, 1, "no", 8), (0, 2, "no", 8), (0.2, 2, "yes", 12)]
    assert "6 points that no run has asked for" in bla("table", holed).stderr
    assert rows(holed, "--where", "cubic=0.2,gain=1") == []


def test_an_unfinished_store_gives_what_it_has(rows, paper, unfinished):
    with pytest.warns(BlaWarning, match="1 of 4 points: pending"):
        done, waiting = decision_table(unfinished)
    assert done == rows(paper)[0]
    assert (waiting["status"], waiting["type_ii"]) == ("pending", "undecided")


def test_one_level_is_undecided_and_says_what_to_change(rows, lone, paper):
    for [row] in (rows(lone), rows(paper, "--where", "sigma_r=1", "--where", "sigma_w=0.75")):
        assert (row["status"], row["type_ii"]) == ("ok", "undecided")
        assert "sigma_r" in row["reason"]


def test_measured_records_have_a_row(rows, measured):
    assert [row["type_i"] for row in rows(measured)] == ["yes"]


def test_criteria_change_the_verdicts_without_a_rerun(rows, paper, grid, monkeypatch):
    assert rows(paper, "--min-effect", 3)[1]["type_ii"] == "no"
    assert rows(paper, "--significance", 1e-200)[1]["type_ii"] != "yes"

    # The step-up rule must see all rows, however they are batched.
    monkeypatch.setattr("sweeps.results.table.rows._BATCH", 3)
    found = [row for row in rows(grid, "--fdr", "--significance", 1e-4) if row["status"] == "ok"]
    p = sorted(filter(None, (row["evidence"]["type_ii"]["p_value"] for row in found)))
    discoveries = max(k for k, value in enumerate(p, 1) if value <= 1e-4 * k / len(p))
    assert sum(row["type_ii"] == "yes" for row in found) == discoveries
    monkeypatch.undo()
    assert [r for r in rows(grid, "--fdr", "--significance", 1e-4) if r["status"] == "ok"] == found


def test_the_help_states_the_engines_default(bla):
    assert f"[default: {DEFAULT_MIN_EFFECT}]" in " ".join(bla("table", "--help").stdout.split())


def test_a_long_table_is_summed_up(bla, rows, grid):
    unstable = sum(row["status"] == "unstable" for row in rows(grid))
    summary = bla("table", grid).stdout
    assert re.search(rf"^unstable +{unstable} ", summary, re.MULTILINE) and "48 rows" in summary
    assert len(summary.splitlines()) < 30
    assert bla("table", grid, "--all").stdout.count("Unstable:") == unstable


def test_text_fits_80_columns(bla, paper, grid, faulty, many_axes, lone, monkeypatch):
    texts = [bla("table", s, "--all").stdout for s in (paper, grid, faulty, many_axes, lone)]
    monkeypatch.setattr("sweeps.results.table.terminal.MOST_ROWS", 1)
    texts += [bla("table", store).stdout for store in (grid, many_axes)]
    assert all(0 < max(map(len, text.splitlines())) <= 80 for text in texts)
    assert texts[3].count("β=1.00000000001") == 4


def test_names_stay_text_in_markup(bla, many_axes):
    assert r"| \_x\_ |" in bla("table", many_axes, "--format", "markdown").stdout
    latex = bla("table", many_axes, "--format", "latex").stdout
    assert r"\_x\_ & $\beta$" in latex and r"$1\cdot10^{-7}$" in latex


def test_where_reaches_fixed_parameters_and_floats_as_typed(rows, grid):
    found = rows(grid, "--where", "alpha=0.3", "--where", "sigma_ny=0,sigma_w=:0.5")
    assert [(row["alpha"], row["sigma_w"]) for row in found] == [(0.3, w) for w in (0, 0.25, 0.5)]


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--where", "alpha=0.4", "0.3 and 0.5"),
        ("--where", "sigma_ny=1", "only value is 0"),
        ("--where", "frequency=0.25", "frequency"),
        ("--significance", "5", "significance"),
        ("--min-effect", "nan", "effect"),
    ],
)
def test_bad_options_print_no_table(bla, grid, option, value, message):
    result = bla("table", grid, "--format", "json", option, value)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr
