// The Bode plots of one row. The layout of the curves is described in packing.py.

const packed = decoded(data.curves.data);

function unpack(number) {
  const { names, bytes, peaks } = data.curves;
  const frequency = [...data.curves.frequency];
  const size = 8 + bytes * frequency.length;
  const start = number * (8 + names.length * size);
  frequency[packed.getUint32(start, true)] = peaks[packed.getUint32(start + 4, true)];
  const point = { frequency };
  names.forEach((name, k) => {
    const at = start + 8 + k * size;
    const [low, step] = [packed.getFloat32(at, true), packed.getFloat32(at + 4, true)];
    point[name] = frequency.map((_, i) => {
      const code = bytes === 1 ? packed.getUint8(at + 8 + i) : packed.getUint16(at + 8 + 2 * i, true);
      return code === 256 ** bytes - 1 ? NaN : low + code * step;
    });
  });
  point.theory_noise = point.theory_total;
  return point;
}

const curvesOf = (row, input) => (row?.curves ?? [])
  .filter((record) => record[2] === input)
  .map(([level, number]) => ({ level, ...unpack(number) }));
const channelName = (at) => `${data.inputs[at[INPUT]]} → ${dims[OUTPUT].labels[at[OUTPUT]]}`;

function drawBode(row) {
  const points = curvesOf(row, state.at[INPUT]);
  const place = describe(state.at.slice(0, OUTPUT < 0 ? ROW_DIMS : OUTPUT));
  byId("bode-title").textContent = ["Bode plots", place].filter(Boolean).join(" at ");
  byId("bode-legend").replaceChildren(
    ...(data.level ? points : []).map(({ level }) => levelKey(level)),
    ...(points[0]?.theory_magnitude ? [lineKey({ class: "theory" }, "theory")] : []),
    ...(points[0]?.fit_magnitude ? [lineKey({ class: "fit" }, "fit")] : []),
  );
  byId("bode-note").textContent = points.length ? bodeNote(row) : "There is no estimate at this point.";
  drawMatrix(points.length > 0 && OUTPUT >= 0);
  const panels = [["magnitude", data.magnitude], ["phase", "Phase of G (°)"]]
    .concat(Object.entries(data.variances).map(([name, title]) => [name, `${title} (dB)`]));
  const holders = points.length ? panels.map(() => html("div")) : [];
  byId("bode").className = data.fit ? "fitted" : "";
  byId("bode").replaceChildren(...holders);
  holders.forEach((holder, k) => {
    const [name, title] = panels[k];
    const limits = name in data.variances ? varianceRange(points) : padded(extent(points, [name]));
    holder.append(drawPanel(points, name, title, limits, holder.clientWidth, name in data.variances ? 180 : 200));
  });
}

// The magnitudes of all elements of G. A click chooses the element for the plots below.
function drawMatrix(shown) {
  byId("matrix-box").hidden = !shown;
  if (!shown) return;
  const places = placesIn(dims[OUTPUT], dims[INPUT]);
  const holders = places.map((at) =>
    html("div", { class: at.join() === state.at.join() ? "selected" : "", onclick: () => update(at) }));
  byId("matrix").style.gridTemplateColumns = `repeat(${data.inputs.length}, minmax(200px, 1fr))`;
  byId("matrix").replaceChildren(...holders);
  byId("element").textContent = channelName(state.at);
  places.forEach((at, k) => {
    const points = curvesOf(rowAt(at), at[INPUT]);
    const limits = padded(extent(points, ["magnitude"]));
    const title = `${channelName(at)}: ${data.magnitude}`;
    holders[k].append(drawPanel(points, "magnitude", title, limits, holders[k].clientWidth, 120));
  });
}

function bodeNote(row) {
  const { frequency, allLines } = data.curves;
  const levels = dims[LEVEL].labels.length;
  const parts = [
    frequency.length < allLines && `${frequency.length} of ${allLines} lines`,
    levels < data.allLevels && `${levels} of ${data.allLevels} levels`,
  ].filter(Boolean);
  const where = data.axes.map((axis, i) => ` --where ${axis.name}=${axis.labels[row.cell[i]]}`).join("");
  return "Variances are those of the mean G. Distortion is total less noise, where that is positive, "
    + "so chance alone leaves some well below the noise."
    + (data.fit && ` ${data.fit} The residual is |G − model|²; a good fit leaves it near the total variance.`)
    + (parts.length ? ` Shown: ${parts.join(" and ")}. For more: bla plot STORE --kind bode${where}` : "");
}

function extent(points, names) {
  const drawn = names.flatMap((name) => [name, `theory_${name}`, `fit_${name}`]);
  return range(points.flatMap((point) => drawn.flatMap((name) => point[name] ?? [])));
}

// The variances share a scale. Distortion near zero must not stretch it.
function varianceRange(points) {
  const [low] = extent(points, ["noise", "total"]);
  const [lowest, highest] = extent(points, Object.keys(data.variances));
  return padded([Math.max(lowest, low - 12), highest]);
}

function padded([low, high]) {
  if (!(low <= high)) return [-1, 1];
  const half = Math.max(0.53 * (high - low), 1);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function drawPanel(points, name, title, [low, high], width, height) {
  const box = { left: 46, right: width - 14, top: 24, bottom: 24 + height };
  const log = byId("log-frequency").checked;
  const all = data.curves.frequency;
  let [first, last] = [all[0], all.at(-1)];
  if (first === last) [first, last] = [first / 2, last * 1.5];
  const margin = 0.01 * (last - first);
  if (!log) [first, last] = [first < 4 * margin ? 0 : first - margin, last + margin];
  const warp = log ? Math.log : (f) => f;
  const x = (f) => box.left + (box.right - box.left) * (warp(f) - warp(first)) / (warp(last) - warp(first));
  const y = (value) => box.bottom - (box.bottom - box.top) * (value - low) / (high - low);

  // A value without neighbours becomes a dot: a line of no length with round ends.
  const path = (frequency, values, dots) => values.map((value, i) => {
    if (!(value >= low)) return "";
    const at = `${x(frequency[i]).toFixed(1)},${y(value).toFixed(1)}`;
    return !dots && values[i - 1] >= low ? `L${at}` : `M${at}h0`;
  }).join("");
  const dots = name === "distortion" || name === "residual" || all.length < 2;
  // Later levels are thinner, so that one which coincides with another does not hide it.
  const curves = points.map((point, k) => svg("path", {
    class: "curve", d: path(point.frequency, point[name], dots), stroke: data.levelColours[point.level],
    "stroke-width": (points.length < 2 ? 1.6 : 2.6 - 1.3 * k / (points.length - 1)) + (dots ? 1.4 : 0),
  }));
  const overlays = ["theory", "fit"].flatMap((kind) =>
    [...new Set(points.map((point) => path(point.frequency, point[`${kind}_${name}`] ?? [])))]
      .filter(Boolean).map((d) => svg("path", { class: kind, d })));
  const empty = curves.every((curve) => !curve.getAttribute("d"));
  const count = Math.max(3, Math.floor(width / 70));
  const picture = svg(
    "svg", { viewBox: `0 0 ${width} ${box.bottom + 44}`, role: "img", "aria-label": title },
    ...frame(
      box,
      (log ? logTicks : evenTicks)(first, last, count).map((f) => [x(f), rounded(f, 9)]),
      evenTicks(low, high, height / 28, name === "phase").map((value) => [y(value), rounded(value, 6)]),
      "Frequency (Hz)", true,
    ),
    svg("text", { class: "name", x: box.left, y: 15, style: "font-weight:600" }, title),
    ...curves,
    ...overlays,
    empty ? svg("text", { x: width / 2 + 16, y: 28 + height / 2, "text-anchor": "middle" }, "zero, or not estimated") : "",
  );
  picture.onmousemove = (event) => {
    const at = pointer(picture, event).x;
    const readings = points.map((point) => {
      const distances = point.frequency.map((f) => Math.abs(x(f) - at));
      const i = distances.indexOf(Math.min(...distances));
      const value = Number.isNaN(point[name][i]) ? "none" : minus(point[name][i].toFixed(1));
      return `${data.level ? `${levelName(point.level)}: ` : ""}${value} at ${rounded(point.frequency[i], 4)} Hz`;
    });
    showTip(event, [title, ...readings].join("\n"));
  };
  return picture;
}
