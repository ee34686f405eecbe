// All sites on a map with north at the top, over the operator's own tiles if there are any.

import { inLayers } from "./corridor.js";
import { byId, show, svg } from "./dom.js";
import { clamp, label, line, pin, roundStep } from "./figures.js";
import { boxAround, isNear, locate, project, roadsOf, shifted, stretchOf, worldM } from "./map_geometry.js";
import { kilometres, metres } from "./words.js";

const TILE_PIXELS = 256;
const ZOOMS = [2, 18];
const MAX_TILES = 300;
const TILE_RETRY_MS = 30_000;
const WIDTHS = { unknown: 6, clear: 6, congested: 8, anomaly: 11 };
const APART = 4;
const PADDING = 44;
// A site is named once its road is this many pixels long.
const NAMED_FROM = 70;
const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const canvas = byId("map-canvas");
const camera = { x: 0.5, y: 0.5, zoom: ZOOMS[0], fittedTo: null };
const tiles = new Map();
let view;
let roads = [];
let frame;

const scale = () => TILE_PIXELS * 2 ** camera.zoom;
const toScreen = ([x, y]) => [
  (x - camera.x) * scale() + canvas.clientWidth / 2,
  (y - camera.y) * scale() + canvas.clientHeight / 2,
];

// It follows the corridor that is shown, and otherwise stays where the operator has put it.
export function drawMap(latest) {
  if (latest.roads !== view?.roads) roads = roadsOf(latest.roads.corridors);
  view = latest;
  const [fromM, toM] = view.windowM;
  const shown = roads.filter(
    ({ corridor, piece }) =>
      corridor === view.corridor && piece.offset_m < toM && piece.offset_m + piece.length_m > fromM,
  );
  const subject = JSON.stringify([view.corridor.id, view.windowM, shown.length, canvas.clientWidth]);
  if (subject !== camera.fittedTo) fit(shown.length ? shown : roads);
  camera.fittedTo = subject;
  paint();
}

function fit(some) {
  const pins = view.state.alerts
    .filter((alert) => alert.lat !== null)
    .map((alert) => project(alert.lat, alert.lon));
  const points = some.length ? some.flatMap((road) => road.line) : pins;
  if (!points.length) return;
  const [left, top, right, bottom] = boxAround(points);
  const room = [canvas.clientWidth, canvas.clientHeight].map((pixels) => Math.max(pixels - 2 * PADDING, 1));
  const zoom = Math.log2(Math.min(room[0] / (right - left), room[1] / (bottom - top)) / TILE_PIXELS);
  Object.assign(camera, {
    x: (left + right) / 2,
    y: (top + bottom) / 2,
    zoom: clamp(zoom, ZOOMS[0], ZOOMS[1] - 1),
  });
}

function paintSoon() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(paint);
}

function paint() {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width, height].map((pixels) => Math.round(pixels * devicePixelRatio));
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const [halfX, halfY] = [width / 2 / scale(), height / 2 / scale()];
  const seen = [camera.x - halfX, camera.y - halfY, camera.x + halfX, camera.y + halfY];
  const tilesFail = view.roads.tiles && paintTiles(context, seen);
  const visible = roads.filter((road) => isNear(road.box, seen, PADDING / scale()));
  paintRoads(context, visible);
  const credit = roads.length ? view.roads.tiles?.credit : "No site has announced the shape of its roads.";
  show(byId("map-note"), tilesFail ? "The tile server does not give this map." : credit);
  const located = view.state.alerts.filter((alert) => alert.lat !== null).toReversed();
  show(
    byId("map-overlay"),
    svg("g", {}, drawScale(height), drawNames(visible)),
    svg(
      "g",
      {},
      located.map((alert) => pin(alert, ...toScreen(project(alert.lat, alert.lon)), view)),
    ),
  );
}

function paintRoads(context, visible) {
  const style = getComputedStyle(canvas);
  const colours = {};
  const stroke = (road, [startM, endM], colour, width, dashes = [], aside = 0) => {
    const points = stretchOf(road.line, startM, endM).map(toScreen);
    context.beginPath();
    for (const point of shifted(points, road.side * APART + (road.side || 1) * aside))
      context.lineTo(...point);
    colours[colour] ??= style.getPropertyValue(`--${colour}`);
    Object.assign(context, { strokeStyle: colours[colour], lineWidth: width, lineJoin: "round" });
    context.setLineDash(dashes);
    context.stroke();
  };
  const on = ({ piece }, part) =>
    (view.sites.get(piece.site)?.[part] ?? []).filter(([id]) => id === piece.road).map((one) => one.slice(1));
  for (const road of visible) stroke(road, [0, road.piece.length_m], "card", WIDTHS.clear + 4);
  const stretches = visible.flatMap((road) => {
    const known = on(road, "stretches");
    const all = known.length ? known : [[0, road.piece.length_m, "unknown"]];
    return inLayers(all, worldM(camera.y) / scale()).map((one) => ({ road, ...one }));
  });
  for (const { road, startM, endM, state } of stretches.sort((one, other) => one.layer - other.layer)) {
    stroke(road, [startM, endM], state, WIDTHS[state], state === "unknown" ? [3, 3] : []);
  }
  for (const road of visible)
    for (const works of on(road, "roadworks")) stroke(road, works, "works", 4, [8, 3], 9);
}

// Returns whether any has failed.
function paintTiles(context, seen) {
  const z = Math.round(camera.zoom);
  const count = 2 ** z;
  const [left, top, right, bottom] = seen.map((edge) => clamp(Math.floor(edge * count), 0, count - 1));
  let failed = false;
  for (let x = left; x <= right; x++) {
    for (let y = top; y <= bottom; y++) {
      const tile = fetchTile(view.roads.tiles.url.replace(/\{([zxy])\}/g, (_, name) => ({ z, x, y })[name]));
      failed ||= tile.failedMs !== undefined;
      if (!tile.image.complete || !tile.image.naturalWidth) continue;
      // On whole pixels, so that no seams show.
      const [from, to] = [0, 1].map((by) => toScreen([(x + by) / count, (y + by) / count]).map(Math.round));
      context.drawImage(tile.image, ...from, to[0] - from[0], to[1] - from[1]);
    }
  }
  return failed;
}

function fetchTile(url) {
  if (tiles.has(url) && !(performance.now() - tiles.get(url).failedMs > TILE_RETRY_MS)) return tiles.get(url);
  const tile = { image: new Image() };
  tile.image.onload = paintSoon;
  tile.image.onerror = () => (tile.failedMs = performance.now());
  tile.image.src = url;
  tiles.set(url, tile);
  if (tiles.size > MAX_TILES) tiles.delete(tiles.keys().next().value);
  return tile;
}

function drawNames(visible) {
  const named = new Set();
  return visible.map(({ piece, line: points }) => {
    const { x, y, dx, dy } = locate(points, piece.length_m / 2);
    if (named.has(piece.site) || (piece.length_m / worldM(y)) * scale() < NAMED_FROM) return null;
    named.add(piece.site);
    const [left, top] = toScreen([x, y]);
    if (Math.abs(dy) < 0.4) return label(left, top + 32, "middle", piece.site);
    return label(left + 20, top + (dx * dy < 0 ? 12 : -4), "start", piece.site);
  });
}

function drawScale(height) {
  const metresPerPixel = worldM(camera.y) / scale();
  const lengthM = roundStep(40 * metresPerPixel);
  const [right, y] = [12 + lengthM / metresPerPixel, height - 24];
  return [
    line("tick", [12, y - 4], [12, y], [right, y], [right, y - 4]),
    label(16, y - 5, "start", lengthM < 1000 ? metres(lengthM) : kilometres(lengthM)),
  ];
}

function move(byX, byY) {
  camera.x = clamp(camera.x + byX / scale(), 0, 1);
  camera.y = clamp(camera.y + byY / scale(), 0, 1);
  paintSoon();
}

// The point that lies this many pixels from the middle stays where it is.
function zoomBy(steps, x = 0, y = 0) {
  move(x, y);
  camera.zoom = clamp(camera.zoom + steps, ...ZOOMS);
  move(-x, -y);
}

canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
canvas.onpointermove = (event) =>
  canvas.hasPointerCapture(event.pointerId) && move(-event.movementX, -event.movementY);
canvas.onwheel = (event) => {
  event.preventDefault();
  const steps = -clamp(event.deltaY / 100, -1, 1) / 2;
  zoomBy(steps, event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2);
};
canvas.onkeydown = (event) => {
  if (!KEYS[event.key]) return;
  event.preventDefault();
  move(...KEYS[event.key].map((step) => step * PADDING));
};
byId("zoom-in").onclick = () => zoomBy(1);
byId("zoom-out").onclick = () => zoomBy(-1);
byId("zoom-all").onclick = () => {
  fit(roads);
  paint();
};
