// Draws MAP (see map_view.py) in an orthographic view. A plain canvas works without a GPU.
"use strict";
const canvas = document.querySelector("#map canvas");
const pen = canvas.getContext("2d");
const points = new Float32Array(Uint8Array.from(atob(MAP.points), (c) => c.charCodeAt(0)).buffer);
const COLOURS = {
  "map points": "#8098b0", "ground truth": "#111111", odometry: "#e69f00", path: "#0060df",
  start: "#009e3a", loops: "#d000c0", gaps: "#e02020",
};
const VIEWS = { Oblique: [-1.2, 0.9], Top: [-Math.PI / 2, Math.PI / 2], Side: [0, 0] };
const shown = new Set(Object.keys(COLOURS));
const view = { yaw: 0, pitch: 0, scale: 1, centre: [0, 0, 0] };

function quantiles(values, shares) {
  const sorted = Float32Array.from(values).sort();
  return shares.map((share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0);
}

const coordinates = [0, 1, 2].map((axis) => points.filter((_, index) => index % 3 === axis));
const [floor, ceiling] = quantiles(coordinates[2], [0.02, 0.98]);

// The view's right, up and backward directions in the map.
function axes() {
  const [c, s] = [Math.cos(view.yaw), Math.sin(view.yaw)];
  const [level, steep] = [Math.cos(view.pitch), Math.sin(view.pitch)];
  return [[c, s, 0], [-s * steep, c * steep, level], [s * level, -c * level, steep]];
}

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const plus = (a, b, times) => a.map((value, index) => value + times * b[index]);

function project(position, [right, up] = axes()) {
  const offset = plus(position, view.centre, -1);
  return [
    canvas.clientWidth / 2 + view.scale * dot(offset, right),
    canvas.clientHeight / 2 - view.scale * dot(offset, up),
  ];
}

// Shows all of the paths, and the points but for the farthest, which would shrink the rest to a dot.
function fit(name) {
  [view.yaw, view.pitch] = VIEWS[name];
  const positions = Object.values(MAP.paths).flat(2);
  const [xs, ys, zs] = coordinates;
  view.centre = [0, 0, 0];
  const spans = axes().map((axis) => {
    const ends = [
      ...(xs.length ? quantiles(xs.map((x, i) => dot([x, ys[i], zs[i]], axis)), [0.02, 0.98]) : []),
      ...(positions.length ? quantiles(positions.map((each) => dot(each, axis)), [0, 1]) : []),
    ];
    const [low, high] = quantiles(ends, [0, 1]);
    view.centre = plus(view.centre, axis, (low + high) / 2);
    return Math.max(high - low, 0.01);
  });
  view.scale = 0.85 * Math.min(canvas.clientWidth / spans[0], canvas.clientHeight / spans[1]);
  draw();
}

// Dark when low and light when high; the nearest point wins each pixel.
function drawPoints(ratio) {
  const { width, height } = canvas;
  const image = pen.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const nearest = new Float32Array(width * height).fill(-Infinity);
  const basis = axes();
  const size = Math.round(2 * ratio);
  for (let index = 0; index < points.length; index += 3) {
    const point = [points[index], points[index + 1], points[index + 2]];
    const [x, y] = project(point, basis).map((value) => Math.round(value * ratio - size / 2));
    if (!(x >= 0 && y >= 0 && x <= width - size && y <= height - size)) continue;
    const high = Math.min(Math.max((point[2] - floor) / (ceiling - floor || 1), 0), 1);
    const colour = (255 << 24) | ((120 + 95 * high) << 16) | ((95 + 100 * high) << 8) | (70 + 110 * high);
    const closeness = dot(point, basis[2]);
    for (let part = 0; part < size * size; part++) {
      const at = (y + Math.floor(part / size)) * width + x + (part % size);
      if (closeness > nearest[at]) [nearest[at], pixels[at]] = [closeness, colour];
    }
  }
  pen.putImageData(image, 0, 0);
}

function stroke(colour, width, pixels) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round", lineJoin: "round" });
  pen.beginPath();
  pen.moveTo(pixels[0][0] + 0.01, pixels[0][1]); // so that a single pose is a dot
  for (const [x, y] of pixels) pen.lineTo(x, y);
  pen.stroke();
}

function ring(colour, [x, y], radius) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 2 });
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.stroke();
}

function write(text, colour, x, y) {
  Object.assign(pen, { font: "13px system-ui, sans-serif", fillStyle: colour });
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3 });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function drawMarks() {
  for (const ends of shown.has("loops") ? MAP.loops : []) {
    stroke(COLOURS.loops, 2, ends.map((end) => project(end)));
    ring(COLOURS.loops, project(ends[0]), 7);
  }
  for (const gap of shown.has("gaps") ? MAP.gaps : []) {
    const [x, y] = project(gap.from);
    for (const side of [-5, 5]) stroke(COLOURS.gaps, 2.5, [[x - 5, y - side], [x + 5, y + side]]);
    ring(COLOURS.gaps, project(gap.to), 4);
    if (MAP.gaps.length <= 8) write(`${gap.seconds} s gap at ${gap.at} s`, COLOURS.gaps, x + 9, y + 18);
  }
  if (shown.has("start") && MAP.paths.path.length) {
    const [x, y] = project(MAP.paths.path[0][0]);
    stroke(COLOURS.start, 12, [[x, y]]);
    write("start", COLOURS.start, x + 10, y - 8);
  }
}

function drawScale() {
  const most = 150 / view.scale;
  const decade = 10 ** Math.floor(Math.log10(most));
  const length = decade * ([5, 2].find((step) => step * decade <= most) ?? 1);
  const y = canvas.clientHeight - 14;
  stroke("#444", 2, [[14, y], [14 + length * view.scale, y]]);
  write(`${Number(length.toPrecision(1))} ${MAP.unit}`, "#444", 14, y - 7);
}

function draw() {
  const ratio = devicePixelRatio;
  canvas.width = Math.max(canvas.clientWidth * ratio, 1);
  canvas.height = Math.max(canvas.clientHeight * ratio, 1);
  if (shown.has("map points")) drawPoints(ratio);
  pen.scale(ratio, ratio);
  const basis = axes();
  for (const [name, stretches] of Object.entries(MAP.paths)) {
    for (const stretch of shown.has(name) ? stretches : []) {
      const width = { "ground truth": 5, path: 2.5 }[name] ?? 1.5;
      stroke(COLOURS[name], width, stretch.map((position) => project(position, basis)));
    }
  }
  drawMarks();
  drawScale();
}

let isDue = false;
function drawSoon() {
  if (!isDue) requestAnimationFrame(() => ((isDue = false), draw()));
  isDue = true;
}

function turn(right, down) {
  view.yaw -= right / 150;
  view.pitch = Math.min(Math.max(view.pitch + down / 150, -Math.PI / 2), Math.PI / 2);
  drawSoon();
}

function move(right, down) {
  const basis = axes();
  view.centre = plus(plus(view.centre, basis[0], -right / view.scale), basis[1], down / view.scale);
  drawSoon();
}

// What is under the pixel stays there.
function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const [right, down] = [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
  move(-right, -down);
  view.scale = Math.min(Math.max(view.scale * factor, 1e-4), 1e6);
  move(right, down);
}

const pointers = new Map();
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
};
canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
canvas.onpointermove = (event) => {
  const before = pointers.get(event.pointerId);
  if (!before) return;
  const now = [event.offsetX, event.offsetY];
  const other = [...pointers.values()].find((each) => each !== before);
  pointers.set(event.pointerId, now);
  if (other) {
    const [was, is] = [before, now].map((each) => Math.hypot(...plus(each, other, -1)) + 1);
    zoom(is / was, ...other);
  } else {
    (event.shiftKey || event.buttons > 1 ? move : turn)(...plus(now, before, -1));
  }
};
canvas.oncontextmenu = (event) => event.preventDefault();
canvas.onwheel = (event) => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY / (event.deltaMode ? 15 : 500)), event.offsetX, event.offsetY);
};
canvas.onkeydown = (event) => {
  const way = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] };
  if (!way[event.key]) return;
  event.preventDefault();
  (event.shiftKey ? move : turn)(...way[event.key]);
};

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

const actions = Object.keys(VIEWS).map((name) => [name, () => fit(name)]);
for (const [textContent, onclick] of [...actions, ["+", () => zoom(1.5)], ["-", () => zoom(1 / 1.5)]]) {
  add(document.querySelector("#map-controls"), "button", { textContent, onclick });
}
const counts = { loops: MAP.loopCount, gaps: MAP.gaps.length };
const has = (name) => name in counts || (name === "map points" ? points : MAP.paths[name === "start" ? "path" : name])?.length;
for (const name of Object.keys(COLOURS).filter(has)) {
  const label = add(document.querySelector("#map-legend"), "label", {});
  const onchange = () => (shown.delete(name) || shown.add(name), draw());
  add(label, "input", { type: "checkbox", checked: true, name, onchange, autocomplete: "off" });
  const sign = { "map points": "∴", start: "●", loops: "○", gaps: "×" }[name] ?? "━";
  add(label, "b", { textContent: ` ${sign} `, style: `color:${COLOURS[name]}` });
  label.append(name in counts ? `${name} (${counts[name]})` : name);
}
addEventListener("resize", drawSoon);
fit("Oblique");
