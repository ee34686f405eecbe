// Whether what the page shows can be believed: the sites, their nodes, the broker and the dashboard itself.

import { byId, entry, html, pill, show } from "./dom.js";
import { capital, counted, duration, whole } from "./words.js";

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

export function drawOverview(state, lost) {
  const link = (site) =>
    html(
      "a",
      {
        href: `#${new URLSearchParams({ site: site.name })}`,
        "aria-current": site.name === state.site.name ? "page" : null,
        "data-focus": site.name,
      },
      html("bdi", {}, site.name),
      site.status === "up" && !site.watching ? pill("No vehicle data") : pill(...STATUSES[site.status]),
      site.open_alerts > 0 && pill(counted(site.open_alerts, "alert"), "bad"),
    );
  show(byId("sites"), state.sites.map(link));
  show(
    byId("broker"),
    lost || state.broker_fault ? pill("Not connected", "bad") : pill("Broker connected", "good"),
  );
  const banner = ([tone, title, text]) =>
    html("p", { class: `banner ${tone}` }, html("b", {}, title), ` ${text}`);
  show(byId("banners"), warnings(state, lost).filter(Boolean).map(banner));
  const { count, last } = state.skipped;
  show(
    byId("skipped"),
    count > 0 && `Skipped ${counted(count, "unusable message")}. The last was on ${last}.`,
  );
  const open = state.sites.reduce((sum, site) => sum + site.open_alerts, 0);
  document.title = `${open ? `(${open}) ` : ""}${state.site ? `${state.site.name} · ` : ""}Wayside`;
}

function warnings({ broker_fault, site, marks }, lost) {
  const blind = "The state of the road is unknown, and alerts may be missed.";
  if (lost) return [["bad", "The dashboard does not answer.", `${blind} This page keeps trying.`]];
  return [
    broker_fault && ["bad", "No broker.", `${capital(broker_fault)}. ${blind}`],
    site?.status === "down" && ["bad", "The node is down.", blind],
    site?.status === "silent" && ["bad", "The node is silent.", blind],
    site?.status === "waiting" && ["warn", "Waiting for the node.", "It reports every 5 s."],
    site &&
      isWorking(site) &&
      !site.watching && ["warn", "No vehicle data.", "The state of the road is unknown."],
    marks.error && ["bad", "Marks are not being saved.", `The dashboard ${marks.error}.`],
    marks.set_aside && ["warn", "The file of marks was damaged.", `It has been kept as ${marks.set_aside}.`],
  ];
}

export function drawHealth(site) {
  const { health } = site;
  const heard = site.heard_ago_s === null ? "" : ` Last heard ${ago(site.heard_ago_s)}.`;
  const note = health ? `This is its last report, and may be out of date.${heard}` : "It has sent no health.";
  show(
    byId("node-status"),
    pill(...STATUSES[site.status]),
    !isWorking(site) && html("span", { class: "quiet" }, ` ${note}`),
  );
  if (!health) return show(byId("health"));
  const figures = FIGURES.filter(
    ([key, , , ordinary]) => key in health.figures && health.figures[key] !== ordinary,
  );
  show(
    byId("health"),
    health.problems.map((problem) => html("p", { class: "banner warn" }, capital(problem))),
    html(
      "dl",
      { class: isWorking(site) ? null : "old" },
      health.model && entry("Model", [health.model, ...health.link_models].join(", ")),
      figures.map(([key, name, format]) => entry(name, format(health.figures[key]))),
    ),
  );
}
