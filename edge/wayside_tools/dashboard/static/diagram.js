// The time-space diagram: time runs to the right and traffic upwards. Its "now" is the node's last message.

import { byId, show, svg } from "./dom.js";
import { label, pathThrough, pin, ticks } from "./figures.js";
import { clock, kilometres, metres, minute, whole } from "./words.js";

const MARGIN = { left: 54, right: 4, top: 4, bottom: 22 };
// From standing to the limit. As on the map, half the limit is amber and free flow blue. Slower than
// free flow is always darker, so a queue shows without colour vision too.
const RAMP = [
  [59, 15, 69],
  [140, 25, 78],
  [214, 84, 58],
  [244, 176, 72],
  [236, 230, 214],
  [203, 226, 243],
  [178, 213, 239],
];
const TIME_STEPS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200];
// A young diagram fills its frame, but is not stretched further than this.
const MIN_SPAN_S = 600;
// For a site that has not announced its limits.
const DEFAULT_LIMIT_KMH = 120;

function colour(share) {
  const at = Math.min(share, 1) * (RAMP.length - 1);
  const below = Math.min(Math.floor(at), RAMP.length - 2);
  return `rgb(${RAMP[below].map((value, part) => Math.round(value + (at - below) * (RAMP[below + 1][part] - value)))})`;
}

export function drawDiagram({ rows, columns }, alerts, { spanS, limitKmh = DEFAULT_LIMIT_KMH, stale }) {
  const frame = byId("diagram");
  const width = frame.clientWidth - MARGIN.left - MARGIN.right;
  const height = frame.clientHeight - MARGIN.top - MARGIN.bottom;
  frame.classList.toggle("stale", stale);
  byId("ramp").style.background = `linear-gradient(90deg, ${RAMP.map((stop) => `rgb(${stop})`)})`;
  show(byId("ramp-top"), `${whole(limitKmh)} km/h`);
  const context = blankCanvas(width, height);
  if (!rows.length || !columns.length) {
    frame.onpointermove = null;
    show(
      byId("overlay"),
      label(MARGIN.left + width / 2, height / 2, "middle", "No speeds heard yet", "name"),
    );
    return;
  }

  const nowS = columns.at(-1)[1];
  const fromS = Math.max(nowS - spanS, columns[0][0]);
  const toS = Math.max(nowS, fromS + MIN_SPAN_S);
  const lengthM = Math.max(1, ...rows.map((row) => row[1]));
  const x = (timeS) =>
    MARGIN.left + ((Math.min(Math.max(timeS, fromS), toS) - fromS) / (toS - fromS)) * width;
  const y = (positionM) => MARGIN.top + (1 - Math.min(Math.max(positionM / lengthM, 0), 1)) * height;

  // On whole device pixels, so that no seams show between cells.
  const edgeX = (timeS) => Math.round((x(timeS) - MARGIN.left) * devicePixelRatio);
  const edgesY = rows.map((row) =>
    row.map((positionM) => Math.round((y(positionM) - MARGIN.top) * devicePixelRatio)),
  );
  for (const [startS, endS, speedsKmh] of columns) {
    const [left, right] = [edgeX(startS), edgeX(endS)];
    speedsKmh.forEach((speedKmh, row) => {
      if (speedKmh === null) return;
      context.fillStyle = colour(speedKmh / limitKmh);
      context.fillRect(left, edgesY[row][1], right - left, edgesY[row][0] - edgesY[row][1]);
    });
  }

  const bottom = y(0);
  const tick = (...ends) => svg("path", { class: "tick", d: pathThrough(ends) });
  const until = (alert) => (alert.phase === "open" ? Math.max(alert.until, nowS) : alert.until);
  // In a fast replay an alert can be a little ahead of the speeds.
  const shown = alerts.filter((alert) => until(alert) >= fromS && alert.since <= toS + MIN_SPAN_S);
  show(
    byId("overlay"),
    ticks(fromS, toS, width / 80, TIME_STEPS_S).map((timeS) => [
      tick([x(timeS), bottom], [x(timeS), bottom + 4]),
      label(Math.min(x(timeS), x(toS) - 12), bottom + 18, "middle", minute(timeS)),
    ]),
    ticks(0, lengthM, height / 40).map((positionM) => [
      tick([MARGIN.left - 4, y(positionM)], [MARGIN.left, y(positionM)]),
      label(MARGIN.left - 8, y(positionM) + 4, "end", kilometres(positionM)),
    ]),
    shown.map((alert) => drawTrack(alert, until(alert), x, y)),
    shown.map((alert) => pin(alert, x(alert.since), y(alert.messages[0].position_m))),
  );

  frame.onpointerleave = () => show(byId("readout"));
  frame.onpointermove = (event) => {
    const box = byId("cells").getBoundingClientRect();
    const timeS = fromS + ((event.clientX - box.left) / width) * (toS - fromS);
    const positionM = ((box.bottom - event.clientY) / height) * lengthM;
    const row = rows.findIndex(([startM, endM]) => startM <= positionM && positionM < endM);
    const speedKmh = columns.find(([startS, endS]) => startS <= timeS && timeS < endS)?.[2][row] ?? null;
    const reading = speedKmh === null ? "no data" : `${speedKmh} km/h`;
    show(
      byId("readout"),
      row >= 0 && timeS >= fromS && `${clock(timeS)} · ${metres(positionM)} · ${reading}`,
    );
  };
}

function blankCanvas(width, height) {
  const canvas = byId("cells");
  const box = { left: MARGIN.left, top: MARGIN.top, width, height };
  for (const [name, value] of Object.entries(box)) canvas.style[name] = `${value}px`;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  return canvas.getContext("2d");
}

// Where the node put the cause, for as long as the alert lasted.
function drawTrack(alert, untilS, x, y) {
  const points = alert.messages.flatMap((message, index) => {
    const times = [index ? message.time : alert.since, alert.messages[index + 1]?.time ?? untilS];
    return times.map((timeS) => [x(timeS), y(message.position_m)]);
  });
  const d = pathThrough(points);
  return [svg("path", { class: "halo", d }), svg("path", { class: `track ${alert.verdict ?? ""}`, d })];
}
