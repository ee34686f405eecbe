// The alert list: each alert's evidence and life, the operator's marks, and their export.

import { byId, entry, focusable, html, pill, show } from "./dom.js";
import * as words from "./words.js";

const PHASES = {
  open: ["Open", "bad"],
  unsure: ["Open when last heard", "warn"],
  lapsed: ["Over, end not heard", ""],
  ended: ["Ended", ""],
};
const STATES = { new: "Opened", update: "Updated", end: "Ended" };
const KINDS = {
  unclassified: "The node has yet to tell whether it causes a queue",
  transient: "It causes no lasting queue",
  precursor: "It causes a queue",
};
// The keys of the alerts whose life cycle is unfolded.
const unfolded = new Set();
// Those that were unmarked since "Unmarked only" was ticked. They stay, so that a slip can be undone.
const inReview = new Set();

export function focusAlert(key) {
  focusable(byId("alerts"), key)?.focus();
}

// `actions` has mark(key, verdict, kind) and download(file).
export function drawAlerts(site, listing, lasting, actions) {
  const { alerts } = listing;
  const keys = new Set(alerts.map((alert) => alert.key));
  for (const set of [unfolded, inReview]) for (const key of set) if (!keys.has(key)) set.delete(key);
  const unmarked = alerts.filter((alert) => !alert.verdict);
  const reviewing = byId("only-unmarked").checked;
  if (reviewing) for (const alert of unmarked) inReview.add(alert.key);
  else inReview.clear();
  const shown = alerts.filter((alert) => !reviewing || inReview.has(alert.key));
  const open = alerts.filter((alert) => !words.isOver(alert));
  const unheard = !open.length && site.segments.some((segment) => segment.state === "anomaly");
  show(byId("alert-count"), alerts.length > 0 && `${open.length} open, ${alerts.length - open.length} over`);
  show(
    byId("alerts"),
    shown.map((alert) => card(alert, site.time, actions.mark)),
    unheard &&
      html(
        "p",
        {},
        "The road shows an anomaly whose alert has not been heard. It comes with its next update.",
      ),
    !unheard &&
      !shown.length &&
      html("p", {}, alerts.length ? "Every alert is marked." : "No alert has been heard."),
  );
  drawExports(listing, unmarked.length, lasting, actions.download);
}

function card(alert, siteTimeS, mark) {
  const untilS = alert.phase === "open" ? Math.max(alert.until, siteTimeS ?? 0) : alert.until;
  const over = words.isOver(alert);
  const detectors = alert.detectors.map((name) => (name === "micro" ? "vehicle messages" : name));
  const facts = [
    ["Opened", words.dayAndClock(alert.since)],
    [over ? "Lasted" : "Open for", words.duration(untilS - alert.since)],
    ["Kind", html("span", { title: KINDS[alert.kind] }, words.capital(alert.kind))],
    alert.queue_length_m > 0 && [over ? "Longest queue" : "Queue", words.metres(alert.queue_length_m)],
    alert.confidence !== null && [over ? "Top confidence" : "Confidence", alert.confidence.toFixed(2)],
  ];
  const sources = [
    alert.id,
    detectors.length > 0 && `from ${detectors.join(", ")}`,
    alert.located && alert.links.length > 0 && `on link ${alert.links.join(", ")}`,
  ];
  return html(
    "article",
    { class: over ? "alert over" : "alert", tabindex: -1, "data-focus": alert.key },
    html(
      "div",
      { class: "row" },
      html("h3", {}, `${words.alertNumber(alert)} ${words.alertTitle(alert)}`),
      pill(...PHASES[alert.phase]),
    ),
    html("p", { class: "place" }, words.alertPlace(alert)),
    html(
      "dl",
      {},
      facts.filter(Boolean).map(([name, value]) => entry(name, value)),
    ),
    alert.evidence && html("p", { class: "evidence" }, alert.evidence),
    html("p", { class: "quiet" }, sources.filter(Boolean).join(" · ")),
    marking(alert, mark),
    lifeCycle(alert),
  );
}

function lifeCycle({ key, messages }) {
  const toggle = (event) => (event.target.open ? unfolded.add(key) : unfolded.delete(key));
  const step = (message, index) => {
    const before = messages[index - 1];
    const news = [
      message.kind !== (before?.kind ?? "unclassified") && `classified as ${message.kind}`,
      message.lat !== null &&
        message.position_m !== before?.position_m &&
        `at ${words.metres(message.position_m)}`,
      message.queue_length_m !== (before?.queue_length_m ?? 0) &&
        `queue ${words.metres(message.queue_length_m)}`,
    ];
    return html(
      "li",
      {},
      html("b", {}, `${words.clock(message.time)} ${STATES[message.state]} `),
      news.filter(Boolean).join(", "),
      message.state !== "update" && html("p", { class: "quiet" }, message.evidence),
    );
  };
  return html(
    "details",
    { open: unfolded.has(key) ? "" : null, toggle },
    html(
      "summary",
      { "data-focus": `life ${key}` },
      `Life cycle, ${words.counted(messages.length, "message")}`,
    ),
    html("ol", {}, messages.map(step)),
  );
}

function marking({ key, verdict, kind, corrected_kind }, mark) {
  const button = (name, pressed, click) =>
    html(
      "button",
      { name, "aria-pressed": pressed, "data-focus": `${name} ${key}`, click },
      words.capital(name),
    );
  const group = (title, ...buttons) =>
    html(
      "div",
      { class: "row", role: "group", "aria-label": title },
      html("span", { class: "quiet label" }, title),
      buttons,
    );
  const undo = () => {
    // This button is about to go, and must not take the keyboard's place with it.
    focusable(byId("alerts"), `${verdict} ${key}`).focus();
    mark(key, null, null);
  };
  const judge = (name) => button(name, verdict === name, () => verdict !== name && mark(key, name, null));
  const classify = (name) => button(name, (corrected_kind ?? kind) === name, () => mark(key, "right", name));
  return [
    group(
      "Verdict",
      judge("right"),
      judge("wrong"),
      verdict && html("button", { name: "undo", class: "undo", click: undo }, "Undo"),
    ),
    verdict === "right" && group("It was", classify("transient"), classify("precursor")),
  ];
}

function drawExports({ road_events, link_events }, unmarked, lasting, download) {
  const button = (file, text) =>
    html("button", { name: file, "data-focus": file, click: () => download(file) }, text);
  const notes = [
    "Right alerts become events for training. Wrong ones are left out, and count as normal traffic.",
    unmarked > 0 && `So ${unmarked === 1 ? "does the one" : `do the ${unmarked}`} still unmarked.`,
    !lasting && "Without --state-dir, marks are lost when the dashboard stops.",
  ];
  show(
    byId("exports"),
    html(
      "div",
      { class: "row" },
      button("events.csv", `Export ${words.counted(road_events, "event")}`),
      link_events > 0 && button("link-events.csv", `Export ${words.counted(link_events, "link event")}`),
    ),
    html("p", { class: "quiet" }, notes.filter(Boolean).join(" ")),
  );
}
