"use strict";

// Line charts in SVG. All text is set through textContent.

const COLOURS = ["#5cc8ff", "#ffb454", "#7ee0a3", "#d2a8ff", "#ff8a8a"];
const MARGIN = { left: 54, right: 12, top: 10, bottom: 36 };
const CHART_HEIGHT = 210;

function add(parent, tag, attributes = {}, text = "") {
  const namespace = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const element = parent.appendChild(document.createElementNS(namespace, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function brief(value) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(3));
  return size !== 0 && (size < 1e-3 || size >= 1e5) ? rounded.toExponential() : String(rounded);
}

// Round values that cover low to high in about `count` steps.
function ticks(low, high, count, smallestStep) {
  const rough = Math.max((high - low || Math.abs(high) || 1) / count, smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.floor(low / step);
  const last = Math.max(Math.ceil(high / step), first + 1);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
}

// The logarithms of round values: powers of ten over a wide range, and finer steps over a narrow one.
function logTicks(low, high) {
  if (high - low < 0.8) return ticks(10 ** low, 10 ** high, 5, 0).map(Math.log10);
  const powers = ticks(low, high, 5, 1);
  return high - low > 2.5 ? powers : powers.flatMap((power) => [1, 2, 5].map((factor) => power + Math.log10(factor)));
}

// The range of the data with a margin. It spans at least a twentieth of their size, so that rounding is no drama.
function fitted(least, most, log) {
  const span = Math.max(most - least, log ? 0.02 : Math.abs(most) / 20) || 1;
  const [low, high] = [-0.55, 0.55].map((side) => (least + most) / 2 + side * span);
  return [!log && least >= 0 ? Math.max(low, 0) : low, high];
}

// `curves` is a list of {label, values, colour}; value i is drawn at first + i. With no line to
// draw, the card is hidden.
function drawChart(holder, curves, { xLabel, first = 0, log = false }) {
  const points = curves.map(({ values }) =>
    values
      .map((value, index) => [first + index, value === null ? NaN : log ? Math.log10(value) : value])
      .filter(([, value]) => Number.isFinite(value)));
  const all = points.flat();
  holder.replaceChildren();
  const empty = points.every((curve) => curve.length < 2);
  holder.closest(".card").hidden = empty;
  if (empty) return;

  const extreme = (pick, axis) => all.reduce((best, point) => pick(best, point[axis]), all[0][axis]);
  const last = Math.max(extreme(Math.max, 0), first + 1);
  const [low, high] = fitted(extreme(Math.min, 1), extreme(Math.max, 1), log);
  const yTicks = (log ? logTicks(low, high) : ticks(low, high, 5, 0)).filter((tick) => tick >= low && tick <= high);
  const [right, bottom] = [holder.clientWidth - MARGIN.right, CHART_HEIGHT - MARGIN.bottom];
  const x = (value) => MARGIN.left + ((value - first) / (last - first)) * (right - MARGIN.left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);

  const legend = add(holder, "div", { class: "legend" });
  const svg = add(holder, "svg", { role: "img", "aria-label": holder.previousElementSibling.textContent });
  for (const tick of yTicks) {
    add(svg, "line", { class: "grid", x1: MARGIN.left, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: MARGIN.left - 8, y: y(tick) + 4, "text-anchor": "end" }, brief(log ? 10 ** tick : tick));
  }
  for (const tick of ticks(first, last, 6, 1).filter((value) => value >= first && value <= last)) {
    add(svg, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, brief(tick));
  }
  add(svg, "text", { x: (MARGIN.left + right) / 2, y: bottom + 32, "text-anchor": "middle" }, xLabel);
  curves.forEach(({ label, colour }, index) => {
    const stroke = colour ?? COLOURS[index % COLOURS.length];
    const key = add(legend, "span");
    add(key, "i").style.background = stroke;
    key.append(label);
    add(svg, "polyline", { stroke, points: points[index].map(([a, b]) => `${x(a)},${y(b)}`).join(" ") });
    for (const [a, b] of points[index].length <= 60 ? points[index] : []) {
      const dot = add(svg, "circle", { cx: x(a), cy: y(b), r: 2.4, fill: stroke });
      add(dot, "title", {}, `${label}, ${xLabel} ${a}: ${brief(log ? 10 ** b : b)}`);
    }
  });
}
