// The time-space diagram: time runs to the right and traffic upwards, across all of a corridor's sites.

import { placeText, placeTicks, spansOf } from "./corridor.js";
import { byId, show, svg } from "./dom.js";
import { alertId, clamp, label, line, multiples, pathThrough, pin } from "./figures.js";
import { clock, minute, whole } from "./words.js";

const MARGIN = { left: 62, right: 2, top: 4, bottom: 20 };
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
const UNKNOWN = 255;
// More lines between sites than this would hide the speeds.
const MAX_BOUNDARIES = 15;

let painted = { diagram: null, cells: null };

function colour(share) {
  const at = Math.min(share, 1) * (RAMP.length - 1);
  const below = Math.min(Math.floor(at), RAMP.length - 2);
  return RAMP[below].map((value, part) => value + (at - below) * (RAMP[below + 1][part] - value));
}

// A pixel for each cell. An unknown one stays transparent, and shows the hatching behind.
function paint(diagram) {
  const canvas = byId("cells");
  const cells = Uint8Array.from(atob(diagram?.cells ?? ""), (character) => character.charCodeAt(0));
  painted = { diagram, cells };
  canvas.width = diagram?.columns ?? 1;
  canvas.height = cells.length / canvas.width || 1;
  if (!diagram) return;
  const image = new ImageData(canvas.width, canvas.height);
  const colours = Array.from({ length: UNKNOWN }, (_, kmh) => [...colour(kmh / diagram.limit_kmh), 255]);
  const palette = new Uint32Array(Uint8ClampedArray.from([...colours.flat(), 0, 0, 0, 0]).buffer);
  const pixels = new Uint32Array(image.data.buffer);
  cells.forEach((kmh, index) => {
    const row = canvas.height - 1 - Math.floor(index / canvas.width);
    pixels[row * canvas.width + (index % canvas.width)] = palette[kmh];
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
  show(byId("ramp-top"), `${whole(diagram.limit_kmh)} km/h`);
}

export function drawDiagram(view) {
  const { corridor, diagram, sites, state } = view;
  const frame = byId("diagram");
  const width = frame.clientWidth - MARGIN.left - MARGIN.right;
  const height = frame.clientHeight - MARGIN.top - MARGIN.bottom;
  const box = { left: MARGIN.left, top: MARGIN.top, width, height };
  for (const [name, value] of Object.entries(box)) byId("cells").style[name] = `${value}px`;
  byId("ramp").style.background = `linear-gradient(90deg, ${RAMP.map((stop) => `rgb(${stop})`)})`;
  frame.classList.toggle("stale", !corridor.pieces.some((piece) => sites.get(piece.site)?.watching));
  if (diagram !== painted.diagram) paint(diagram);
  if (!diagram) {
    frame.onpointermove = null;
    return show(
      byId("overlay"),
      label(MARGIN.left + width / 2, height / 2, "middle", "No speeds heard yet", "name"),
    );
  }

  const [[fromS, toS], [fromM, toM]] = [diagram.period_s, diagram.window_m];
  const x = (timeS) => MARGIN.left + clamp((timeS - fromS) / (toS - fromS), 0, 1) * width;
  const y = (atM) => MARGIN.top + (1 - clamp((atM - fromM) / (toM - fromM), 0, 1)) * height;
  const inside = (atM) => fromM <= atM && atM <= toM;
  const boundariesM = spansOf(corridor)
    .slice(1)
    .map((span) => span[1])
    .filter(inside);
  const stepS = TIME_STEPS_S.find((one) => (toS - fromS) / one <= width / 70) ?? TIME_STEPS_S.at(-1);
  const open = new Map(state.alerts.map((alert) => [alertId(alert), alert]));
  const tracks = diagram.tracks.filter((track) => track.points.some(([, atM]) => inside(atM)));
  const drawTrack = (track) => {
    const d = pathThrough(track.points.map(([timeS, atM]) => [x(timeS), y(atM)]));
    const alert = open.get(alertId(track)) ?? { ...track, phase: "ended" };
    return [
      svg("path", { class: "halo", d }),
      svg("path", { class: `track ${track.verdict ?? ""}`, d }),
      pin(alert, x(track.points[0][0]), y(track.points[0][1]), view),
    ];
  };
  show(
    byId("overlay"),
    svg(
      "g",
      {},
      placeTicks(corridor, diagram.window_m, height / 44).map(([atM, text]) => [
        line("tick", [MARGIN.left - 4, y(atM)], [MARGIN.left, y(atM)]),
        label(MARGIN.left - 8, y(atM) + 4, "end", text),
      ]),
      boundariesM.length <= MAX_BOUNDARIES &&
        boundariesM.map((atM) => line("boundary", [x(fromS), y(atM)], [x(toS), y(atM)])),
      multiples(fromS, toS, stepS).map((timeS) => [
        line("tick", [x(timeS), y(fromM)], [x(timeS), y(fromM) + 4]),
        label(Math.min(x(timeS), x(toS) - 12), y(fromM) + 18, "middle", minute(timeS)),
      ]),
    ),
    svg("g", {}, tracks.map(drawTrack)),
  );

  frame.onpointerleave = () => show(byId("readout"));
  frame.onpointermove = (event) => {
    const canvas = byId("cells");
    const { left, bottom } = canvas.getBoundingClientRect();
    const [across, up] = [(event.clientX - left) / width, (bottom - event.clientY) / height];
    if (![across, up].every((share) => 0 <= share && share < 1)) return show(byId("readout"));
    const kmh =
      painted.cells[Math.floor(up * canvas.height) * canvas.width + Math.floor(across * canvas.width)];
    const where = placeText(corridor, fromM + up * (toM - fromM));
    const speed = kmh === UNKNOWN ? "no data" : `${kmh} km/h`;
    show(byId("readout"), `${clock(fromS + across * (toS - fromS))} · ${where} · ${speed}`);
  };
}
