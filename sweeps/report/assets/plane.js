// A slice through the selection along two coordinates, as cells or, for listed points, as markers.
// A plane is { x, y }: indices into `coordinates`, of which y may be -1.

const NO_COORDINATE = { name: "", labels: [""], ticks: [], dim: -1 };

// The indices of the coordinates that pass a test, in the order of the table's columns.
const choicesWhere = (test) => named.filter(test).map((coordinate) => coordinates.indexOf(coordinate));

// Prefer coordinates that vary, and that lie along different dimensions.
function firstPlane(choices) {
  const best = (among, taken) => among.map((i) => {
    const c = coordinates[i];
    const number = data.listed.length > 0 && i === 0;
    const later = c.dim >= ROW_DIMS || c.dim === OUTPUT;
    return [8 * !varies(c) + 4 * number + 2 * later + (c.dim === taken?.dim), i];
  }).sort((a, b) => a[0] - b[0])[0]?.[1] ?? -1;
  const x = best(choices);
  return { x, y: best(choices.filter((i) => i !== x), coordinates[x]) };
}

// Menus for the plane's coordinates, and sliders for the dimensions that it does not show.
function drawControls(id, plane, choices, before = []) {
  const choose = (side, other, label) => {
    const options = choices.map((i) => html("option", { value: i }, coordinates[i].name));
    const select = html("select", { id: `${id}-${side}` }, ...options);
    select.value = plane[side];
    select.onchange = () => {
      if (Number(select.value) === plane[other]) plane[other] = plane[side];
      plane[side] = Number(select.value);
      drawControls(id, plane, choices, before);
      byId(`${id}-${side}`).focus();
      update(state.at);
    };
    return html("label", {}, `${label} `, select);
  };
  const shown = [plane.x, plane.y].map((i) => coordinates[i]?.dim);
  const sliders = choices
    .filter((i) => i < dims.length && !shown.includes(i) && varies(dims[i]))
    .map((i) => html(
      "label", { "data-dim": i }, `${dims[i].name} `,
      html("input", {
        type: "range", min: 0, max: dims[i].labels.length - 1,
        oninput: (event) => update(moved(state.at, i, Number(event.target.value))),
      }),
      " ", html("b"),
    ));
  const menus = plane.y < 0 ? [] : [choose("x", "y", "Across"), choose("y", "x", "Up")];
  byId(`${id}-controls`).replaceChildren(...before, ...menus, ...sliders);
}

function moveSliders() {
  for (const label of document.querySelectorAll("[data-dim]")) {
    const dim = Number(label.dataset.dim);
    label.querySelector("input").value = state.at[dim];
    label.querySelector("b").textContent = minus(dims[dim].labels[state.at[dim]]);
  }
}

// Pixels by index along a coordinate, with equal room for each, and its ticks as [pixel, label].
function cellScale(coordinate, from, to) {
  const step = (to - from) / coordinate.labels.length;
  const pixel = (i) => from + (i + 0.5) * step;
  return { pixel, step: Math.abs(step), ticks: coordinate.ticks.map(([i, label]) => [pixel(i), minus(label)]) };
}

// The same in proportion to the coordinate's values.
function valueScale(coordinate, from, to) {
  const values = coordinate.labels.map(Number);
  if (coordinate.dim === OUTPUT || coordinate.dim === INPUT) return cellScale(coordinate, from, to);
  const scale = numberScale(range(values), coordinate.log, from, to);
  return { pixel: (i) => scale.pixel(values[i]), ticks: scale.ticks };
}

// Every place in the slice through the selection.
function placesIn(across, up) {
  let places = [state.at];
  for (const dim of new Set([across.dim, up.dim])) {
    if (dim >= 0) places = places.flatMap((at) => dims[dim].labels.map((_, i) => moved(at, dim, i)));
  }
  return places;
}

// `look` gives { colour, text, name, extra } for a place, or nothing. `overlay` may add shapes to a grid.
function drawPlane(holder, plane, look, overlay = () => []) {
  const [across, up] = [coordinates[plane.x], coordinates[plane.y] ?? NO_COORDINATE];
  const scattered = across.listed || up.listed;
  const width = holder.clientWidth;
  const height = Math.min(340, 220 * up.labels.length);
  const scaleOf = (coordinate, from, to) => (coordinate.listed ? valueScale : cellScale)(coordinate, from, to);
  const y = scaleOf(up, 10 + height, 10);
  const box = { left: marginFor(y.ticks), right: width - 10, top: 10, bottom: 10 + height };
  const x = scaleOf(across, box.left, box.right);
  const centre = (at) => [x.pixel(at[across.dim]), y.pixel(at[up.dim] ?? 0)];

  const marks = placesIn(across, up).map((at) => ({ at, centre: centre(at), ...look(at) })).filter((m) => m.colour);
  const radius = Math.max(1.5, Math.min(7, 70 / Math.sqrt(marks.length)));
  const [w, h] = scattered ? [2 * radius, 2 * radius] : [x.step, y.step];
  const gap = Math.min(w, h) > 18 ? 1 : 0;
  const shapes = new Map();
  for (const { centre: [cx, cy], colour } of marks) {
    const shape = scattered
      ? `M${cx - radius},${cy}a${radius},${radius} 0 1 0 ${w},0a${radius},${radius} 0 1 0 ${-w},0`
      : `M${cx - w / 2},${cy - h / 2}h${w - gap}v${h - gap}h${gap - w}z`;
    shapes.set(colour, (shapes.get(colour) ?? "") + shape);
  }
  const [cx, cy] = centre(state.at);
  const [markW, markH] = [w, h].map((size) => Math.max(size + (scattered ? 6 : 0), 8));
  const selection = { x: cx - markW / 2, y: cy - markH / 2, width: markW, height: markH };
  const picture = svg(
    "svg", { viewBox: `0 0 ${width} ${box.bottom + 44}`, role: "img" },
    ...[...shapes].map(([fill, d]) =>
      svg("path", scattered ? { d, fill, class: "marker" } : { d, fill, "shape-rendering": "crispEdges" })),
    ...(scattered ? [] : overlay(x.pixel, y.pixel)),
    ...marks.filter((mark) => h > 22 && w > 7 * mark.name.length + 12).map(cellName),
    ...frame(box, x.ticks, y.ticks, across.name, false),
    verticalName(box, up.name),
    svg("rect", { class: "halo", style: "stroke-width:5", ...selection }),
    svg("rect", { class: "selection", ...selection }),
  );
  pickable(picture, marks, scattered ? [radius + 6, radius + 6] : [w / 2, h / 2]);
  holder.replaceChildren(picture);
  return marks;
}

function cellName({ centre: [x, y], colour, name }) {
  const green = parseInt(colour.slice(3, 5), 16);
  const style = `fill:${green > 158 ? "#1a1a1a" : "#fff"};font-weight:600`;
  return svg("text", { x, y: y + 4, "text-anchor": "middle", style }, name);
}

// A click selects the nearest mark within reach, and the pointer shows its text.
function pickable(picture, marks, [reachX, reachY]) {
  const under = (event) => {
    const { x, y } = pointer(picture, event);
    const distance = ({ centre }) => Math.max(Math.abs(centre[0] - x) / reachX, Math.abs(centre[1] - y) / reachY);
    const nearest = marks.reduce((a, b) => (distance(b) < distance(a) ? b : a), marks[0]);
    return nearest && distance(nearest) <= 1 && nearest;
  };
  picture.onclick = (event) => under(event) && update(under(event).at);
  picture.onmousemove = (event) => {
    const mark = under(event);
    showTip(event, mark && `${describe(mark.at, mark.extra)}\n${mark.text}`);
  };
}

function moveSelection(event, plane) {
  const moves = {
    ArrowLeft: [plane.x, -1], ArrowRight: [plane.x, 1], ArrowDown: [plane.y, -1], ArrowUp: [plane.y, 1],
  };
  const [side, step] = moves[event.key] ?? [-1];
  if (side < 0) return;
  event.preventDefault();
  const { dim, labels, listed } = coordinates[side];
  const order = labels.map((_, i) => i);
  if (listed) order.sort((a, b) => labels[a] - labels[b]);
  const next = order[order.indexOf(state.at[dim]) + step];
  if (next !== undefined) update(moved(state.at, dim, next));
}
