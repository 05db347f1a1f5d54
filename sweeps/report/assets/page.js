// The selected point, the table, and what ties the parts together.

const PAGE = 20;
const ANSWERS = { y: "yes", n: "no", u: "undecided" };
const FIRST_STATUS = data.outcomes.findIndex(([name]) => name === "unstable");

const percent = (value) => rounded(100 * value, value < 0.0995 ? 2 : 3);
const answerCell = (letter, k) =>
  html("td", { class: `${ANSWERS[letter]} ${k < 3 ? "question" : "verdict"}` }, ANSWERS[letter]);

const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const effort = (row) => `at least ${counted(row.seeds, "realisation")} per level`
  + (data.simulated ? `, up to ${counted(row.settle, "settling period")}` : "");
const columns = named.filter(({ dim }) => dim < ROW_DIMS);

function drawPoint(row) {
  byId("point-title").textContent = describe(state.at) || "Verdict";
  byId("point-outcome").replaceChildren(...(row ? [
    swatch(row.outcome), outcomeName(row),
    html("span", { class: "hint" }, row.outcome < FIRST_STATUS ? effort(row) : ""),
  ] : []));
  byId("point-reason").replaceChildren(...withCode(row?.reason ?? "No run has asked for this point."));
  const evidence = row?.evidence ?? [];
  byId("evidence-box").hidden = evidence.every(([p]) => p === null);
  const cell = (value, ...content) => html("td", {}, ...(value === null ? ["–"] : content));
  byId("evidence").tBodies[0].replaceChildren(
    ...evidence.map(([p, effect, lower, upper, detectable, from, to, narrow], k) => html(
      "tr", {}, html("th", {}, data.questions[k]), answerCell(row.answers[k], k),
      cell(p, p < 1e-6 ? "< 10⁻⁶" : String(p)),
      cell(effect, `${percent(effect)} %`,
        html("small", {}, from === null ? "" : `${from === to ? from : `${from}–${to}`} Hz`)),
      cell(upper, `${percent(lower)}–${percent(upper)} %`),
      cell(detectable, `${percent(detectable)} %`,
        html("small", {}, narrow > detectable ? `${percent(narrow)} % if narrow` : "")),
    )),
  );
}

function drawTable() {
  const { filtered, page } = state;
  const shown = filtered.slice(page * PAGE, (page + 1) * PAGE);
  byId("pager").hidden = filtered.length <= PAGE;
  byId("range").textContent = `${page * PAGE + 1}–${page * PAGE + shown.length} of ${filtered.length}`;
  byId("previous").disabled = page === 0;
  byId("next").disabled = (page + 1) * PAGE >= filtered.length;
  byId("rows").tBodies[0].replaceChildren(...shown.map((row) => {
    const open = () => {
      update([...row.cell, ...state.at.slice(ROW_DIMS)]);
      byId("point").scrollIntoView();
    };
    return html(
      "tr", {
        class: row === rowAt(state.at) ? "selected" : "", tabindex: 0,
        onclick: open, onkeydown: (event) => void (event.key === "Enter" && open()),
      },
      ...columns.map(({ labels, dim }) => html("td", {}, minus(labels[row.cell[dim]]))),
      html("td", {}, swatch(row.outcome), outcomeName(row)),
      ...(row.outcome < FIRST_STATUS ? [...row.answers].map(answerCell) : [html("td", { colspan: 5 })]),
      html("td", {}, ...withCode(row.reason)),
    );
  }));
}

function update(at) {
  state.at = at;
  const row = rowAt(at);
  const number = state.filtered.indexOf(row);
  if (number >= 0) state.page = Math.floor(number / PAGE);
  moveSliders();
  if (ROW_DIMS) drawMap();
  drawPoint(row);
  drawValues();
  drawBode(row);
  drawTable();
}

function setUpTable() {
  const headings = [...columns.map(({ name }) => name), "Outcome", ...data.questions, "Reason"];
  byId("rows").tHead.append(html("tr", {}, ...headings.map((text) => html("th", {}, text.replace(" I", "\u00a0I")))));
  const present = new Set(rows.map((row) => row.outcome));
  const filter = byId("filter");
  filter.append(
    html("option", { value: -1 }, "all rows"),
    ...data.outcomes.flatMap(([name], i) => present.has(i) ? [html("option", { value: i }, name)] : []),
  );
  filter.parentNode.hidden = rows.length <= PAGE;
  const turnTo = (page) => {
    state.page = page;
    drawTable();
  };
  filter.onchange = () => {
    state.filtered = rows.filter((row) => filter.value < 0 || row.outcome === Number(filter.value));
    turnTo(0);
  };
  byId("previous").onclick = () => turnTo(state.page - 1);
  byId("next").onclick = () => turnTo(state.page + 1);
}

// Start near the middle, at a point that is nonlinear if there is one.
function firstCell() {
  const rank = (row) => (row.answers.slice(3).includes("y") ? 0 : row.outcome < FIRST_STATUS ? 10 : 20)
    + row.cell.reduce((sum, at, i) => sum + ((at + 0.5) / data.axes[i].labels.length - 0.5) ** 2, 0);
  const best = rows.reduce((best, row) => (rank(row) < rank(best) ? row : best), rows[0]);
  return best?.cell ?? data.axes.map(() => 0);
}

byId("live").hidden = false;
byId("map-section").hidden = !data.axes.length;
byId("map").onkeydown = (event) => moveSelection(event, mapPlane);
byId("value-map").onkeydown = (event) => moveSelection(event, values.plane);
for (const id of ["map", "value-map", "value-line", "matrix", "bode"]) {
  byId(id).onmouseleave = (event) => showTip(event, "");
}
byId("log-frequency").checked = data.curves.logarithmic;
byId("log-frequency").onchange = () => update(state.at);
addEventListener("resize", () => update(state.at));
for (const note of document.querySelectorAll(".notes li")) note.replaceChildren(...withCode(note.textContent));
setUpTable();
drawControls("map", mapPlane, mapChoices);
chooseQuantity(0);
update([...firstCell(), 0, 0]);
