// The viewer. Images come as deflated bytes b that stand for data.peak * (b / 255) ** 2.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const TITLES = { zero_filled: "Zero-filled", images: data.title, reference: "Reference" };
const CURVE_COLOURS = { images: COLOURS[0], zero_filled: COLOURS[1], reference: COLOURS[2] };
const ERROR_GAIN = 5;
const MARK = "#ffb454";
const VALUES = Float64Array.from({ length: 256 }, (_, byte) => data.peak * (byte / 255) ** 2);
const state = { slice: null, volumes: {}, sampling: null, frame: 0, point: null, playing: false, phase: 0 };
const scratch = document.createElement("canvas");
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

async function inflate(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// Fill a canvas from grey(row, column) over `rows` x `columns`, and return its context, in CSS pixels.
function paint(canvas, rows, columns, grey, { crop = [0, 0, columns, rows], smooth = true } = {}) {
  const image = new ImageData(columns, rows);
  for (let row = 0, at = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++, at += 4) {
      image.data[at] = image.data[at + 1] = image.data[at + 2] = grey(row, column);
      image.data[at + 3] = 255;
    }
  }
  [scratch.width, scratch.height] = [columns, rows];
  scratch.getContext("2d").putImageData(image, 0, 0);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.imageSmoothingEnabled = smooth;
  context.drawImage(scratch, ...crop, 0, 0, width, height);
  context.strokeStyle = context.fillStyle = MARK;
  return context;
}

function shownWindow() {
  const width = byId("window").valueAsNumber * data.white;
  return [byId("level").valueAsNumber * data.white - width / 2, width];
}

// (frame, row, column) -> grey level of one panel.
function shader(name) {
  const { rows, columns } = state.slice;
  const [low, width] = shownWindow();
  const at = (frame, row, column) => (frame * rows + row) * columns + column;
  if (name === "error") {
    const { images, reference } = state.volumes;
    return (frame, row, column) => {
      const index = at(frame, row, column);
      return (255 * ERROR_GAIN * Math.abs(VALUES[images[index]] - VALUES[reference[index]])) / width;
    };
  }
  const greys = VALUES.map((value) => (255 * (value - low)) / width);
  const volume = state.volumes[name];
  return (frame, row, column) => greys[volume[at(frame, row, column)]];
}

// The zoomed part of the image: [left, top, width, height] in pixels.
function zoomed() {
  const { rows, columns } = state.slice;
  const [width, height] = [columns, rows].map((size) => size / byId("zoom").valueAsNumber);
  const [row, column] = state.centre;
  return [clamp(column - width / 2, 0, columns - width), clamp(row - height / 2, 0, rows - height), width, height];
}

function drawImage(canvas, shade) {
  const { rows, columns, sides } = state.slice;
  const crop = zoomed();
  const context = paint(canvas, rows, columns, (row, column) => shade(state.frame, row, column), { crop });
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const x = ((state.point[1] + 0.5 - crop[0]) / crop[2]) * width;
  const y = ((state.point[0] + 0.5 - crop[1]) / crop[3]) * height;
  // Ticks at the edges and a small ring, so that no line hides the anatomy.
  for (const left of [0, width - 10]) context.fillRect(left, y - 0.75, 10, 1.5);
  for (const top of [0, height - 10]) context.fillRect(x - 0.75, top, 1.5, 10);
  context.arc(x, y, 4, 0, 2 * Math.PI);
  for (const [strokeStyle, lineWidth] of [["#0009", 3], [MARK, 1.2]]) {
    Object.assign(context, { strokeStyle, lineWidth }).stroke();
  }
  Object.assign(context, { fillStyle: "#c9d4e0", font: "12px sans-serif", textAlign: "center", textBaseline: "middle" });
  const places = [[18, height / 2], [width - 18, height / 2], [width / 2, 20], [width / 2, height - 20]];
  [...sides].forEach((letter, index) => context.fillText(letter, ...places[index]));
}

function drawProfile(canvas, length, start, span, grey) {
  const context = paint(canvas, data.frames, length, grey, { crop: [start, 0, span, data.frames] });
  const y = ((state.frame + 0.5) / data.frames) * canvas.clientHeight;
  for (const left of [0, canvas.clientWidth - 7]) context.fillRect(left, y - 1, 7, 2);
}

function drawSampling() {
  const { rows, columns, cartesian } = state.slice.sampling;
  const { frames, overview } = state.sampling;
  const start = state.frame * rows * columns;
  paint(byId("sampling-frame"), rows, columns, (row, column) => 235 * frames[start + row * columns + column]);
  const width = overview.length / rows;
  const canvas = byId("sampling-all");
  const smooth = rows > canvas.clientHeight * devicePixelRatio || !cartesian;
  const context = paint(canvas, rows, width, (row, column) => 235 * overview[row * width + column], { smooth });
  const step = canvas.clientWidth / width;
  if (cartesian) context.strokeRect(state.frame * step, 0, step, canvas.clientHeight);
}

function draw() {
  if (!state.slice) return;
  const { rows, columns } = state.slice;
  const [left, top, width, height] = zoomed();
  for (const panel of byId("panels").children) {
    const shade = shader(panel.dataset.name);
    const [image, across, down] = panel.querySelectorAll("canvas");
    drawImage(image, shade);
    drawProfile(across, columns, left, width, (frame, column) => shade(frame, state.point[0], column));
    drawProfile(down, rows, top, height, (frame, row) => shade(frame, row, state.point[1]));
  }
  if (state.sampling) drawSampling();
  const time = state.frame * data.interval;
  const when = data.interval < 0.5 ? `${Math.round(1000 * time)} ms` : `${time.toFixed(1)} s`;
  const [low, span] = shownWindow();
  byId("frame").value = state.frame;
  byId("frame-value").textContent = data.timed ? `${state.frame} · ${when}` : state.frame;
  byId("window-value").textContent = `Black is ${brief(low)} and white is ${brief(low + span)}.`;
}

function timeCurve(volume) {
  const { rows, columns } = state.slice;
  const near = (centre, size) => [centre - 1, centre, centre + 1].filter((index) => index >= 0 && index < size);
  const pixels = near(state.point[0], rows).flatMap((row) => near(state.point[1], columns).map((x) => row * columns + x));
  return Array.from({ length: data.frames }, (_, frame) =>
    pixels.reduce((sum, pixel) => sum + VALUES[volume[frame * rows * columns + pixel]], 0) / pixels.length);
}

function drawCharts() {
  if (!state.slice) return;
  const named = (curves, convert = (values) => values) =>
    Object.entries(curves).map(([name, values]) =>
      ({ label: TITLES[name], colour: CURVE_COLOURS[name], values: convert(values) }));
  const history = Object.entries(state.slice.history).map(([name, values]) =>
    ({ label: name === "residual" ? "gap" : name, values }));
  // Twice, since a card that hides or appears changes the width of the others.
  for (let pass = 0; pass < 2; pass++) {
    drawChart(byId("curve"), named(state.volumes, timeCurve), { xLabel: "frame" });
    drawChart(byId("errors"), named(state.slice.errors), { xLabel: "frame" });
    drawChart(byId("residuals"), [{ label: "residual / noise", values: state.slice.residuals }], { xLabel: "frame" });
    drawChart(byId("convergence"), history, { xLabel: "iteration", first: 1, log: true });
    drawChart(byId("singular"), named(state.slice.singular_values), { xLabel: "index", first: 1, log: true });
  }
}

async function showSlice(index) {
  const slice = data.slices[index];
  const inflateAll = async (texts) =>
    Object.fromEntries(await Promise.all(Object.entries(texts).map(async ([name, text]) => [name, await inflate(text)])));
  const volumes = await inflateAll(slice.volumes);
  const sampling = slice.sampling && (await inflateAll(slice.sampling.pictures));
  if (index !== byId("slice").valueAsNumber) return; // the slider has moved on
  const keepPoint = state.moved && state.slice.rows === slice.rows;
  if (!keepPoint) state.point = state.centre = slice.point;
  Object.assign(state, { slice, volumes, sampling });
  byId("slice-value").textContent = index;
  byId("panels").style.setProperty("--ratio", slice.columns / (slice.rows * slice.aspect));
  byId("sampling").closest(".card").hidden = !sampling;
  byId("sampling-caption").textContent = slice.sampling?.cartesian ? "ky down, frames across" : "All frames together";
  byId("maps").closest(".card").hidden = !slice.maps;
  if (slice.maps) {
    byId("maps").src = slice.maps.source;
    byId("maps").style.aspectRatio = slice.maps.ratio;
    byId("maps").style.maxWidth = `${Math.min(560, 300 * slice.maps.ratio)}px`;
  }
  drawCharts();
  draw();
}

function setPlaying(playing) {
  state.playing = playing && data.frames > 1;
  state.phase = state.frame;
  byId("play").textContent = state.playing ? "Pause" : "Play";
}

function goToFrame(frame) {
  state.frame = (frame + data.frames) % data.frames;
  setPlaying(false);
  draw();
}

function animate(now, before) {
  if (state.playing) {
    state.phase = (state.phase + ((now - before) / 1000 / data.interval) * byId("speed").value) % data.frames;
    if (Math.floor(state.phase) !== state.frame) {
      state.frame = Math.floor(state.phase);
      draw();
    }
  }
  requestAnimationFrame((next) => animate(next, now));
}

function movePoint(event) {
  if (!state.slice || !(event.buttons & 1)) return;
  const [left, top, width, height] = zoomed();
  state.point = [
    clamp(Math.floor(top + (event.offsetY / event.target.clientHeight) * height), 0, state.slice.rows - 1),
    clamp(Math.floor(left + (event.offsetX / event.target.clientWidth) * width), 0, state.slice.columns - 1),
  ];
  state.moved = true;
  drawCharts();
  draw();
}

function addPanel(name, title) {
  const panel = add(byId("panels"), "figure", { class: "panel", "data-name": name });
  add(panel, "h2", {}, title);
  const image = add(panel, "canvas", { class: "image", role: "img", "aria-label": title });
  image.onpointerdown = image.onpointermove = movePoint;
  for (const caption of ["x-t along the row; time runs down", "y-t along the column"]) {
    const label = add(panel, "figcaption", {}, caption);
    const profile = add(panel, "canvas", { class: "profile" });
    label.hidden = profile.hidden = data.frames === 1;
    profile.onclick = (event) => goToFrame(Math.floor((event.offsetY / profile.clientHeight) * data.frames));
  }
}

function addSpeeds() {
  // A series with seconds between frames starts sped up, or it would seem to stand still.
  const fast = data.interval > 0.5 ? Math.round(data.interval / 0.2) : 1;
  for (const speed of new Set([0.25, 0.5, 1, 2, fast])) {
    const label = data.timed ? `${speed}× real time` : `${brief(speed / data.interval)} frames/s`;
    add(byId("speed"), "option", { value: speed }, label);
  }
  byId("speed").value = fast;
}

function listen() {
  byId("play").onclick = () => setPlaying(!state.playing);
  byId("frame").oninput = () => goToFrame(byId("frame").valueAsNumber);
  // A press that lands on the frame now showing changes no value, and must pause all the same.
  byId("frame").onpointerdown = () => setPlaying(false);
  byId("frame").onkeydown = (event) => {
    if (/^(Arrow|Page|Home|End)/.test(event.key)) setPlaying(false);
  };
  byId("slice").oninput = () => showSlice(byId("slice").valueAsNumber);
  byId("window").oninput = byId("level").oninput = draw;
  byId("zoom").oninput = () => {
    state.centre = state.point;
    draw();
  };
  byId("reset").onclick = () => {
    for (const id of ["window", "level", "zoom"]) byId(id).value = byId(id).defaultValue;
    draw();
  };
  addEventListener("resize", () => {
    drawCharts();
    draw();
  });
  addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.target !== document.body || event.altKey || event.metaKey || !(step || event.key === " ")) return;
    event.preventDefault();
    if (step) goToFrame(state.frame + step);
    else setPlaying(!state.playing);
  });
}

function start() {
  for (const name of Object.keys(TITLES)) if (name in data.slices[0].volumes) addPanel(name, TITLES[name]);
  if ("reference" in data.slices[0].volumes) addPanel("error", `Error × ${ERROR_GAIN}`);
  byId("frame").max = data.frames - 1;
  byId("slice").max = data.slices.length - 1;
  byId("slice").value = Math.floor(data.slices.length / 2);
  byId("slice").parentElement.hidden = data.slices.length === 1;
  byId("play").disabled = data.frames === 1;
  addSpeeds();
  listen();
  setPlaying(true);
  showSlice(byId("slice").valueAsNumber).then(() => requestAnimationFrame((now) => animate(now, now)));
}

start();
