// The Bode plots of one row. The layout of the curves is described in packing.py.

const packed = (() => {
  const text = atob(data.curves.data);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new DataView(bytes.buffer);
})();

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

function drawBode(row) {
  const points = (row?.curves ?? []).map(([level, number]) => ({ level, ...unpack(number) }));
  byId("bode-title").textContent = ["Bode plots", row && describe(row.cell)].filter(Boolean).join(" at ");
  byId("bode-legend").replaceChildren(
    ...points.map(({ level }) => lineKey(
      { stroke: data.levelColours[level], "stroke-width": 3 }, `sigma_r = ${data.levels[level]}`,
    )),
    ...(points[0]?.theory_magnitude ? [lineKey({ class: "theory" }, "theory")] : []),
  );
  byId("bode-note").textContent = points.length ? bodeNote(row) : "There is no estimate at this point.";
  const panels = [["magnitude", "|G| (dB)"], ["phase", "Phase of G (°)"]]
    .concat(Object.entries(data.variances).map(([name, title]) => [name, `${title} (dB)`]));
  const holders = points.length ? panels.map(() => html("div")) : [];
  byId("bode").replaceChildren(...holders);
  holders.forEach((holder, k) => {
    const [name, title] = panels[k];
    const range = name in data.variances ? varianceRange(points) : padded(extent(points, [name]));
    holder.append(drawPanel(points, name, title, range, holder.clientWidth));
  });
}

function bodeNote(row) {
  const { frequency, allLines } = data.curves;
  const parts = [
    frequency.length < allLines && `${frequency.length} of ${allLines} lines`,
    data.levels.length < data.allLevels && `${data.levels.length} of ${data.allLevels} levels`,
  ].filter(Boolean);
  const where = data.axes.map((axis, i) => ` --where ${axis.name}=${axis.labels[row.cell[i]]}`).join("");
  return "Variances are those of the mean G. Distortion is total less noise, where that is positive, "
    + "so chance alone leaves some well below the noise."
    + (parts.length ? ` Shown: ${parts.join(" and ")}. For more: bla plot STORE --kind bode${where}` : "");
}

function extent(points, names) {
  let [low, high] = [Infinity, -Infinity];
  for (const point of points) {
    for (const value of names.flatMap((name) => [point[name], point[`theory_${name}`] ?? []]).flat()) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return [low, high];
}

// The three variances share a scale. Distortion near zero must not stretch it.
function varianceRange(points) {
  const [low, high] = extent(points, ["noise", "total"]);
  return padded([Math.max(extent(points, Object.keys(data.variances))[0], low - 12), high]);
}

function padded([low, high]) {
  if (!(low <= high)) return [-1, 1];
  const half = Math.max(0.53 * (high - low), 1);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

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

function drawPanel(points, name, title, [low, high], width) {
  const box = { left: 46, right: width - 14, top: 24, bottom: name in data.variances ? 204 : 224 };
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
  const dots = name === "distortion" || all.length < 2;
  // Later levels are thinner, so that one which coincides with another does not hide it.
  const curves = points.map((point, k) => svg("path", {
    class: "curve", d: path(point.frequency, point[name], dots), stroke: data.levelColours[point.level],
    "stroke-width": (points.length < 2 ? 1.6 : 2.6 - 1.3 * k / (points.length - 1)) + (dots ? 1.4 : 0),
  }));
  const known = new Set(points.map((point) => path(point.frequency, point[`theory_${name}`] ?? [])));
  const empty = curves.every((curve) => !curve.getAttribute("d"));
  const count = Math.max(3, Math.floor(width / 70));
  const picture = svg(
    "svg", { viewBox: `0 0 ${width} ${box.bottom + 44}`, role: "img", "aria-label": title },
    ...frame(
      box,
      (log ? logTicks : evenTicks)(first, last, count).map((f) => [x(f), rounded(f, 9)]),
      evenTicks(low, high, 7, name === "phase").map((value) => [y(value), rounded(value, 6)]),
      "Frequency (Hz)", true,
    ),
    svg("text", { class: "name", x: box.left, y: 15, style: "font-weight:600" }, title),
    ...curves,
    ...[...known].filter(Boolean).map((d) => svg("path", { class: "theory", d })),
    empty ? svg("text", { x: width / 2 + 16, y: 118, "text-anchor": "middle" }, "zero, or not estimated") : "",
  );
  picture.onmousemove = (event) => {
    const at = pointer(picture, event).x;
    const readings = points.map((point) => {
      const distances = point.frequency.map((f) => Math.abs(x(f) - at));
      const i = distances.indexOf(Math.min(...distances));
      const value = Number.isNaN(point[name][i]) ? "none" : minus(point[name][i].toFixed(1));
      return `sigma_r = ${data.levels[point.level]}: ${value} at ${rounded(point.frequency[i], 4)} Hz`;
    });
    showTip(event, [title, ...readings].join("\n"));
  };
  return picture;
}
