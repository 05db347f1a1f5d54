// The decision map.

const mapChoices = choicesWhere(({ dim }) => dim < ROW_DIMS);
const mapPlane = firstPlane(mapChoices);

function drawMap() {
  let boundaries = [];
  const overlay = (x, y) => {
    boundaries = data.boundaries
      .map((boundary) => ({ ...boundary, lines: sliced(boundary.lines) }))
      .filter((boundary) => boundary.lines.length);
    return boundaries.flatMap(({ key, lines }) => {
      const d = lines.map((line) => polyline(line.map(([i, j]) => [x(i), y(j)]))).join("");
      return [svg("path", { class: "halo", d }), svg("path", { class: key, d })];
    });
  };
  const look = (at) => {
    const row = rowAt(at);
    return row && { colour: data.outcomes[row.outcome][1], text: outcomeName(row), name: outcomeName(row) };
  };
  const present = new Set(drawPlane(byId("map"), mapPlane, look, overlay).map((mark) => mark.name));
  byId("map-legend").replaceChildren(
    ...data.outcomes.flatMap(([name], i) => (present.has(name) ? [html("li", {}, swatch(i), name)] : [])),
    ...boundaries.map(({ key, label }) => lineKey({ class: key }, label)),
  );
}

// Boundaries are given in the cells of (alpha, sigma_w). Returns them in those of the map.
function sliced(lines) {
  const [columns, height] = [mapPlane.x, mapPlane.y].map((i) => dims[i]?.labels.length ?? 1);
  const axes = ["alpha", "sigma_w"].map((name) => data.axes.findIndex((axis) => axis.name === name));
  const [across, up] = [mapPlane.x, mapPlane.y].map((axis) => (axis < 0 ? -1 : axes.indexOf(axis)));
  if (across >= 0 && up >= 0) return lines.map((line) => line.map((at) => [at[across], at[up]]));
  const shown = Math.max(across, up);
  if (shown < 0) return [];
  // The other parameter has one value here, so a boundary is a straight line where it passes that.
  const other = 1 - shown;
  const value = state.at[axes[other]] ?? 0;
  return lines.flatMap((line) => line.slice(1).flatMap((to, k) => {
    const from = line[k];
    if ((from[other] <= value) === (to[other] <= value)) return [];
    const at = from[shown] + (to[shown] - from[shown]) * (value - from[other]) / (to[other] - from[other]);
    return [across >= 0 ? [[at, -0.5], [at, height - 0.5]] : [[-0.5, at], [columns - 0.5, at]]];
  }));
}
