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
export const dayAndMinute = format({ ...DAY, ...HOURS_MINUTES });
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

// The first few, and the number of the others.
export const fewOf = (names) =>
  names.slice(0, 4).join(", ") + (names.length > 4 ? ` and ${names.length - 4} more` : "");

export const lane = (number) => (number === 0 ? "Right lane" : `Lane ${number + 1} from the right`);

export const KINDS = { transient: "No lasting queue", precursor: "Causing a queue" };
export const PAST_KINDS = { transient: "No lasting queue", precursor: "Caused a queue" };
export const STATES = { clear: "clear", congested: "congested", anomaly: "incident", unknown: "unknown" };
