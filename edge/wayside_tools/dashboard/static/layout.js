// Where roads lie on the screen. A line is a list of [x, y, metres along the road].

const MARGIN_X = 44;
const MARGIN_Y = 50;
const MAX_HEIGHT = 340;
const STRIP_HEIGHT = 96;
// Two carriageways lie closer together than the width at which they are drawn.
const APART = 18;

// The point at a position, and the unit vector along the road there.
export function locate(line, positionM) {
  const found = line.findIndex((point) => point[2] >= positionM);
  const after = found < 0 ? line.length - 1 : Math.max(found, 1);
  const [[x0, y0, m0], [x1, y1, m1]] = [line[after - 1], line[after]];
  const share = Math.min(Math.max((positionM - m0) / (m1 - m0 || 1), 0), 1);
  const length = Math.hypot(x1 - x0, y1 - y0) || 1;
  return {
    x: x0 + share * (x1 - x0),
    y: y0 + share * (y1 - y0),
    dx: (x1 - x0) / length,
    dy: (y1 - y0) / length,
  };
}

export function stretch(line, fromM, toM) {
  const [from, to] = [locate(line, fromM), locate(line, toM)];
  return [[from.x, from.y], ...line.filter((point) => point[2] > fromM && point[2] < toM), [to.x, to.y]];
}

// Each road has a `side`: 1 if there is room for its labels on its right, and -1 if on its left.
export function layOutStrips(lengthsM, width) {
  const scale = (width - 2 * MARGIN_X) / Math.max(1, ...lengthsM.values());
  const roads = [...lengthsM].map(([id, lengthM], index) => {
    const y = MARGIN_Y + index * STRIP_HEIGHT;
    return {
      id,
      side: 1,
      line: [
        [MARGIN_X, y, 0],
        [MARGIN_X + lengthM * scale, y, lengthM],
      ],
    };
  });
  return { roads, scale, height: Math.max(roads.length, 1) * STRIP_HEIGHT, northDeg: null };
}

// Turned so that the site's long axis lies across the page, with the first road running to the right.
export function layOutShapes(shapes, width) {
  const angle = longAxis(shapes);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const turned = shapes.map(({ points }) =>
    points.map(([e, n, m]) => [e * cos + n * sin, e * sin - n * cos, m]),
  );
  const [[left, right], [top, bottom]] = [0, 1].map((axis) =>
    extent(turned.flat().map((point) => point[axis])),
  );
  const scale = Math.min(
    (width - 2 * MARGIN_X) / (right - left || 1),
    (MAX_HEIGHT - 2 * MARGIN_Y) / (bottom - top || 1e-9),
  );
  const startX = (width - (right - left) * scale) / 2;
  const lines = turned.map((line) =>
    line.map(([x, y, m]) => [startX + (x - left) * scale, MARGIN_Y + 8 + (y - top) * scale, m]),
  );
  const roads = lines.map((line, index) => ({ id: shapes[index].id, ...keepApart(line, lines) }));
  return {
    roads,
    scale,
    height: (bottom - top) * scale + 2 * MARGIN_Y + 8,
    northDeg: (angle * 180) / Math.PI,
  };
}

const extent = (values) => [Math.min(...values), Math.max(...values)];

function longAxis(shapes) {
  const points = shapes.flatMap((shape) => shape.points);
  const mean = (value) => points.reduce((sum, point) => sum + value(point), 0) / points.length;
  const [east, north] = [mean(([e]) => e), mean(([, n]) => n)];
  const spread = mean(([e, n]) => (e - east) ** 2 - (n - north) ** 2);
  const angle = Math.atan2(2 * mean(([e, n]) => (e - east) * (n - north)), spread) / 2;
  const [first, last] = [shapes[0].points[0], shapes[0].points.at(-1)];
  const onward = (last[0] - first[0]) * Math.cos(angle) + (last[1] - first[1]) * Math.sin(angle);
  return onward < 0 ? angle + Math.PI : angle;
}

function keepApart(line, lines) {
  const middle = locate(line, line.at(-1)[2] / 2);
  const others = lines.filter((other) => other !== line).map((other) => nearest(other, middle));
  const [neighbour] = others.sort((one, other) => one.distance - other.distance);
  if (!neighbour) return { line, side: 1 };
  const onRight = (neighbour.y - middle.y) * middle.dx - (neighbour.x - middle.x) * middle.dy > 0.01;
  const side = onRight ? -1 : 1;
  const shift = (side * Math.max(APART - neighbour.distance, 0)) / 2;
  const moved = line.map(([x, y, m], index) => {
    const [from, to] = [line[Math.max(index - 1, 0)], line[Math.min(index + 1, line.length - 1)]];
    const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
    return [x - (shift * (to[1] - from[1])) / length, y + (shift * (to[0] - from[0])) / length, m];
  });
  return { line: moved, side };
}

function nearest(line, { x, y }) {
  let best = { distance: Infinity };
  for (let index = 1; index < line.length; index++) {
    const [[x0, y0], [x1, y1]] = [line[index - 1], line[index]];
    const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1);
    const share = Math.min(Math.max(along, 0), 1);
    const point = { x: x0 + share * (x1 - x0), y: y0 + share * (y1 - y0) };
    const distance = Math.hypot(point.x - x, point.y - y);
    if (distance < best.distance) best = { ...point, distance };
  }
  return best;
}
