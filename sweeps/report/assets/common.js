// The report's data, and small tools for drawing. Text only ever enters the page as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const rows = data.rows.map(([cell, outcome, answers, reason, seeds, evidence, curves, settle]) => (
  { cell, outcome, answers, reason: data.reasons[reason], seeds, evidence, curves, settle }
));

// A place is an index along each of `dims`: those of a row's cell, then the level and the input.
const dims = [
  ...data.axes,
  data.level ?? { name: "sigma_r", labels: [""] },
  { name: "input", labels: data.inputs.length ? data.inputs : [""], ticks: [...data.inputs.entries()] },
].map((axis, dim) => ({ ...axis, dim }));
const ROW_DIMS = data.axes.length;
const [OUTPUT, LEVEL, INPUT] = [data.inputs.length ? ROW_DIMS - 1 : -2, ROW_DIMS, ROW_DIMS + 1];
// What a plot can have on an axis. Listed parameters lie along the first dimension, the points.
const listed = data.listed.map((parameter) => ({ ...parameter, dim: 0, listed: true }));
const coordinates = [...dims, ...listed];
const named = [dims[0], ...listed, ...dims.slice(1)];
const state = { at: [], page: 0, filtered: rows };

const rowsByCell = new Map(rows.map((row) => [row.cell.join(), row]));
const rowAt = (at) => rowsByCell.get(at.slice(0, ROW_DIMS).join());
const moved = (at, dim, index) => at.map((old, i) => (i === dim ? index : old));
const varies = ({ labels }) => labels.some((label) => label !== labels[0]);

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

// The parser supplies the namespace, so that the page holds no URL at all.
const SVG = Object.assign(html("div"), { innerHTML: "<svg></svg>" }).firstChild.namespaceURI;
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(SVG, tag), attributes, children);

const minus = (text) => String(text).replace(/^-/, "−");
const rounded = (value, digits) => minus(Number(value.toPrecision(digits)));
const withCode = (text) => text.split("`").map((part, i) => (i % 2 ? html("code", {}, part) : part));
const outcomeName = (row) => data.outcomes[row.outcome][0];
const swatch = (outcome) => html("i", { style: `background:${data.outcomes[outcome][1]}` });
// Names a place's cell, and its index along the `extra` dimensions.
const describe = (at, extra = []) => named
  .filter(({ dim }) => dim < Math.min(at.length, ROW_DIMS) || extra.includes(dim))
  .map(({ name, labels, dim }) => `${name} = ${minus(labels[at[dim]])}`).join(", ");
const polyline = (points) => "M" + points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L");
const lineKey = (attributes, label) =>
  html("li", {}, svg("svg", {}, svg("path", { d: "M0,5H26", ...attributes })), label);
const levelName = (level) => `sigma_r = ${dims[LEVEL].labels[level]}`;
const levelKey = (level) => lineKey({ stroke: data.levelColours[level], "stroke-width": 3 }, levelName(level));

function decoded(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new DataView(bytes.buffer);
}

// The least and the greatest finite value; [Infinity, -Infinity] if there is none.
const range = (values) => values.filter(Number.isFinite)
  .reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

function evenTicks(low, high, count, degrees) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = degrees && rough > 22
    ? 45 * 2 ** Math.max(0, Math.ceil(Math.log2(rough / 45)))
    : power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(k * step);
  return ticks;
}

function logTicks(low, high, count) {
  const decades = Math.log10(high / low);
  if (decades < 1) return evenTicks(low, high, count);
  const ticks = [];
  for (let e = Math.floor(Math.log10(low)); 10 ** e <= high; e += Math.ceil(decades / count)) {
    ticks.push(...(3 * decades <= count + 1 ? [1, 2, 5] : [1]).map((factor) => factor * 10 ** e));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

// Pixels by value, with a margin around the range, and ticks as [pixel, label].
function numberScale([least, greatest], log, from, to) {
  const [warp, back] = log ? [Math.log, Math.exp] : [Number, Number];
  const margin = 0.05 * (warp(greatest) - warp(least) || Math.abs(warp(least)) || 1);
  const [low, high] = [warp(least) - margin, warp(greatest) + margin];
  const pixel = (value) => from + (to - from) * (warp(value) - low) / (high - low);
  const ticks = (log ? logTicks : evenTicks)(back(low), back(high), Math.max(3, Math.abs(to - from) / 60));
  return { pixel, ticks: ticks.map((value) => [pixel(value), rounded(value, 9)]) };
}

const marginFor = (ticks) => 34 + 7 * Math.max(0, ...ticks.map(([, label]) => label.length));
const verticalName = (box, name) => svg("text", {
  class: "name", "text-anchor": "middle", transform: `translate(13,${(box.top + box.bottom) / 2}) rotate(-90)`,
}, name);

// A plot's frame. Ticks are [pixel, label].
function frame(box, xTicks, yTicks, xName, grid) {
  const { left, right, top, bottom } = box;
  const marks = xTicks.map(([x]) => `M${x},${bottom + 4}V${grid ? top : bottom}`)
    .concat(yTicks.map(([y]) => `M${left - 4},${y}H${grid ? right : left}`));
  return [
    svg("path", { class: grid ? "grid" : "frame", d: marks.join("") }),
    svg("rect", { class: "frame", x: left, y: top, width: right - left, height: bottom - top }),
    ...xTicks.map(([x, label]) => svg("text", { x, y: bottom + 17, "text-anchor": "middle" }, label)),
    ...yTicks.map(([y, label]) => svg("text", { x: left - 7, y: y + 4, "text-anchor": "end" }, label)),
    svg("text", { class: "name", x: (left + right) / 2, y: bottom + 35, "text-anchor": "middle" }, xName),
  ];
}

// Where an event lies, in the picture's own coordinates.
function pointer(picture, event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(picture.getScreenCTM().inverse());
}

function showTip(event, text) {
  const tip = byId("tip");
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  tip.style.left = "0";
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
}
