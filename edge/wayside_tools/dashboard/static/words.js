// Figures and names as an operator reads them. Times are in the browser's zone.

const format = (options) => {
  const formatter = new Intl.DateTimeFormat("en-GB", options);
  return (timeS) => formatter.format(timeS * 1000);
};
const HOURS_MINUTES = { hour: "2-digit", minute: "2-digit" };
const SECONDS = { ...HOURS_MINUTES, second: "2-digit" };
const DAY = { day: "numeric", month: "short" };

export const minute = format(HOURS_MINUTES);
export const clock = format(SECONDS);
export const dayAndClock = format({ ...DAY, ...SECONDS });
export const fullTime = format({ ...DAY, year: "numeric", ...SECONDS, timeZoneName: "short" });

const wholeNumbers = new Intl.NumberFormat("en-GB", { maximumFractionDigits: 0 });
export const whole = (value) => wholeNumbers.format(value);
export const metres = (value) => `${whole(value)}\u00a0m`;
export const kilometres = (valueM) => `${Number((valueM / 1000).toFixed(2))} km`;
export const speed = (valueMps) => (valueMps === null ? "–" : `${whole(valueMps * 3.6)} km/h`);
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function duration(seconds) {
  if (seconds < 90) return `${whole(seconds)}\u00a0s`;
  if (seconds < 5400) return `${whole(seconds / 60)}\u00a0min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${whole(seconds / 86400)} days`;
}

// The count at the end of its id. A node that lost its counter goes on from 15 digits.
export const alertNumber = (alert) =>
  `#${alert.id
    .split("-")
    .at(-1)
    .slice(-4)
    .replace(/^0+(?=.)/, "")}`;

export const alertTitle = (alert) =>
  capital(alert.cause?.replaceAll("_", " ") ?? (alert.links.length ? "unusual traffic" : "incident"));

export const alertPlace = (alert) =>
  alert.located ? `${alert.road} at ${metres(alert.position_m)}` : `link ${alert.road}, not placed on a road`;

export const isOver = (alert) => alert.phase === "ended" || alert.phase === "lapsed";
