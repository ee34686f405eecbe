// A corridor as one straight strip: its sites, the state of its segments, roadworks, mutes and alerts.

import { byId, show, svg } from "./dom.js";
import { clamp, label, line, multiples, pathThrough, pin, pixels, roundStep } from "./figures.js";
import { isBlind, statusText } from "./sites.js";
import { STATES, kilometres } from "./words.js";

const METRES_PER_UNIT = { km: 1000, mile: 1609.344 };
const Y = { sites: 2, pins: 41, road: 66, works: 80, mutes: 85, ticks: 88 };
const ARROW_WIDTH = 16;
const CHARACTER_WIDTH = 6.8;
const LEAST_WIDTH = 3;

// Stretches that are [start, end, state], in the order in which to draw them. Where sites overlap, a known
// state covers an unknown one. But only a clear stretch may be too short to see, so the others are drawn out.
export function inLayers(stretches, metresPerPixel) {
  const leastM = LEAST_WIDTH * metresPerPixel;
  const layer = ([startM, endM, state]) =>
    ({ unknown: endM - startM < leastM ? 2 : 0, clear: 1, congested: 3, anomaly: 4 })[state];
  return stretches
    .map((one) => {
      const [startM, endM, state] = one;
      const shortM = state === "clear" ? 0 : Math.max(leastM - (endM - startM), 0);
      return { startM: startM - shortM / 2, endM: endM + shortM / 2, state, layer: layer(one) };
    })
    .sort((one, other) => one.layer - other.layer);
}

export const pieceOf = (corridor, { site, road }) =>
  corridor.pieces.find((piece) => piece.site === site && piece.road === road);

// Marker posts are used only if all of the corridor has them, in one unit.
function unitOf({ pieces }) {
  return pieces.every((piece) => piece.readings.length && piece.unit === pieces[0].unit)
    ? pieces[0].unit
    : null;
}

// Each is [from metres, its reading, to metres, its reading], between two posts.
const legsOf = (corridor) =>
  corridor.pieces.flatMap(({ offset_m, readings }) =>
    readings
      .slice(1)
      .map(([toM, to], index) => [offset_m + readings[index][0], readings[index][1], offset_m + toM, to]),
  );

export function placeText(corridor, positionM) {
  const unit = unitOf(corridor);
  if (!unit) return kilometres(positionM);
  const legs = legsOf(corridor);
  const [fromM, from, toM, to] = legs.findLast((leg) => leg[0] <= positionM) ?? legs[0];
  return `${unit} ${(from + ((positionM - fromM) / (toM - fromM)) * (to - from)).toFixed(1)}`;
}

// At most about `most` round readings, each as [metres along the corridor, text].
export function placeTicks(corridor, [fromM, toM], most) {
  const unit = unitOf(corridor);
  const leastM = Math.max((toM - fromM) / Math.max(most, 1), 100);
  if (!unit) return multiples(fromM, toM, roundStep(leastM)).map((atM) => [atM, kilometres(atM)]);
  const step = roundStep(Math.max(leastM / METRES_PER_UNIT[unit], 0.1));
  const all = legsOf(corridor).flatMap(([startM, start, endM, end]) =>
    multiples(Math.min(start, end), Math.max(start, end), step).map((reading) => [
      startM + ((reading - start) / (end - start)) * (endM - startM),
      `${unit} ${reading.toFixed(step < 1 ? 1 : 0)}`,
    ]),
  );
  const kept = [];
  for (const tick of all
    .filter(([atM]) => fromM <= atM && atM <= toM)
    .sort((one, other) => one[0] - other[0])) {
    if (!kept.length || tick[0] - kept.at(-1)[0] >= 0.8 * leastM) kept.push(tick);
  }
  return kept;
}

// Where one site hands over to the next: the middle of their overlap, or both sides of their gap.
export function spansOf({ pieces }) {
  const end = (piece) => piece.offset_m + piece.length_m;
  return pieces.map((piece, index) => {
    const [before, after] = [pieces[index - 1], pieces[index + 1]];
    return [
      piece,
      before ? Math.max(piece.offset_m, (piece.offset_m + end(before)) / 2) : piece.offset_m,
      after ? Math.min(end(piece), (after.offset_m + end(piece)) / 2) : end(piece),
    ];
  });
}

export function drawStrip(view) {
  const { corridor, windowM, sites, state } = view;
  const [fromM, toM] = windowM;
  const width = byId("strip").getBoundingClientRect().width - ARROW_WIDTH;
  const x = (atM) => clamp((atM - fromM) / (toM - fromM || 1), 0, 1) * width;
  // Each row starts with a road and a stretch of it, and comes back on the corridor's scale.
  const placed = (rowsOf) =>
    corridor.pieces.flatMap((piece) =>
      rowsOf(piece)
        .filter(([road]) => road === piece.road)
        .map(([, startM, endM, value]) => [piece.offset_m + startM, piece.offset_m + endM, value])
        .filter(([startM, endM]) => startM < toM && endM > fromM),
    );
  const band = (style, y, [startM, endM], text) => {
    const d = pathThrough([
      [x(startM), y],
      [x(endM), y],
    ]);
    const where = `${placeText(corridor, startM)} to ${placeText(corridor, endM)}`;
    return svg("path", { class: style, d }, svg("title", {}, `${where}: ${text}`));
  };
  const stretches = placed((piece) => sites.get(piece.site)?.stretches ?? []);
  const mutedOn = (piece) =>
    state.mutes.flatMap((mute) =>
      mute.stretches.filter(([site]) => site === piece.site).map((one) => one.slice(1)),
    );
  const pins = state.alerts.toReversed().map((alert) => {
    const atM = alert.located ? pieceOf(corridor, alert)?.offset_m + alert.position_m : NaN;
    if (!(fromM - 1 <= atM && atM <= toM + 1)) return null;
    return [line("tick", [x(atM), Y.pins], [x(atM), Y.road]), pin(alert, x(atM), Y.pins, view)];
  });
  show(
    byId("strip"),
    svg(
      "g",
      {},
      spansOf(corridor).map(([piece, startM, endM]) => drawSite(sites.get(piece.site), x(startM), x(endM))),
    ),
    line("roadbed", [0, Y.road], [width, Y.road]),
    svg("path", { class: "arrow", d: `M${pixels(width + 4)} ${Y.road - 7}l11 7l-11 7Z` }),
    svg(
      "g",
      {},
      inLayers(stretches, (toM - fromM) / width).map(({ startM, endM, state }) =>
        band(`segment ${state}`, Y.road, [startM, endM], STATES[state]),
      ),
      placed((piece) => sites.get(piece.site)?.roadworks ?? []).map((one) =>
        band("band works", Y.works, one, one[2]),
      ),
      placed(mutedOn).map((one) => band("band muted", Y.mutes, one, "muted")),
    ),
    svg(
      "g",
      {},
      placeTicks(corridor, windowM, width / 80).map(([atM, text]) => [
        line("tick", [x(atM), Y.ticks], [x(atM), Y.ticks + 4]),
        label(clamp(x(atM), 22, width - 8), Y.ticks + 16, "middle", text),
      ]),
    ),
    svg("g", {}, pins),
  );
}

// It leads to the site, and so moves a shortened view along.
function drawSite(site, left, right) {
  if (!site || right - left < 2) return null;
  const text = `${site.name} · ${statusText(site)}`;
  const fits = (one) => one.length * CHARACTER_WIDTH < right - left - 8;
  const shown = (isBlind(site) ? [text, site.name] : [site.name]).find(fits);
  return svg(
    "a",
    {
      class: isBlind(site) ? "site-span blind" : "site-span",
      href: `#${new URLSearchParams({ site: site.name })}`,
    },
    svg("title", {}, text),
    svg("rect", { x: pixels(left + 1), y: Y.sites, width: pixels(right - left - 2), height: 20, rx: 4 }),
    shown && label((left + right) / 2, Y.sites + 14, "middle", shown),
  );
}
