// The open alerts of all sites, in the dashboard's order of urgency. Below are the mutes and the latest ends.

import { alertCard } from "./alert_card.js";
import { byId, html, show } from "./dom.js";
import { alertId, isOver, needsAttention } from "./figures.js";
import { isBlind } from "./sites.js";
import { counted, duration } from "./words.js";

// More than a control room can work through. A flood must not freeze the page.
const MAX_LISTED = 200;
const RECENT = 4;

export function drawAlertList(view) {
  const { state, actions } = view;
  const waiting = state.alerts.filter(needsAttention).length;
  const unlisted = state.alerts.length - MAX_LISTED;
  show(
    byId("alert-count"),
    state.alerts.length > 0 && `${state.alerts.length} open`,
    waiting > 0 && `, ${waiting} new`,
  );
  show(
    byId("alerts"),
    state.alerts.slice(0, MAX_LISTED).map((alert) => alertCard(alert, view)),
    unlisted > 0 && html("p", { class: "empty" }, `And ${counted(unlisted, "less urgent alert")}.`),
    !state.alerts.length && html("p", { class: "empty" }, whyEmpty(state.sites)),
  );
  const muteRow = (mute) =>
    html(
      "div",
      { class: "mute", "data-key": mute.id },
      html(
        "p",
        {},
        mute.label,
        html("span", { class: "quiet" }, ` · ${duration(mute.until_s - state.now)} left`),
      ),
      html("button", { name: "unmute", onclick: () => actions.unmute(mute) }, "Unmute"),
    );
  show(byId("mutes"), state.mutes.length > 0 && html("h2", {}, "Muted"), state.mutes.map(muteRow));
  const open = new Set(state.alerts.map(alertId));
  const over = (view.tab === "history" ? [] : (view.recent?.alerts ?? [])).filter(
    (alert) => isOver(alert) && !open.has(alertId(alert)),
  );
  const recent = over.filter((alert, index) => index < RECENT || alertId(alert) === view.selectedId);
  show(
    byId("recent"),
    recent.length > 0 && html("h2", {}, "Over"),
    recent.map((alert) => alertCard(alert, view)),
  );
}

// An empty list must not pass for a clear road.
function whyEmpty(sites) {
  if (sites.some((site) => site.stretches.some((stretch) => stretch[3] === "anomaly"))) {
    return "A road shows an incident whose alert has not been heard. It comes with its next update.";
  }
  const blind = sites.filter(isBlind).length;
  return blind
    ? `No alert has been heard, but ${counted(blind, "site")} cannot see the road.`
    : "No alert is open.";
}
