// What the list, the strip, the diagram and the map all draw.

import { svg } from "./dom.js";

// By cause, in a circle of radius 12.
const SYMBOLS = {
  wrong_way: "M-4 6V-2a4 4 0 0 1 8 0V5M1 2.5L4 6L7 2.5",
  crash: "M-1-7.5L1.5-3L6.5-5L4-0.5L7.5 3L2.5 3L1 7.5L-1.5 3.5L-6.5 5L-4 0.5L-7.5-3L-2.5-3Z",
  stopped_vehicle: "M0-6.5L6.5 4.5H-6.5Z",
  blocked_lane: "M-4.5-4.5L4.5 4.5M-4.5 4.5L4.5-4.5",
  slowdown: "M-3-4.5H3M-4.5 0H4.5M-6 4.5H6",
};
const OTHER_SYMBOL = "M0-6V1.5M0 5.5V6";
const MINOR = 1;
export const CRITICAL = 3;

export const pixels = (value) => value.toFixed(1);
export const pathThrough = (points) => `M${points.map(([x, y]) => `${pixels(x)} ${pixels(y)}`).join("L")}`;
export const line = (style, ...points) => svg("path", { class: style, d: pathThrough(points) });
export const label = (x, y, anchor, text, style) =>
  svg("text", { x: pixels(x), y: pixels(y), "text-anchor": anchor, class: style }, text);
export const clamp = (value, lowest, highest) => Math.min(Math.max(value, lowest), highest);

// Multiples of `step` from `from` to `to`.
export function multiples(from, to, step) {
  const first = Math.ceil(from / step - 1e-6);
  return Array.from(
    { length: Math.floor(to / step + 1e-6) - first + 1 },
    (_, index) => (first + index) * step,
  );
}

// The smallest of 1, 2, 5, 10, 20 and so on, or their fractions, that is at least `least`.
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * power >= least) * power;
}

export const alertId = (alert) => `${alert.site}/${alert.key}`;
export const isOver = (alert) => alert.phase === "ended" || alert.phase === "lapsed";
const isSetBack = (alert) => isOver(alert) || alert.quiet !== null || alert.verdict === "wrong";
export const needsAttention = (alert) => !isSetBack(alert) && !alert.acknowledged;
export const isMinor = (alert) => alert.severity <= MINOR;

export function tone(alert) {
  if (isSetBack(alert)) return "set-back";
  return isMinor(alert) ? "minor" : alert.severity >= CRITICAL ? "critical" : "major";
}

export const symbol = ({ cause }) =>
  svg(
    "g",
    { class: cause === "crash" ? "symbol crash" : "symbol" },
    svg("circle", { r: 12 }),
    svg("path", { d: Object.hasOwn(SYMBOLS, cause) ? SYMBOLS[cause] : OTHER_SYMBOL }),
  );

// An alert's symbol, which leads to its place in the list.
export function pin(alert, x, y, { selectedId, actions }) {
  const onkeydown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    actions.reveal(alert);
  };
  return svg(
    "g",
    {
      class: `pin ${tone(alert)}${alertId(alert) === selectedId ? " selected" : ""}`,
      transform: `translate(${pixels(x)} ${pixels(y)})`,
      role: "button",
      tabindex: 0,
      "data-key": alertId(alert),
      onclick: () => actions.reveal(alert),
      onkeydown,
    },
    svg("title", {}, `${alert.title}, ${alert.place}`),
    symbol(alert),
  );
}
