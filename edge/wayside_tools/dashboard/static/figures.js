// What the map and the diagram both draw.

import { focusAlert } from "./alerts.js";
import { svg } from "./dom.js";
import { alertNumber, alertPlace, alertTitle, isOver } from "./words.js";

const DISTANCE_STEPS_M = [100, 200, 500, 1e3, 2e3, 5e3, 1e4, 2e4, 5e4, 1e5];

export const pixels = (value) => value.toFixed(1);
export const pathThrough = (points) => `M${points.map(([x, y]) => `${pixels(x)} ${pixels(y)}`).join("L")}`;
export const label = (x, y, anchor, text, style) =>
  svg("text", { x: pixels(x), y: pixels(y), "text-anchor": anchor, class: style }, text);

// Multiples of the smallest of `steps` that gives no more than `most` of them.
export function ticks(from, to, most, steps = DISTANCE_STEPS_M) {
  const step = steps.find((one) => (to - from) / one <= Math.max(most, 1));
  if (!step) return [];
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

// An alert's number, which leads to its place in the list.
export function pin(alert, x, y) {
  const number = alertNumber(alert);
  const width = 12 + 8 * number.length;
  const keydown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    focusAlert(alert.key);
  };
  return svg(
    "g",
    {
      class: isOver(alert) ? "pin over" : "pin",
      transform: `translate(${pixels(x)} ${pixels(y)})`,
      role: "button",
      tabindex: 0,
      "data-focus": alert.key,
      click: () => focusAlert(alert.key),
      keydown,
    },
    svg("title", {}, `${number} ${alertTitle(alert)}, ${alertPlace(alert)}`),
    svg("rect", { x: -width / 2, y: -11, width, height: 22, rx: 11 }),
    svg("text", { class: "number", y: 4 }, number),
  );
}
