// The report's data, and small tools for drawing. Text only ever enters the page as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const rows = data.rows.map(([cell, outcome, answers, reason, seeds, evidence, curves]) => (
  { cell, outcome, answers, reason: data.reasons[reason], seeds, evidence, curves }
));
const rowAt = new Map(rows.map((row) => [row.cell.join(), row]));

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
const describe = (cell) =>
  data.axes.map((axis, i) => `${axis.name} = ${minus(axis.labels[cell[i]])}`).join(", ");
const polyline = (points) => "M" + points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L");
const lineKey = (attributes, label) =>
  html("li", {}, svg("svg", {}, svg("path", { d: "M0,5H26", ...attributes })), label);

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
