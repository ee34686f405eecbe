// Every site's status, one node's health in full, and the dashboard's links to other systems.

import { byId, entry, html, pill, show } from "./dom.js";
import { STATES, capital, counted, dayAndMinute, duration, speed, whole } from "./words.js";

const FEEDS = ["alerts.geojson", "datex2.xml", "cifs.xml", "iris.txt"];
const STATUSES = {
  up: ["Up", "good"],
  degraded: ["Degraded", "warn"],
  waiting: ["Waiting", ""],
  silent: ["Silent", "bad"],
  down: ["Down", "bad"],
  unreachable: ["Unknown", "warn"],
};
const ago = (seconds) => `${duration(seconds)} ago`;
// The last item says when a figure is too ordinary to show.
const FIGURES = [
  ["vehicles", "Vehicles", whole],
  ["received", "Messages", whole],
  ["link_records", "Link records", whole],
  ["rejected", "Rejected", whole],
  ["dropped", "Dropped", whole],
  ["off_road", "Off the roads", whole, 0],
  ["share_kept", "Vehicles kept", (share) => `${whole(share * 100)}%`, 1],
  ["alerts_waiting", "Alerts waiting", whole, 0],
  ["alerts_lost", "Alerts lost", whole, 0],
  ["last_input_age_s", "Last message", ago],
  ["last_inference_age_s", "Last inference", ago],
  ["uptime_s", "Running for", duration],
];

const isWorking = (site) => site.status === "up" || site.status === "degraded";

export const isBlind = (site) => !site.watching;
const statusOf = (site) =>
  isWorking(site) && isBlind(site) ? ["No vehicle data", "warn"] : STATUSES[site.status];
export const statusText = (site) => statusOf(site)[0].toLowerCase();

export function drawSites({ state }) {
  const link = (site) =>
    html(
      "a",
      {
        href: `#${new URLSearchParams({ view: "sites", site: site.name })}`,
        "aria-current": site.name === state.site.name ? "page" : null,
        "data-key": site.name,
        title: site.problems.join("\n") || null,
      },
      html("bdi", {}, site.name),
      site.open_alerts > 0 && pill(counted(site.open_alerts, "alert"), "bad"),
      pill(...statusOf(site)),
    );
  const ailing = (site) => isBlind(site) || site.status !== "up";
  show(byId("site-count"), "Those that need attention come first");
  show(byId("site-list"), state.sites.toSorted((one, other) => ailing(other) - ailing(one)).map(link));
  byId("health").hidden = !state.site;
  if (state.site) drawHealth(state.site);
  drawConnections(state);
}

function drawHealth(site) {
  const { health } = site;
  const heard = site.heard_ago_s === null ? "" : ` Last heard ${ago(site.heard_ago_s)}.`;
  const note = health ? `This is its last report, and may be out of date.${heard}` : "It has sent no health.";
  const figures = FIGURES.filter(
    ([key, , , ordinary]) => health && key in health.figures && health.figures[key] !== ordinary,
  );
  show(
    byId("health"),
    html(
      "div",
      { class: "heading" },
      html("h2", {}, site.name),
      pill(...statusOf(site)),
      !isWorking(site) && html("span", { class: "quiet" }, note),
      html(
        "a",
        { class: "at-end", href: `#${new URLSearchParams({ site: site.name })}` },
        "Show its corridor",
      ),
    ),
    html(
      "div",
      {},
      site.problems.map((problem) => html("p", { class: "banner warn" }, capital(problem))),
    ),
    html(
      "dl",
      { class: isWorking(site) ? null : "old" },
      health?.model && entry("Model", [health.model, ...health.link_models].join(", ")),
      figures.map(([key, name, format]) => entry(name, format(health.figures[key]))),
    ),
    html("details", {}, html("summary", {}, "Segments as a table"), segmentTable(site.segments)),
  );
}

function segmentTable(segments) {
  const row = (tag, cells) =>
    html(
      "tr",
      {},
      cells.map((cell) => html(tag, {}, cell)),
    );
  const cells = (one) => [
    one.road,
    `${whole(one.start_m)}–${whole(one.end_m)}`,
    STATES[one.state],
    ...[one.speed_mps, one.normal_speed_mps].map(speed),
    String(one.vehicles_per_min ?? "–"),
  ];
  return html(
    "table",
    {},
    row("th", ["Road", "Metres", "State", "Speed", "Normal speed", "Vehicles a minute"]),
    byId("health").querySelector("details")?.open && segments.map((one) => row("td", cells(one))),
  );
}

function drawConnections({ roadworks, webhook }) {
  const works = ({ zones, skipped, read_s }) =>
    read_s === null
      ? "Not read yet"
      : `${counted(zones, "zone")}${skipped ? `, ${whole(skipped)} unreadable` : ""}, read ${dayAndMinute(read_s)}`;
  show(
    byId("connections"),
    html("div", { class: "heading" }, html("h2", {}, "Other systems")),
    html(
      "dl",
      {},
      roadworks.map((source) => entry(`Roadworks from ${source.name}`, works(source))),
      webhook && entry(`Webhook to ${webhook.host}`, `${counted(webhook.waiting, "message")} waiting`),
      entry(
        "Feeds",
        FEEDS.map((name) => [html("a", { href: `feeds/${name}` }, name), " "]),
      ),
    ),
  );
}
