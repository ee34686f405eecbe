// Asks the dashboard for its state every second, and draws it.

import { drawAlerts } from "./alerts.js";
import { TokenNeeded, download, get, hasToken, sendMark, setToken } from "./api.js";
import { drawDiagram } from "./diagram.js";
import { byId, html, show } from "./dom.js";
import { drawHealth, drawOverview } from "./health.js";
import { drawMap, roadLengths } from "./map.js";
import { fullTime } from "./words.js";

// As often as a node can publish its segments.
const POLL_MS = 1000;

let view = { state: { sites: [], site: null, skipped: {}, marks: {} } };
let lost = false;
let timer;
let latestTurn = 0;
const parts = new Map();

// The larger parts are fetched only when they have changed.
async function part(name, site, fields = {}) {
  const version = JSON.stringify([site.name, site.revisions[name], fields]);
  if (parts.get(name)?.version === version) return parts.get(name).value;
  const value = await get(name, { site: site.name, ...fields });
  parts.set(name, { version, value });
  return value;
}

async function fetchView() {
  const wanted = new URLSearchParams(location.hash.slice(1)).get("site") ?? view.state.site?.name ?? "";
  const state = await get("state", { site: wanted });
  const { site } = state;
  if (!site) return { state };
  const roads = [...roadLengths(site.segments).keys()];
  const road = roads.includes(byId("road").value) ? byId("road").value : (roads[0] ?? "");
  const spanS = Number(byId("span").value);
  const [shapes, listing, speeds] = await Promise.all([
    part("shapes", site),
    part("alerts", site),
    part("speeds", site, { road, span_s: spanS }),
  ]);
  return { state, roads, road, spanS, shapes, listing, speeds };
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++latestTurn;
  const result = await fetchView().catch((error) => error);
  if (turn !== latestTurn) return;
  if (result instanceof TokenNeeded) return askForToken();
  timer = setTimeout(refresh, POLL_MS);
  lost = result instanceof Error;
  view = lost ? { ...view, state: disbelieved(view.state) } : result;
  byId("login").hidden = true;
  draw();
}

// With the dashboard gone, nothing that it last said may go on looking clear.
function disbelieved(state) {
  const unreachable = (site) => ({ ...site, status: "unreachable", watching: false, heard_ago_s: null });
  const unknown = (segment) => ({ ...segment, state: "unknown", speed_mps: null, vehicles_per_min: null });
  const site = state.site && { ...unreachable(state.site), segments: state.site.segments.map(unknown) };
  return { ...state, sites: state.sites.map(unreachable), site };
}

function askForToken() {
  for (const id of ["sites", "broker", "banners", "skipped"]) show(byId(id));
  byId("site").hidden = byId("no-sites").hidden = true;
  byId("login").hidden = false;
  show(byId("login-error"), hasToken() && "That is not the token.");
  byId("token").focus();
}

function draw() {
  const { state, roads, road, spanS, shapes, listing, speeds } = view;
  const { site } = state;
  if (!byId("login").hidden) return;
  drawOverview(state, lost);
  byId("site").hidden = !site;
  byId("no-sites").hidden = Boolean(site) || lost;
  if (!site) return;
  show(byId("site-name"), site.name);
  show(byId("site-time"), site.time !== null && `${site.watching ? "" : "Last data "}${fullTime(site.time)}`);
  show(
    byId("road"),
    roads.map((id) => html("option", { value: id }, id)),
  );
  if (!roads.includes(byId("road").value)) byId("road").value = road;
  byId("road").hidden = roads.length < 2;
  drawMap(site.segments, shapes, listing.alerts);
  drawAlerts(site, listing, state.marks.lasting, actions);
  drawHealth(site);
  // Last, since it takes the room that the others leave.
  const onRoad = listing.alerts.filter((alert) => alert.located && alert.road === road);
  const limitKmh = shapes.find((shape) => shape.id === road)?.limit_kmh;
  drawDiagram(speeds, onRoad, { spanS, limitKmh, stale: !site.watching });
}

async function attempt(what, action) {
  const failure = await action.then(
    () => null,
    (error) => `${what}: ${error.message}.`,
  );
  byId("action-error").hidden = !failure;
  show(byId("action-error"), failure);
  refresh();
}

const actions = {
  mark: (key, verdict, kind) =>
    attempt("Not marked", sendMark({ site: view.state.site.name, key, verdict, kind })),
  download: (file) => attempt("Not exported", download(file, view.state.site.name)),
};

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  byId("token").value = "";
  refresh();
});
for (const id of ["road", "span"]) byId(id).addEventListener("change", refresh);
byId("only-unmarked").addEventListener("change", draw);
byId("segment-details").addEventListener("toggle", draw);
addEventListener("hashchange", refresh);
addEventListener("resize", draw);
// Browsers slow the timers of a hidden page down to once a minute.
document.addEventListener("visibilitychange", refresh);
refresh();
