// Asks the dashboard for its state every second, draws it, and carries out the operator's actions.

import { raiseAlarm } from "./alarm.js";
import { drawAlertList } from "./alert_list.js";
import { TokenNeeded, download, get, hasToken, post, setToken } from "./api.js";
import { drawStrip, pieceOf } from "./corridor.js";
import { drawDiagram } from "./diagram.js";
import { byId, option, show, withKey } from "./dom.js";
import { alertId, clamp } from "./figures.js";
import { drawHeader } from "./header.js";
import { drawHistory, onSearch, searchFields } from "./history.js";
import { drawMap } from "./map.js";
import { offerMute } from "./mute_dialog.js";
import { drawSites } from "./sites.js";
import { fullTime } from "./words.js";

// As often as a node can publish its segments.
const POLL_MS = 1000;
// A live node closes a tick this often, and the diagram is no newer than that.
const TICK_S = 5;
const FAILURE_SHOWN_MS = 15_000;
// What a mute offers around an alert: some of its queue, and the way its cause may be placed anew.
const MUTE_REACH_M = [500, 200];
const TABS = ["live", "history", "sites"];

// What the operator has chosen. Until there is a choice, the page follows the most urgent alert.
const chosen = { alert: undefined, spot: undefined };
const parts = new Map();
let view = { state: { alerts: [], sites: [], mutes: [], site: null, skipped: {} }, roads: { corridors: [] } };
let [timer, failure, failedMs] = [];
let latestTurn = 0;
// Counts the operator's actions, after each of which every part may have changed.
let actionCount = 0;

const address = () => new URLSearchParams(location.hash.slice(1));

// The larger parts are fetched only when they may have changed. One that fails keeps its last value.
async function part(path, fields, version, name = path) {
  const wanted = JSON.stringify([fields, version, actionCount]);
  if (parts.get(name)?.wanted !== wanted) {
    await get(path, fields).then(
      (value) => parts.set(name, { wanted, value }),
      (error) => fail("Part of the page is out of date", error),
    );
  }
  return parts.get(name)?.value;
}

async function fetchView() {
  const site = address().get("site");
  const tab = TABS.find((name) => name === address().get("view")) ?? "live";
  const state = await get("state", { site: site ?? "" });
  // First, so that no other request holds it up.
  raiseAlarm(state.alerts, state.broker_fault !== null, actions.reveal);
  const roads = view.state.roads_revision === state.roads_revision ? view.roads : await get("roads", {});
  const sites = new Map(state.sites.map((one) => [one.name, one]));
  const selected = chosen.alert === undefined ? state.alerts[0] : chosen.alert;
  const [corridor, windowM] = whereToLook(
    roads.corridors,
    chosen.spot ?? (site ? { site } : (selected ?? {})),
  );
  const timeS = Math.max(
    ...(corridor?.pieces ?? []).map((piece) => sites.get(piece.site)?.time ?? -Infinity),
  );
  const news = state.alerts.map((alert) => [
    alert.key,
    alert.time,
    alert.phase,
    alert.verdict,
    alert.acknowledged,
  ]);
  const diagramFields = corridor && {
    corridor: corridor.id,
    span_s: byId("span").value,
    from_m: windowM[0],
    to_m: windowM[1],
  };
  const [recent, found, detail, diagram] = await Promise.all([
    part("alerts", {}, [state.alerts.map(alertId), Math.floor(state.now / 30)], "recent"),
    tab === "history" && part("alerts", searchFields(), [news, Math.floor(state.now / 30)]),
    selected && part("alert", { site: selected.site, key: selected.key }, news),
    tab === "live" &&
      corridor &&
      part("diagram", diagramFields, [news, timeS, Math.floor(state.now / TICK_S)]),
  ]);
  const selectedId = selected && alertId(selected);
  const messages = detail && alertId(detail) === selectedId && detail.messages;
  const [siteField, chosenId] = [site && { site }, chosen.alert && selectedId];
  return {
    state,
    roads,
    sites,
    tab,
    siteField,
    corridor,
    windowM,
    timeS,
    selectedId,
    chosenId,
    messages,
    recent,
    found,
    diagram,
  };
}

// The corridor that holds a spot, which is a site and perhaps a road and a position, and the part to show.
function whereToLook(corridors, spot) {
  const isThere = (piece) => piece.site === spot.site && piece.road === (spot.road ?? piece.road);
  const holds = (corridor) => corridor.pieces.some(isThere);
  const current = corridors.find((one) => one.id === view.corridor?.id);
  const corridor = [current, ...corridors].find((one) => one && holds(one)) ?? current ?? corridors[0];
  if (!corridor) return [];
  const piece = corridor.pieces.find(isThere) ?? corridor.pieces[0];
  const lengthM = Math.min(Number(byId("reach").value), corridor.length_m);
  const fromM = clamp(piece.offset_m + piece.length_m / 2 - lengthM / 2, 0, corridor.length_m - lengthM);
  return [corridor, [fromM, fromM + lengthM]];
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++latestTurn;
  const result = await fetchView().catch((error) => error);
  if (turn !== latestTurn) return;
  if (result instanceof TokenNeeded) return askForToken();
  timer = setTimeout(refresh, POLL_MS);
  view = result instanceof Error ? disbelieved(view) : result;
  if (view.lost) raiseAlarm(view.state.alerts, true, actions.reveal);
  byId("login").hidden = true;
  draw();
}

// With the dashboard gone, nothing that it last said may go on looking clear.
function disbelieved({ state, ...rest }) {
  const blind = (site) => ({
    ...site,
    ...{ status: "unreachable", watching: false, heard_ago_s: null },
    stretches: site.stretches.map((stretch) => stretch.with(3, "unknown")),
    segments: site.segments?.map((one) => ({
      ...one,
      state: "unknown",
      speed_mps: null,
      vehicles_per_min: null,
    })),
  });
  const alerts = state.alerts.map((alert) => ({ ...alert, phase: "unsure" }));
  const sites = state.sites.map(blind);
  return {
    ...rest,
    lost: true,
    state: { ...state, alerts, sites, site: state.site && blind(state.site) },
    sites: new Map(sites.map((site) => [site.name, site])),
  };
}

function askForToken() {
  for (const id of ["tabs", "summary", "banners", "skipped"]) show(byId(id));
  byId("room").hidden = true;
  byId("login").hidden = false;
  show(byId("login-error"), hasToken() && "That is not the token.");
  byId("token").focus();
}

function draw() {
  if (!byId("login").hidden) return;
  Object.assign(view, { actions, failure: performance.now() - failedMs < FAILURE_SHOWN_MS && failure });
  const { tab, corridor } = view;
  drawHeader(view);
  byId("room").hidden = !tab;
  if (!tab) return;
  for (const name of TABS) byId(name).hidden = name !== tab || (name === "live" && !corridor);
  byId("no-sites").hidden = tab !== "live" || Boolean(corridor);
  drawAlertList(view);
  if (tab === "history") drawHistory(view);
  else if (tab === "sites") drawSites(view);
  else if (corridor) drawLive();
}

function drawLive() {
  const { corridor, roads, sites, timeS } = view;
  show(
    byId("corridor"),
    roads.corridors.map((one) => option(one.id, one.name)),
  );
  if (byId("corridor").value !== corridor.id) byId("corridor").value = corridor.id;
  byId("reach").hidden = corridor.length_m <= Number(byId("reach").lastElementChild.value);
  const watching = corridor.pieces.some((piece) => sites.get(piece.site)?.watching);
  show(byId("corridor-time"), timeS > -Infinity && `${watching ? "" : "Last data "}${fullTime(timeS)}`);
  drawStrip(view);
  drawDiagram(view);
  drawMap(view);
}

function fail(what, error) {
  [failure, failedMs] = [[`${what}:`, `${error.message}.`], performance.now()];
}

async function attempt(what, action) {
  failure = null;
  await action.catch((error) => fail(what, error));
  actionCount++;
  await refresh();
}

const actions = {
  refresh,
  select(alert) {
    chosen.alert = alert;
    chosen.spot = alert ?? view.corridor?.pieces[0];
    return refresh();
  },
  async reveal(alert) {
    await actions.select(alert);
    withKey(byId("alerts-card"), alertId(alert))?.focus();
  },
  acknowledge: ({ site, key }) => attempt("Not acknowledged", post("acknowledge", { site, key })),
  close: ({ site, key }) => attempt("Not closed", post("close", { site, key })),
  mark(alert, verdict, kind) {
    // Its verdict may move it down the list, and it must stay unfolded there.
    chosen.alert = alert;
    attempt("Not marked", post("marks", { site: alert.site, key: alert.key, verdict, kind }));
  },
  mute: (mute) => attempt("Not muted", post("mute", mute)),
  unmute: ({ id }) => attempt("Not unmuted", post("unmute", { id })),
  download: (...file) => attempt("Not exported", download(...file)),
  offerMute(alert) {
    // A link without a place, or a site that has not described its roads, is in no corridor.
    const length_m = alert.position_m + MUTE_REACH_M[1];
    const alone = { name: alert.road, length_m, pieces: [{ ...alert, offset_m: 0, length_m, readings: [] }] };
    const corridor = view.roads.corridors.find((one) => pieceOf(one, alert)) ?? alone;
    const atM = pieceOf(corridor, alert).offset_m + alert.position_m;
    offerMute(corridor, [atM - MUTE_REACH_M[0], atM + MUTE_REACH_M[1]], actions.mute);
  },
};

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  byId("token").value = "";
  refresh();
});
byId("corridor").addEventListener("change", ({ target }) => {
  chosen.spot = view.roads.corridors.find((one) => one.id === target.value).pieces[0];
  refresh();
});
for (const id of ["reach", "span"]) byId(id).addEventListener("change", refresh);
byId("mute-stretch").addEventListener("click", () => offerMute(view.corridor, view.windowM, actions.mute));
onSearch(refresh);
addEventListener("hashchange", ({ oldURL }) => {
  const before = new URLSearchParams(new URL(oldURL).hash.slice(1));
  if (before.get("site") !== address().get("site")) chosen.spot = undefined;
  refresh();
});
addEventListener("resize", draw);
document.addEventListener("toggle", draw, true);
// Browsers may slow the timers of a hidden page down.
document.addEventListener("visibilitychange", refresh);
refresh();
