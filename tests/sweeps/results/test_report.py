import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import sweeps
from sweeps.results.table import decision_table

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")


@pytest.fixture
def report(bla, tmp_path):
    def write(store, *options):
        result = bla("report", store, "--out", tmp_path / "report.html", *options)
        assert result.exit_code == 0, result.stderr
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def data_of(page):
    return json.loads(re.search('id="data">(.*?)</script>', page)[1], parse_constant=pytest.fail)


def test_the_page_holds_the_table_and_its_provenance(report, grid):
    page = report(grid, "--min-effect", 0.5)
    data = data_of(page)
    expected = [row["reason"] for row in decision_table(grid, min_effect=0.5)]
    assert [data["reasons"][row[3]] for row in data["rows"]] == expected
    assert [len(boundary["lines"]) > 0 for boundary in data["boundaries"]] == [True, True]
    for fact in (
        "u[t-2] * w[t]**2",
        "auto (steady state",
        "<dt>Settling",
        f"numpy {np.__version__}",
        "points: unstable",
    ):
        assert fact in page


def test_the_page_needs_nothing_else_and_users_text_stays_text(report, measured):
    page, tags = report(measured), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert not [tag for tag, keys in tags if tag in ("img", "co") or keys.keys() & {"src", "href"}]
    assert not re.search(r"https?:|url\(|@import", page)
    assert "onerror=alert(1)&gt; $data" in page and "<h1>bench &amp; &lt;co&gt;</h1>" in page


def test_a_store_too_large_is_thinned_and_says_so(report, grid, monkeypatch):
    monkeypatch.setattr("sweeps.report.content.MOST_ROWS", 20)
    page = report(grid)
    data = data_of(page)
    assert len(data["rows"]) == 20 and "shows 20 of 48 rows" in page
    assert [(a["labels"][0], a["labels"][-1]) for a in data["axes"]] == [
        ("0.1", "1.1"),
        ("0", "1.75"),
    ]


def test_curves_keep_to_their_budget(report, paper, monkeypatch):
    assert len(data_of(report(paper))["curves"]["frequency"]) == 127
    monkeypatch.setattr("sweeps.report.packing.BUDGET", 2000)
    assert 1900 < len(data_of(report(paper))["curves"]["data"]) * 3 / 4 < 2100


def test_every_kind_of_store_has_a_report(report, lone, holed, faulty, unfinished, many_axes):
    stores = [lone, holed, faulty, unfinished, many_axes]
    plotted = [[len(row[6]) for row in data_of(report(store))["rows"]] for store in stores]
    assert plotted == [[1], [2, 2, 2], [3, 2, 1, 0], [2, 1], [2] * 8]


def test_the_report_replaces_no_other_file(bla, paper, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert bla("report", f"{paper}/").stdout == "Wrote store.html\n"
    (tmp_path / "store.html").write_text("<html>notes</html>")
    for out in ("store.html", paper, paper / "zarr.json"):
        assert bla("report", paper, "--out", out).exit_code == 2
    assert (tmp_path / "store.html").read_text() == "<html>notes</html>"


@pytest.fixture
def browse(tmp_path):
    """Run statements in the page, in Chromium, and give what they return."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")

    def run(page, statements):
        spy = "<head><script>errors = []; onerror = (error) => errors.push(error)</script>"
        probe = (
            f"<script>let found; try {{ found = (() => {{ {statements} }})() }}"
            "catch (error) { errors.push(String(error)) }"
            "document.body.replaceChildren(JSON.stringify({found, errors}))</script></body>"
        )
        path = tmp_path / "probed.html"
        path.write_text(page.replace("<head>", spy).replace("</body>", probe), encoding="utf-8")
        flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]
        flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        flags += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1280,1000"]
        command = [chromium, *flags, "--dump-dom", path.as_uri()]
        dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
        result = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
        assert result["errors"] == []
        return result["found"]

    return run


@pytest.mark.services
def test_in_a_browser_the_map_leads_to_a_points_evidence_and_plots(browse, report, grid):
    statements = """
        const seen = () => [byId("point-title").textContent, byId("point-reason").textContent,
            byId("bode").querySelectorAll(".curve").length];
        const click = (across, up) => {
            const box = byId("map").querySelector("rect.frame").getBoundingClientRect();
            const clientX = box.left + across * box.width, clientY = box.bottom - up * box.height;
            byId("map").firstChild.dispatchEvent(new MouseEvent("click", { clientX, clientY }));
            return seen();
        };
        const steps = [click(1.5 / 6, 3.5 / 8)];
        byId("map").dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowDown" }));
        steps.push(seen());
        byId("map-x").value = 1;
        byId("map-x").onchange();
        steps.push(click(7.5 / 8, 4.5 / 6));
        byId("filter").value = 0;
        byId("filter").onchange();
        byId("rows").tBodies[0].rows[0].click();
        return [...steps, seen()];
    """
    expected = []
    for alpha, sigma_w, curves in [(0.3, 0.75, 10), (0.3, 0.5, 10), (0.9, 1.75, 0), (0.1, 0, 10)]:
        [row] = decision_table(grid, {"alpha": alpha, "sigma_w": sigma_w})
        expected.append(
            [f"alpha = {alpha}, sigma_w = {sigma_w}", row["reason"].replace("`", ""), curves]
        )
    assert browse(report(grid), statements) == expected


@pytest.mark.services
@pytest.mark.parametrize(("budget", "decibels"), [(10**6, 0.001), (400, 0.1)])
def test_in_a_browser_curves_are_the_stored_ones_and_keep_their_peak(
    browse, report, measured, monkeypatch, budget, decibels
):
    monkeypatch.setattr("sweeps.report.packing.BUDGET", budget)
    found = browse(report(measured), "return unpack(1)")
    stored = sweeps.open_results(measured).sel(sigma_r=2, frequency=found["frequency"])
    assert 101 in found["frequency"]
    np.testing.assert_allclose(found["magnitude"], 20 * np.log10(abs(stored.G)), atol=decibels)
    np.testing.assert_allclose(found["noise"], 10 * np.log10(stored.var_noise), atol=decibels)


@pytest.mark.services
def test_in_a_browser_sliders_reach_the_other_axes(browse, report, many_axes):
    statements = """
        const slider = document.querySelector("input[type=range]");
        return [0, 1].map((value) => {
            slider.value = value;
            slider.dispatchEvent(new Event("input"));
            return byId("point-title").textContent.split(", ").at(-1);
        });
    """
    assert browse(report(many_axes), statements) == ["G_abs = 1", "G_abs = 2"]


@pytest.mark.services
def test_in_a_browser_each_quantity_is_the_exported_one(browse, report, bla, channels):
    statements = """
        const found = {};
        data.quantities.forEach((quantity, i) => {
            byId("quantity").value = i;
            byId("quantity").onchange();
            found[quantity.name] = reading(quantity, [1, 1, 1, 0]).map((x) => x / quantity.factor);
        });
        byId("matrix").children[5].click();
        return [found, byId("element").textContent, curvesOf(rowAt(state.at), 1)[0].magnitude[0]];
    """
    found, element, decibels = browse(report(channels), statements)
    exported = json.loads(bla("query", channels, "--value", "all", "--format", "json").stdout)
    place = {"cubic": 0.3, "output": "q", "sigma_r": 2, "input": "ua"}
    [record] = [record for record in exported if place.items() <= record.items()]
    assert len(found) >= 9
    for name, values in found.items():
        expected = [record[name + suffix] for suffix in ("", "_lower", "_upper")]
        assert values == pytest.approx(expected, rel=0.005), name  # effects keep three digits
    assert (element, 10 ** (decibels / 20)) == ("ub → s", pytest.approx(6, abs=0.2))


@pytest.mark.services
def test_in_a_browser_a_marker_leads_to_its_listed_point(browse, report, listed):
    statements = """
        byId("map-y").value = coordinates.findIndex(({ name }) => name === "gain");
        byId("map-y").onchange();
        const box = byId("map").querySelector("rect.frame").getBoundingClientRect();
        const [clientX, clientY] = [box.left + box.width / 22, box.top + box.height / 22];
        byId("map").firstChild.dispatchEvent(new MouseEvent("click", { clientX, clientY }));
        return byId("point-title").textContent;
    """
    assert browse(report(listed), statements).startswith("point = 2, cubic = 0, gain = 7, other")


@pytest.mark.services
def test_in_a_browser_odd_stores_draw_every_quantity(
    browse, report, lone, holed, faulty, resonators
):
    statements = """
        for (const row of rows) data.quantities.forEach((_, i) => {
            chooseQuantity(i);
            update([...row.cell, 0, 0]);
            if (byId("live").innerHTML.includes("NaN")) throw `NaN in ${i} at ${row.cell}`;
        });
        return document.querySelectorAll("#bode .fit").length;
    """
    pages = [*map(report, (lone, holed, faulty)), report(resonators, "--order", 2)]
    assert [browse(page, statements) for page in pages] == [0, 0, 0, 4]
