// One alert, in the list or in the history. The selected one shows its evidence, its life and its marks.

import { entry, html, pill, svg } from "./dom.js";
import { alertId, isOver, needsAttention, symbol, tone } from "./figures.js";
import * as words from "./words.js";

const STEPS = { new: "Opened", update: "Updated", end: "Ended" };

export function alertCard(alert, view) {
  const { actions } = view;
  const id = alertId(alert);
  const selected = id === view.selectedId;
  const button = (name, text, act, attributes = {}) => {
    // The second half of a double click would land on whichever alert has moved up.
    const onclick = (event) => event.detail > 1 || act();
    return html("button", { name, "data-key": `${name} ${id}`, onclick, ...attributes }, text);
  };
  const when =
    isOver(alert) || view.dated ? words.dayAndMinute(alert.since) : words.duration(alert.until - alert.since);
  return html(
    "article",
    { class: `alert ${tone(alert)}${needsAttention(alert) ? " new" : ""}`, "data-key": `card ${id}` },
    html(
      "button",
      {
        class: "top",
        "aria-expanded": selected,
        "data-key": id,
        onclick: () => actions.select(selected ? null : alert),
      },
      svg("svg", { viewBox: "-12 -12 24 24", width: 30, height: 30, "aria-hidden": true }, symbol(alert)),
      html("span", { class: "title" }, alert.title),
      html("span", { class: "quiet when" }, when),
      html("span", { class: "place" }, alert.place),
    ),
    html(
      "div",
      { class: "row tags" },
      tags(alert),
      needsAttention(alert) &&
        button("acknowledge", "Acknowledge", () => actions.acknowledge(alert), { class: "primary at-end" }),
    ),
    selected && details(alert, view, button),
  );
}

function tags(alert) {
  const over = isOver(alert);
  const kind = alert.corrected_kind ?? alert.kind;
  return [
    alert.phase === "unsure" && pill("Open when last heard", "warn"),
    alert.phase === "lapsed" && pill("End not heard"),
    alert.merged_into && pill("Joined another"),
    alert.roadworks && pill("In roadworks"),
    alert.quiet === "muted" && pill("Muted"),
    alert.doubted && !over && pill("Other traffic disagrees"),
    kind !== "unclassified" && pill((over ? words.PAST_KINDS : words.KINDS)[kind]),
    alert.verdict && pill(`Marked ${alert.verdict}`, alert.verdict === "right" ? "good" : "warn"),
    alert.acknowledged && !over && pill("Acknowledged", "good"),
  ];
}

function details(alert, { actions, messages }, button) {
  const over = isOver(alert);
  const facts = [
    ["Opened", words.clock(alert.since)],
    over && ["Lasted", words.duration(alert.until - alert.since)],
    alert.queue_length_m > 0 && [over ? "Longest queue" : "Queue", words.metres(alert.queue_length_m)],
    alert.lane !== null && ["Lane", words.lane(alert.lane)],
    alert.witnesses !== null && ["Rests on", words.counted(alert.witnesses, "vehicle")],
    alert.confidence !== null && [over ? "Top confidence" : "Confidence", alert.confidence.toFixed(2)],
    alert.acknowledged_s !== null && ["Acknowledged", words.clock(alert.acknowledged_s)],
  ];
  const detectors = alert.detectors.map(
    (name) => ({ micro: "vehicle messages", events: "vehicle events" })[name] ?? name,
  );
  const sources = [
    alert.id,
    detectors.length > 0 && `from ${detectors.join(", ")}`,
    alert.located && alert.links.length > 0 && `on link ${alert.links.join(", ")}`,
    alert.merged_into && `goes on as ${alert.merged_into}`,
  ];
  return html(
    "div",
    { class: "details" },
    html(
      "dl",
      {},
      facts.filter(Boolean).map(([name, value]) => entry(name, value)),
    ),
    alert.evidence && html("p", { class: "evidence" }, alert.evidence),
    alert.roadworks && html("p", { class: "roadworks" }, html("b", {}, "Roadworks: "), alert.roadworks),
    html("p", { class: "quiet" }, sources.filter(Boolean).join(" · ")),
    marking(alert, actions.mark, button, [
      !over && button("mute", "Mute…", () => actions.offerMute(alert), { class: "at-end" }),
      alert.phase === "unsure" && button("close", "Close it", () => actions.close(alert)),
    ]),
    messages && lifeCycle(messages),
  );
}

function marking(alert, mark, button, otherButtons) {
  const { verdict, kind, corrected_kind } = alert;
  const group = (title, ...buttons) =>
    html(
      "div",
      { class: "row", role: "group", "aria-label": title },
      html("span", { class: "quiet label" }, title),
      buttons,
    );
  // Pressing it again takes the mark away.
  const judge = (name) =>
    button(name, words.capital(name), () => mark(alert, verdict === name ? null : name, null), {
      "aria-pressed": verdict === name,
    });
  const classify = (name) =>
    button(name, words.KINDS[name], () => mark(alert, "right", name), {
      "aria-pressed": (corrected_kind ?? kind) === name,
    });
  return [
    group("Verdict", judge("right"), judge("wrong"), otherButtons),
    verdict === "right" && group("Effect", classify("precursor"), classify("transient")),
  ];
}

function lifeCycle(messages) {
  const step = (message, index) => {
    const before = messages[index - 1];
    const news = [
      message.cause !== before?.cause && message.cause?.replaceAll("_", " "),
      message.kind !== before?.kind && words.KINDS[message.kind]?.toLowerCase(),
      message.place !== before?.place && message.place,
      message.queue_length_m !== (before?.queue_length_m ?? 0) &&
        `queue ${words.metres(message.queue_length_m)}`,
    ];
    return html(
      "li",
      {},
      html("b", {}, `${words.clock(message.time)} ${STEPS[message.state]} `),
      news.filter(Boolean).join(" · "),
      message.state !== "update" && html("p", { class: "quiet" }, message.evidence),
    );
  };
  return html(
    "details",
    {},
    html("summary", {}, `Life cycle, ${words.counted(messages.length, "message")}`),
    html("ol", {}, messages.map(step)),
  );
}
