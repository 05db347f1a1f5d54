// One quantity as a map, and as lines with error bars through the selection. See values.py.

const values = { quantity: null, plane: null, extra: [] };

// Gives [estimate, lower, upper] at a place, in the unit of the quantity's label; NaN if unknown.
function reading(quantity, at) {
  let found;
  if (quantity.shape) {
    quantity.numbers ??= decoded(quantity.data);
    const index = quantity.shape.reduce((sum, size, dim) => sum * size + Math.min(at[dim], size - 1), 0);
    found = [0, 1, 2].map((k) => quantity.numbers.getFloat32(4 * (3 * index + k), true));
  } else {
    const [, effect, lower, upper, detectable] = rowAt(at)?.evidence[quantity.answer] ?? [];
    // An effect that was ruled out without a test counts as zero. "Noise inverse" asks the other way round.
    const ruledOut = rowAt(at)?.answers[quantity.answer] === (quantity.name === "noise_inverse_effect" ? "y" : "n");
    found = effect === null && ruledOut ? [0, 0, detectable ?? 0] : [effect, lower, upper].map((x) => x ?? NaN);
  }
  return found.map((value) => quantity.factor * value);
}

// Shows as many digits as the interval's width makes meaningful.
function readingText([value, lower, upper]) {
  if (Number.isNaN(value)) return "no value";
  if (!(upper > lower)) return rounded(value, 4);
  const digits = Math.min(7, Math.max(2, 2 + Math.ceil(Math.log10(Math.abs(value) / (upper - lower)))));
  return `${rounded(value, digits)} (${rounded(lower, digits)} to ${rounded(upper, digits)})`;
}

function chooseQuantity(number) {
  const quantity = data.quantities[number];
  const dependsOn = (dim) => (quantity.shape ? quantity.shape[dim] > 1 : dim < ROW_DIMS);
  const choices = choicesWhere((coordinate) => dependsOn(coordinate.dim) && varies(coordinate));
  const keep = values.plane && [values.plane.x, values.plane.y].every((i) => choices.includes(i));
  Object.assign(values, {
    quantity, plane: keep ? values.plane : firstPlane(choices), extra: [LEVEL, INPUT].filter(dependsOn),
  });
  const select = html(
    "select", { id: "quantity" }, ...data.quantities.map(({ label }, i) => html("option", { value: i }, label)),
  );
  select.value = number;
  select.onchange = () => {
    chooseQuantity(Number(select.value));
    byId("quantity").focus();
    update(state.at);
  };
  drawControls("value", values.plane, choices, [html("label", {}, "Show ", select)]);
}

function drawValues() {
  const { quantity, plane, extra } = values;
  const place = describe(state.at, extra);
  const found = reading(quantity, state.at);
  byId("value-reading").replaceChildren(
    html("b", {}, readingText(found)),
    html("span", { class: "hint" }, place && ` at ${place}`, found[2] > found[1] ? `; ${quantity.interval}` : ""),
  );
  byId("value-notes").replaceChildren(...(quantity.notes ?? []).map((note) => html("li", {}, ...withCode(note))));
  byId("value-map-box").hidden = plane.y < 0;
  byId("value-line-box").hidden = plane.x < 0;
  if (plane.y >= 0) drawValueMap();
  if (plane.x >= 0) drawValueLines();
}

const isWide = ([least, greatest]) => least > 0 && greatest > data.logSpan * least;

function drawValueMap() {
  const { quantity, plane, extra } = values;
  const places = placesIn(coordinates[plane.x], coordinates[plane.y]);
  const mayBeZero = ([, lower]) => quantity.mayBeAbsent && lower <= 0;
  const readings = places.map((at) => reading(quantity, at)).filter((found) => !mayBeZero(found));
  const median = (k) => {
    const bounds = readings.map((found) => found[k]).filter(Number.isFinite).sort((a, b) => a - b);
    return bounds[bounds.length >> 1];
  };
  // The colours span at least a typical interval, or scatter would look like structure.
  const spanned = range(readings.map(([value]) => value));
  const log = isWide(spanned);
  const limits = log ? spanned : range([...spanned, median(1), median(2)]);
  const warp = log ? Math.log : Number;
  const share = (value) => (warp(value) - warp(limits[0])) / (warp(limits[1]) - warp(limits[0])) || 0;
  const count = data.palette.length;
  const marks = drawPlane(byId("value-map"), plane, (at) => {
    const found = reading(quantity, at);
    const text = readingText(found);
    if (!rowAt(at)) return undefined;
    if (!Number.isFinite(found[0])) return { colour: data.noValue, text, name: "", extra };
    if (mayBeZero(found)) return { colour: data.mayBeZero, text, name: `≤${rounded(found[2], 2)}`, extra };
    const colour = data.palette[Math.min(count - 1, Math.floor(count * share(found[0])))];
    return { colour, text, name: text.split(" ")[0], extra };
  });

  const width = byId("value-map").clientWidth;
  const [left, right] = [60, width - 130];
  const step = (right - left) / count;
  const ticks = limits[0] < limits[1] ? (log ? logTicks : evenTicks)(...limits, 5) : [limits[0]];
  const bar = limits[0] > limits[1] ? [] : [
    ...data.palette.map((fill, i) => svg("rect", { x: left + i * step, y: 0, width: step + 0.5, height: 12, fill })),
    ...ticks.map((value) =>
      svg("text", { x: left + (right - left) * share(value), y: 27, "text-anchor": "middle" }, rounded(value, 7))),
  ];
  const keys = [[data.mayBeZero, "may be zero"], [data.noValue, "no value"]]
    .filter(([fill]) => marks.some((mark) => mark.colour === fill))
    .flatMap(([fill, name], k) => [
      svg("rect", { class: "marker", x: right + 26, y: 1 + 16 * k, width: 12, height: 12, fill }),
      svg("text", { x: right + 43, y: 12 + 16 * k }, name),
    ]);
  byId("value-scale").replaceChildren(svg("svg", { viewBox: `0 0 ${width} 32` }, ...bar, ...keys));
}

function drawValueLines() {
  const { quantity, plane, extra } = values;
  const across = coordinates[plane.x];
  const byLevel = extra.includes(LEVEL) && across.dim !== LEVEL;
  const starts = byLevel ? dims[LEVEL].labels.map((_, i) => moved(state.at, LEVEL, i)) : [state.at];
  const series = starts.map((start) => across.labels.map((_, i) => {
    const at = moved(start, across.dim, i);
    return { at, found: reading(quantity, at), extra };
  }));
  const marks = series.flat().filter(({ found }) => Number.isFinite(found[0]));
  byId("value-legend").replaceChildren(...(byLevel ? starts.map((_, level) => levelKey(level)) : []));
  if (!marks.length) {
    byId("value-line").replaceChildren(html("p", { class: "hint" }, `No value along ${across.name} here.`));
    return;
  }

  const width = byId("value-line").clientWidth;
  const log = isWide(range(marks.map(({ found }) => found[0])));
  const limits = range(marks.flatMap(({ found }) => found).filter((value) => !log || value > 0));
  const y = numberScale(limits, log, 350, 10);
  const box = { left: marginFor(y.ticks), right: width - 10, top: 10, bottom: 350 };
  const x = valueScale(across, box.left, box.right);
  const height = (value) => Math.max(box.top, Math.min(box.bottom, y.pixel(log ? Math.max(value, 0) : value)));
  for (const mark of marks) {
    mark.centre = [x.pixel(mark.at[across.dim]), height(mark.found[0])];
    mark.text = readingText(mark.found);
  }
  // Between listed points other parameters change too, and channels have no order: neither is joined.
  const joined = !(listed.length && across.dim === 0) && across.dim !== OUTPUT && across.dim !== INPUT;
  const dot = across.labels.length > 60 ? 3 : 6;
  const shapes = series.flatMap((points, k) => {
    const stroke = data.levelColours[byLevel ? k : 0];
    const each = (shape) => points.map((mark, i) => (mark.centre ? shape(mark, points[i - 1]) : "")).join("");
    const bars = each(({ centre: [cx], found: [, lower, upper] }) =>
      (upper > lower ? `M${cx},${height(lower)}V${height(upper)}` : ""));
    const line = each(({ centre }, before) => `${joined && before?.centre ? "L" : "M"}${centre}`);
    return [[bars, 1], [line, 1.5], [each(({ centre }) => `M${centre}h0`), dot]]
      .map(([d, thickness]) => svg("path", { class: "curve", d, stroke, "stroke-width": thickness }));
  });
  const selected = marks.find(({ at }) => at.join() === state.at.join());
  const picture = svg(
    "svg", { viewBox: `0 0 ${width} ${box.bottom + 44}`, role: "img", "aria-label": quantity.label },
    ...frame(box, x.ticks, y.ticks, across.name, true), verticalName(box, quantity.label), ...shapes,
    selected ? svg("circle", { class: "selection", cx: selected.centre[0], cy: selected.centre[1], r: 7 }) : "",
  );
  pickable(picture, marks, [20, 20]);
  byId("value-line").replaceChildren(picture);
}
