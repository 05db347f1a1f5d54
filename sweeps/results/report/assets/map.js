// The decision map: the slice through the selected cell along two axes, x and y. y may be -1.

function drawMapControls(state, update) {
  const choose = (side, other, label) => {
    const options = data.axes.map((axis, i) => html("option", { value: i }, axis.name));
    const select = html("select", { id: `map-${side}` }, ...options);
    select.value = state[side];
    select.onchange = () => {
      if (Number(select.value) === state[other]) state[other] = state[side];
      state[side] = Number(select.value);
      drawMapControls(state, update);
      byId(`map-${side}`).focus();
      update(state.cell);
    };
    return html("label", {}, `${label} `, select);
  };
  const slider = (axis, i) => html(
    "label", {}, `${axis.name} `,
    html("input", {
      id: `slice-${i}`, type: "range", min: 0, max: axis.labels.length - 1,
      oninput: (event) => update(moved(state.cell, i, Number(event.target.value))),
    }),
    " ", html("b", { id: `slice-${i}-value` }),
  );
  const sliders = data.axes.flatMap((axis, i) =>
    i === state.x || i === state.y || axis.labels.length < 2 ? [] : [slider(axis, i)]);
  const choices = state.y < 0 ? [] : [choose("x", "y", "Across"), choose("y", "x", "Up")];
  byId("map-controls").replaceChildren(...choices, ...sliders);
}

const moved = (cell, axis, position) => cell.map((old, i) => (i === axis ? position : old));

function drawMap(state, update) {
  data.axes.forEach((axis, i) => {
    if (!byId(`slice-${i}`)) return;
    byId(`slice-${i}`).value = state.cell[i];
    byId(`slice-${i}-value`).textContent = minus(axis.labels[state.cell[i]]);
  });
  const across = data.axes[state.x];
  const up = data.axes[state.y] ?? { name: "", labels: [""], ticks: [] };
  const [columns, lines] = [across.labels.length, up.labels.length];
  const width = byId("map").clientWidth;
  const left = 34 + 7 * Math.max(0, ...up.ticks.map(([, label]) => label.length));
  const box = { left, right: width - 10, top: 10, bottom: 10 + Math.min(340, 220 * lines) };
  const [w, h] = [(box.right - left) / columns, (box.bottom - box.top) / lines];
  const x = (i) => left + (i + 0.5) * w;
  const y = (j) => box.bottom - (j + 0.5) * h;
  const cellAt = (i, j) => moved(moved(state.cell, state.x, i), state.y, j);

  const gap = Math.min(w, h) > 18 ? 1 : 0;
  const shapes = data.outcomes.map(() => []);
  const names = [];
  for (let i = 0; i < columns; i++) {
    for (let j = 0; j < lines; j++) {
      const row = rowAt.get(cellAt(i, j).join());
      if (!row) continue;
      shapes[row.outcome].push(`M${x(i - 0.5)},${y(j + 0.5)}h${w - gap}v${h - gap}h${gap - w}z`);
      if (w > 135 && h > 22) names.push(cellName(row, x(i), y(j)));
    }
  }
  const cells = shapes.flatMap((parts, outcome) => parts.length ? [svg("path", {
    d: parts.join(""), fill: data.outcomes[outcome][1], "shape-rendering": "crispEdges",
  })] : []);

  const boundaries = data.boundaries
    .map((boundary) => ({ ...boundary, lines: sliced(boundary.lines, state, columns, lines) }))
    .filter((boundary) => boundary.lines.length);
  const curves = boundaries.flatMap(({ key, lines }) => {
    const d = lines.map((line) => polyline(line.map(([i, j]) => [x(i), y(j)]))).join("");
    return [svg("path", { class: "halo", d }), svg("path", { class: key, d })];
  });
  const [markW, markH] = [Math.max(w, 8), Math.max(h, 8)];
  const mark = {
    x: x(state.cell[state.x]) - markW / 2, y: y(state.cell[state.y] ?? 0) - markH / 2,
    width: markW, height: markH,
  };
  const picture = svg(
    "svg", { viewBox: `0 0 ${width} ${box.bottom + 44}`, role: "img" },
    ...cells, ...curves, ...names,
    ...frame(
      box,
      across.ticks.map(([i, label]) => [x(i), minus(label)]),
      up.ticks.map(([j, label]) => [y(j), minus(label)]),
      across.name, false,
    ),
    svg("text", {
      class: "name", "text-anchor": "middle",
      transform: `translate(13,${(box.top + box.bottom) / 2}) rotate(-90)`,
    }, up.name),
    svg("rect", { class: "halo", style: "stroke-width:5", ...mark }),
    svg("rect", { class: "selection", ...mark }),
  );
  const rowUnder = (event) => {
    const at = pointer(picture, event);
    const j = Math.floor((box.bottom - at.y) / h);
    return j >= 0 && j < lines && rowAt.get(cellAt(Math.floor((at.x - left) / w), j).join());
  };
  picture.onclick = (event) => rowUnder(event) && update(rowUnder(event).cell);
  picture.onmousemove = (event) => {
    const row = rowUnder(event);
    showTip(event, row && `${describe(row.cell)}\n${outcomeName(row)}`);
  };
  byId("map").replaceChildren(picture);
  byId("map-legend").replaceChildren(
    ...data.outcomes.flatMap(([name], i) => shapes[i].length ? [html("li", {}, swatch(i), name)] : []),
    ...boundaries.map(({ key, label }) => lineKey({ class: key }, label)),
  );
}

function cellName(row, x, y) {
  const green = parseInt(data.outcomes[row.outcome][1].slice(3, 5), 16);
  const style = `fill:${green > 158 ? "#1a1a1a" : "#fff"};font-weight:600`;
  return svg("text", { x, y: y + 4, "text-anchor": "middle", style }, outcomeName(row));
}

// Boundaries are given in the cells of (alpha, sigma_w). Returns them in those of the map.
function sliced(lines, state, columns, height) {
  const axes = ["alpha", "sigma_w"].map((name) => data.axes.findIndex((axis) => axis.name === name));
  const [across, up] = [state.x, state.y].map((axis) => (axis < 0 ? -1 : axes.indexOf(axis)));
  if (across >= 0 && up >= 0) return lines.map((line) => line.map((at) => [at[across], at[up]]));
  const shown = Math.max(across, up);
  if (shown < 0) return [];
  // The other parameter has one value here, so a boundary is a straight line where it passes that.
  const other = 1 - shown;
  const value = state.cell[axes[other]] ?? 0;
  return lines.flatMap((line) => line.slice(1).flatMap((to, k) => {
    const from = line[k];
    if ((from[other] <= value) === (to[other] <= value)) return [];
    const at = from[shown] + (to[shown] - from[shown]) * (value - from[other]) / (to[other] - from[other]);
    return [across >= 0 ? [[at, -0.5], [at, height - 0.5]] : [[-0.5, at], [columns - 0.5, at]]];
  }));
}
