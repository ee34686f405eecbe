// The tabs, and whether what the page shows can be believed: the nodes, the broker and the dashboard itself.

import { byId, html, pill, show } from "./dom.js";
import { needsAttention } from "./figures.js";
import { isBlind } from "./sites.js";
import { capital, counted, dayAndMinute, fewOf } from "./words.js";

const BLIND = "The state of the road is unknown, and alerts may be missed.";

export function drawHeader(view) {
  const { state, lost } = view;
  const blind = state.sites.filter(isBlind).length;
  const ailing = state.sites.filter((site) => isBlind(site) || site.status === "degraded").length;
  const waiting = state.alerts.filter(needsAttention).length;
  const tab = (name, badge) => {
    const href = `#${new URLSearchParams({ ...(name !== "live" && { view: name }), ...view.siteField })}`;
    return html(
      "a",
      { href, "aria-current": name === view.tab ? "page" : null, "data-key": name },
      capital(name),
      badge,
    );
  };
  show(
    byId("tabs"),
    tab("live", waiting > 0 && pill(String(waiting), "bad")),
    tab("history"),
    tab("sites", ailing > 0 && pill(String(ailing), "warn")),
  );
  show(
    byId("summary"),
    state.sites.length > 0 &&
      pill(
        `${state.sites.length - blind} of ${counted(state.sites.length, "site")} watching`,
        blind ? "warn" : "good",
      ),
    lost || state.broker_fault ? pill("Not connected", "bad") : pill("Broker connected", "good"),
  );
  const banner = ([tone, title, text]) =>
    html("p", { class: `banner ${tone}` }, html("b", {}, title), ` ${text}`);
  const banners = lost
    ? [["bad", "The dashboard does not answer.", `${BLIND} This page keeps trying.`]]
    : [view.failure && ["bad", ...view.failure], ...roadWarnings(view), ...ownWarnings(state)];
  show(byId("banners"), banners.filter(Boolean).map(banner));
  const { count, last } = state.skipped;
  show(
    byId("skipped"),
    count > 0 && `Skipped ${counted(count, "unusable message")}. The last was on ${last}.`,
  );
  document.title = `${waiting ? `(${waiting}) ${state.alerts[0].title} · ` : ""}Wayside`;
}

function roadWarnings({ state, corridor }) {
  const about = (tone, title, text, sites) =>
    sites.length > 0 && [tone, `${title} at ${fewOf(sites.map((site) => site.name))}.`, text];
  const withStatus = (status) => state.sites.filter((site) => site.status === status);
  // Any quiet road has no data at times, so only the corridor in view gets a banner for that.
  const inView = state.sites.filter((site) => corridor?.pieces.some((piece) => piece.site === site.name));
  const unfed = inView.filter((site) => ["up", "degraded"].includes(site.status) && !site.watching);
  return [
    state.broker_fault && ["bad", "No broker.", `${capital(state.broker_fault)}. ${BLIND}`],
    about("bad", "The node is down", BLIND, withStatus("down")),
    about("bad", "The node is silent", BLIND, withStatus("silent")),
    about("warn", "Waiting for the node", "It reports every 5 s.", withStatus("waiting")),
    about("warn", "No vehicle data", "The state of the road is unknown.", unfed),
  ];
}

function ownWarnings({ storage, webhook, roadworks }) {
  const inForce = ({ read_s }) =>
    read_s === null ? "None are known from it." : `Those read on ${dayAndMinute(read_s)} stay in force.`;
  return [
    storage.fault && ["bad", "The history is not being saved.", `The dashboard ${storage.fault}.`],
    storage.set_aside.length > 0 && [
      "warn",
      "A file was damaged.",
      `It has been kept as ${storage.set_aside.join(" and ")}.`,
    ],
    webhook?.fault && [
      "warn",
      "The webhook fails.",
      `${webhook.host} ${webhook.fault}. ${counted(webhook.waiting, "message")} will be sent when it recovers.`,
    ],
    webhook?.lost > 0 && [
      "bad",
      "The webhook has lost messages.",
      `${counted(webhook.lost, "message")} did not fit its queue.`,
    ],
    ...roadworks.map(
      (one) =>
        one.fault && ["warn", "Roadworks are not current.", `${one.name} ${one.fault}. ${inForce(one)}`],
    ),
  ];
}
