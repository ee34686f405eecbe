// The roads, coloured by the state of each segment, with a pin on each open alert.

import { byId, html, show, svg } from "./dom.js";
import { label, pathThrough, pin, pixels, ticks } from "./figures.js";
import { layOutShapes, layOutStrips, locate, stretch } from "./layout.js";
import { isOver, kilometres, speed, whole } from "./words.js";

const PIXELS_PER_TICK = 90;
const SEGMENT_GAP = 1.5;
// Segments start and end on whole metres.
const LENGTH_TOLERANCE_M = 2;

export function roadLengths(segments) {
  const lengthsM = new Map();
  for (const { road, end_m } of segments) lengthsM.set(road, Math.max(end_m, lengthsM.get(road) ?? 0));
  return lengthsM;
}

export function drawMap(segments, shapes, alerts) {
  const map = byId("map");
  const width = map.getBoundingClientRect().width;
  const lengthsM = roadLengths(segments);
  const { roads, scale, height, northDeg } = describes(shapes, lengthsM)
    ? layOutShapes(shapes, width)
    : layOutStrips(lengthsM, width);
  map.setAttribute("height", Math.ceil(height));
  const open = alerts.filter((alert) => alert.located && !isOver(alert));
  const on = (road, items) => items.filter((item) => item.road === road.id);
  show(
    map,
    roads.map((road) => drawSegments(road, on(road, segments), scale)),
    roads.map((road) => drawLabels(road, scale)),
    roads.map((road) => on(road, open).map((alert) => drawAlert(road, alert, roads.length > 1))),
    northDeg !== null && drawCompass(width - 18, 20, northDeg),
    !roads.length && label(width / 2, height / 2, "middle", "The node has not described its roads."),
  );
  if (byId("segment-details").open) show(byId("segment-rows"), segments.map(tableRow));
}

// A retained announcement can be older than the site file that the node now runs.
function describes(shapes, lengthsM) {
  const announcedM = new Map(shapes.map((shape) => [shape.id, shape.points.at(-1)[2]]));
  const agrees = ([id, lengthM]) => Math.abs(announcedM.get(id) - lengthM) <= LENGTH_TOLERANCE_M;
  return shapes.length > 0 && [...lengthsM].every(agrees);
}

function drawSegments({ line }, segments, scale) {
  if (!segments.length) return svg("path", { class: "segment unknown", d: pathThrough(line) });
  return segments.map((segment) => {
    const gapM = Math.min(SEGMENT_GAP / scale, (segment.end_m - segment.start_m) / 10) / 2;
    const d = pathThrough(stretch(line, segment.start_m + gapM, segment.end_m - gapM));
    const speeds = segment.speed_mps === null ? "" : `, ${speed(segment.speed_mps)}`;
    const title = svg("title", {}, `${segment.road}, ${range(segment)} m: ${segment.state}${speeds}`);
    return svg("path", { class: `segment ${segment.state}`, d }, title);
  });
}

// A point beside the road, on the side that has room. A negative offset is on the other.
function beside({ line, side }, positionM, offset) {
  const { x, y, dx, dy } = locate(line, positionM);
  return [x - side * offset * dy, y + side * offset * dx];
}

function drawLabels(road, scale) {
  const lengthM = road.line.at(-1)[2];
  const marks = ticks(0, lengthM, (lengthM * scale) / PIXELS_PER_TICK).map((positionM) => {
    const [x, y] = beside(road, positionM, 27);
    const tick = svg("path", {
      class: "tick",
      d: pathThrough([11, 16].map((by) => beside(road, positionM, by))),
    });
    if (positionM) return [tick, label(x, y + 4, "middle", kilometres(positionM))];
    const rightwards = locate(road.line, 0).dx >= 0;
    return [tick, label(x + (rightwards ? -14 : 14), y + 4, rightwards ? "start" : "end", road.id, "name")];
  });
  const { x, y, dx, dy } = locate(road.line, lengthM);
  const transform = `translate(${pixels(x)} ${pixels(y)}) rotate(${pixels((Math.atan2(dy, dx) * 180) / Math.PI)})`;
  return [marks, svg("path", { class: "arrow", d: "M4 -7L15 0L4 7Z", transform })];
}

// Opposite the labels, unless another road may lie there.
function drawAlert(road, alert, crowded) {
  const side = crowded ? 1 : -1;
  const [foot, head] = [10, 30].map((offset) => beside(road, alert.position_m, side * offset));
  return [svg("path", { class: "tick", d: pathThrough([foot, head]) }), pin(alert, ...head)];
}

function drawCompass(x, y, northDeg) {
  return svg(
    "g",
    { id: "compass", transform: `translate(${pixels(x)} ${y})` },
    svg("title", {}, "The arrow points north"),
    svg("circle", { class: "tick", r: 9 }),
    svg("path", { class: "arrow", d: "M-5 -9L0 -17L5 -9Z", transform: `rotate(${pixels(northDeg)})` }),
    label(0, 4, "middle", "N", "number"),
  );
}

const range = (segment) => `${whole(segment.start_m)}–${whole(segment.end_m)}`;

function tableRow(segment) {
  const speeds = [segment.speed_mps, segment.normal_speed_mps].map(speed);
  const cells = [
    segment.road,
    range(segment),
    segment.state,
    ...speeds,
    String(segment.vehicles_per_min ?? "–"),
  ];
  return html(
    "tr",
    {},
    cells.map((cell) => html("td", {}, cell)),
  );
}
