"""The page of `.explore()`. Text reaches it only as text nodes, or on the canvas."""

PAGE = r"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>MREIT slices</title>
<style>
  body { margin: 0; height: 100vh; display: flex; flex-direction: column; background: white; color: #222;
         font: 13px system-ui, sans-serif; max-width: 900px }
  #controls { display: flex; flex-wrap: wrap; gap: 4px 14px; align-items: center; padding: 6px }
  #alerts { color: #9a5b00; padding: 0 6px; max-height: 5.5em; overflow: auto; flex: none }
  #stage { flex: 1; min-height: 0 }
  canvas { width: 100%; height: 100%; display: block; cursor: crosshair }
  #readout { padding: 6px; height: 1.3em; font-variant-numeric: tabular-nums }
  input { vertical-align: middle }
</style></head><body>
<div id="alerts"></div>
<div id="controls">
  <label>Field <select id="field"></select></label>
  <label id="views">Across <select id="view"></select></label>
  <label id="slices">Slice <input id="slice" type="range" min="0"></label>
  <span id="place"></span>
</div>
<div id="stage"><canvas id="map" tabindex="0" aria-label="The slice"></canvas></div>
<div id="readout"></div>
<script type="application/json" id="data">@DATA@</script>
<script type="module">
const $ = id => document.getElementById(id);
const {shape, corner, affine, start, places, solid, fields, electrodes, alerts, body: packed} =
  JSON.parse($("data").textContent);
const VOID = [184, 184, 184], AXES = [0, 1, 2], cursor = [...start], canvas = $("map");

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), character => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}
const body = await unpack(packed);
for (const field of fields) field.voxels = await unpack(field.voxels);

// Each axis of the grid goes by the world axis that it is nearest to.
const step = AXES.map(a => affine.map(row => row[a])), size = step.map(s => Math.hypot(...s));
const nearest = [];
for (const a of [2, 0, 1])
  nearest[a] = AXES.filter(w => !nearest.includes(w))
    .reduce((best, w) => Math.abs(step[a][w]) > Math.abs(step[a][best]) ? w : best);
const name = a => "xyz"[nearest[a]], sign = a => step[a][nearest[a]] < 0 ? -1 : 1;
const world = v => affine.map(row => AXES.reduce((sum, a) => sum + row[a] * (v[a] + corner[a]), row[3]));
const flat = v => (v[0] * shape[1] + v[1]) * shape[2] + v[2];
const mm = value => (Math.round(10 * value) / 10 + 0).toFixed(1).replace("-", "−");
const middle = a => (shape[a] - 1) / 2, current = () => fields[$("field").selectedIndex];
let across = 2, voxelAt, pointer;

function colour(field, n) {
  if (!body[n]) return [0, 0, 0, 0];
  if (!field.colours) return [...field.voxels.subarray(3 * n, 3 * n + 3), 255];
  return [...(field.voxels[n] ? field.colours[field.voxels[n]] : VOID), 255];
}

function draw() {
  const field = current(), width = canvas.clientWidth, height = canvas.clientHeight;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, {font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle"});
  const [u, v] = AXES.filter(a => a !== across).sort((a, b) => nearest[a] - nearest[b]);
  const room = [width - 170, height - 70], centre = [35 + room[0] / 2, 30 + room[1] / 2];
  const zoom = Math.min(room[0] / (shape[u] * size[u]), room[1] / (shape[v] * size[v]));
  const pitch = [zoom * size[u] * sign(u), -zoom * size[v] * sign(v)];
  const screen = voxel => [u, v].map((a, n) => centre[n] + pitch[n] * (voxel[a] - middle(a)));
  const voxelOf = (i, j) => Object.assign([...cursor], {[u]: i, [v]: j});
  voxelAt = point =>
    voxelOf(...[u, v].map((a, n) => Math.round((point[n] - centre[n]) / pitch[n] + middle(a))));

  const pixels = new ImageData(shape[u], shape[v]), veiled = new Path2D();
  for (let j = 0; j < shape[v]; j++) for (let i = 0; i < shape[u]; i++) {
    const n = flat(voxelOf(i, j));
    pixels.data.set(colour(field, n), 4 * (j * shape[u] + i));
    if (field.doubtful && body[n] === 2) veiled.rect(i, j, 1, 1);
  }
  const image = new OffscreenCanvas(shape[u], shape[v]);
  image.getContext("2d").putImageData(pixels, 0, 0);
  pen.save();
  pen.translate(...screen(voxelOf(-0.5, -0.5)));
  pen.scale(...pitch);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(image, 0, 0);
  pen.clip(veiled);
  Object.assign(pen, {fillStyle: "#fffc", strokeStyle: "#555", lineWidth: 1 / Math.abs(pitch[0])});
  pen.fill(veiled);
  for (let i = -shape[v]; i < shape[u]; i += 7 * pen.lineWidth) {
    pen.moveTo(i, 0);
    pen.lineTo(i + shape[v], shape[v]);
  }
  pen.stroke();
  pen.restore();

  const keyLeft = Math.min(width - 95, centre[0] + Math.abs(pitch[0]) * shape[u] / 2 + 45);
  for (const {name, colour, index, cuts} of across === 2 ? electrodes : []) {
    const place = at => screen(at.map((i, a) => i - corner[a])), [x, y] = place(index), line = new Path2D();
    for (const [from, to] of cuts[cursor[2]]) {
      line.moveTo(...place(from));
      line.lineTo(...place(to));
    }
    Object.assign(pen, {strokeStyle: "white", lineWidth: 7, lineCap: "round"});
    pen.stroke(line);
    Object.assign(pen, {fillStyle: colour, strokeStyle: colour, lineWidth: 4});
    pen.stroke(line);
    const away = Math.hypot(x - centre[0], y - centre[1]) || 1, half = pen.measureText(name).width / 2;
    const label = [x + (half + 10) * (x - centre[0]) / away, y + 16 * (y - centre[1]) / away];
    label[0] = Math.max(half, Math.min(keyLeft - half - 3, label[0]));
    Object.assign(pen, {strokeStyle: "white", lineWidth: 3, lineJoin: "round"});
    pen.strokeText(name, ...label);
    pen.fillText(name, ...label);
  }
  pen.fillStyle = "#555";
  const length = [1, 2, 5, 10, 20, 50, 100].findLast(l => l * zoom < 110) ?? 1;
  pen.fillRect(10, height - 8, length * zoom, 2);
  pen.textAlign = "left";
  pen.fillText(`${length} mm;  ${name(u)} →  ${name(v)} ↑`, 18 + length * zoom, height - 8);
  drawKey(pen, field, keyLeft, 30, room[1]);

  Object.assign($("slice"), {max: shape[across] - 1, value: cursor[across]});
  const depth = world(voxelOf(middle(u), middle(v)))[nearest[across]];
  const place = across === 2 ? places[cursor[2]] : `${name(across)} = ${mm(depth)} mm`;
  $("place").textContent = `${cursor[across] + corner[across]}: ${place}`;
  read();
}

function drawKey(pen, field, left, top, height) {
  const colours = field.colours?.slice(2, -1) ?? [[0, 0, 255], [0, 255, 0], [255, 0, 0]];
  const ticks = field.ticks ?? [[5 / 6, "x"], [1 / 2, "y"], [1 / 6, "z"]], band = height / colours.length;
  colours.forEach((colour, n) => {
    pen.fillStyle = `rgb(${colour})`;
    pen.fillRect(left, top + height - (n + 1) * band - 0.5, 14, band + 1);
  });
  pen.fillStyle = "#222";
  for (const [share, text] of ticks) pen.fillText(`– ${text}`, left + 14, top + height * (1 - share));
  pen.translate(left + 75, top + height / 2);
  pen.rotate(-Math.PI / 2);
  pen.textAlign = "center";
  pen.fillText(field.label, 0, 0);
}

function read() {
  const field = current(), voxel = pointer && voxelAt(pointer);
  if (!voxel?.every((i, a) => i >= 0 && i < shape[a]) || !body[flat(voxel)]) {
    const slices = shape[across] > 1 ? " The wheel, or ↑ and ↓, change the slice." : "";
    $("readout").textContent = `Point at a voxel for its value. ← and → change the field.${slices}`;
    return;
  }
  const n = flat(voxel), doubt = field.doubtful && body[n] === 2 ? ", not determined by the data" : "";
  const value = field.texts ? `: ${field.label} ${field.texts[field.voxels[n]]}${doubt}` : "";
  $("readout").textContent = `(${world(voxel).map(mm).join(", ")}) mm${value}`;
}

function move(by) {
  const before = cursor[across];
  cursor[across] = Math.max(0, Math.min(shape[across] - 1, before + by));
  draw();
  return cursor[across] !== before;
}

for (const text of alerts) $("alerts").appendChild(document.createElement("div")).textContent = text;
for (const field of fields) $("field").add(new Option(field.name));
for (const a of [2, 1, 0]) $("view").add(new Option(name(a), a));
$("views").hidden = !solid;
$("slices").hidden = $("place").hidden = shape[2] === 1;
$("field").oninput = draw;
$("view").oninput = () => { across = Number($("view").value); draw(); };
$("slice").oninput = () => move($("slice").value - cursor[across]);
// Past the last slice, the wheel goes back to scrolling the notebook.
canvas.addEventListener("wheel", e => move(-Math.sign(e.deltaY)) && e.preventDefault(), {passive: false});
canvas.onpointermove = e => { pointer = [e.offsetX, e.offsetY]; read(); };
canvas.onpointerleave = () => { pointer = undefined; read(); };
canvas.onpointerenter = () => document.hasFocus() && canvas.focus({preventScroll: true});
canvas.onkeydown = e => {
  const turn = {ArrowLeft: -1, ArrowRight: 1}[e.key] ?? 0, by = {ArrowDown: -1, ArrowUp: 1}[e.key] ?? 0;
  if (!turn && !by) return;
  e.preventDefault();
  $("field").selectedIndex = ($("field").selectedIndex + turn + fields.length) % fields.length;
  move(by);
};
new ResizeObserver(draw).observe($("stage"));
</script></body></html>
"""
