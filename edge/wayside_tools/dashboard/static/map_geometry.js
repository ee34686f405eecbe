// Roads in Web Mercator, where the world is a square of side 1. A point is [x, y, metres along its road].

import { clamp } from "./figures.js";

const EQUATOR_M = 40_075_017;
const MAX_LATITUDE = 85;
// Another road this close is taken for the other carriageway.
const BESIDE_M = 60;

export function project(lat, lon) {
  const angle = (clamp(lat, -MAX_LATITUDE, MAX_LATITUDE) * Math.PI) / 180;
  return [lon / 360 + 0.5, 0.5 - Math.asinh(Math.tan(angle)) / (2 * Math.PI)];
}

// The length of the world's side at a height on the map.
export const worldM = (y) => EQUATOR_M / Math.cosh((0.5 - y) * 2 * Math.PI);

// Each road that has a shape, with the `side` to which it moves to be seen beside its other carriageway.
export function roadsOf(corridors) {
  const roads = corridors.flatMap((corridor) =>
    corridor.pieces
      .filter((piece) => piece.points.length)
      .map((piece) => ({
        corridor,
        piece,
        line: piece.points.map(([lat, lon, atM]) => [...project(lat, lon), atM]),
      })),
  );
  for (const road of roads) road.box = boxAround(road.line);
  for (const road of roads) road.side = sideAwayFromOthers(road, roads);
  return roads;
}

export function boxAround(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    [box[0], box[1]] = [Math.min(box[0], x), Math.min(box[1], y)];
    [box[2], box[3]] = [Math.max(box[2], x), Math.max(box[3], y)];
  }
  return box;
}

export const isNear = (box, [left, top, right, bottom], reach) =>
  box[0] - reach <= right && box[2] + reach >= left && box[1] - reach <= bottom && box[3] + reach >= top;

// The point at a position, and the unit vector along the road there.
export function locate(line, atM) {
  const found = line.findIndex((point) => point[2] >= atM);
  const after = found < 0 ? line.length - 1 : Math.max(found, 1);
  const [[x0, y0, m0], [x1, y1, m1]] = [line[after - 1], line[after]];
  const share = clamp((atM - m0) / (m1 - m0 || 1), 0, 1);
  const length = Math.hypot(x1 - x0, y1 - y0) || 1;
  return {
    x: x0 + share * (x1 - x0),
    y: y0 + share * (y1 - y0),
    dx: (x1 - x0) / length,
    dy: (y1 - y0) / length,
  };
}

export function stretchOf(line, fromM, toM) {
  const [from, to] = [locate(line, fromM), locate(line, toM)];
  return [[from.x, from.y], ...line.filter((point) => point[2] > fromM && point[2] < toM), [to.x, to.y]];
}

// The same line, moved to its right.
export function shifted(points, distance) {
  return points.map(([x, y], index) => {
    const [from, to] = [points[Math.max(index - 1, 0)], points[Math.min(index + 1, points.length - 1)]];
    const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
    return [x - (distance * (to[1] - from[1])) / length, y + (distance * (to[0] - from[0])) / length];
  });
}

// 1 is its right, -1 its left, and 0 means that it stays.
function sideAwayFromOthers(road, roads) {
  const { x, y, dx, dy } = locate(road.line, road.piece.length_m / 2);
  let [reach, side] = [BESIDE_M / worldM(y), 0];
  for (const { corridor, box, line } of roads) {
    if (corridor === road.corridor || !isNear(box, [x, y, x, y], reach)) continue;
    line.slice(1).forEach(([x1, y1], index) => {
      const [x0, y0] = line[index];
      const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1);
      const [toX, toY] = [x0 + clamp(along, 0, 1) * (x1 - x0) - x, y0 + clamp(along, 0, 1) * (y1 - y0) - y];
      if (Math.hypot(toX, toY) > reach) return;
      reach = Math.hypot(toX, toY);
      // Two carriageways that are drawn on one line both move right, and so part.
      side = (toY * dx - toX * dy) * worldM(y) > 0.5 ? -1 : 1;
    });
  }
  return side;
}
