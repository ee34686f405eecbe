// Searching past alerts, and exporting them.

import { alertCard } from "./alert_card.js";
import { byId, html, option, show } from "./dom.js";
import { counted } from "./words.js";

const form = byId("search");
let page = 1;

// The form as a query. Its days are those of the browser's zone.
export function searchFields() {
  const fields = Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim()));
  if (fields.from) fields.from = new Date(`${fields.from}T00:00`).toISOString();
  if (fields.to) fields.to = new Date(`${fields.to}T23:59:59.999`).toISOString();
  return { ...fields, page };
}

export function onSearch(refresh) {
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", () => {
    page = 1;
    refresh();
  });
}

export function drawHistory(view) {
  const { found, state, actions } = view;
  if (!found) return;
  const { site, ...fields } = searchFields();
  show(
    form.elements.site,
    option("", "All sites"),
    found.sites.map((name) => option(name, name)),
  );
  form.elements.site.value = site ?? "";
  show(
    byId("found"),
    found.alerts.map((alert) => alertCard(alert, { ...view, dated: true, selectedId: view.chosenId })),
    !found.alerts.length && html("p", { class: "empty" }, "No alert matches."),
  );
  const turn = (text, by, possible) => {
    const onclick = () => {
      page += by;
      byId("found").scrollTop = 0;
      actions.refresh();
    };
    return html("button", { onclick, disabled: possible ? null : "", "data-key": text }, text);
  };
  const save = (file, text, query) => {
    const onclick = () => actions.download(file, query, site ? `${site}-${file}` : file);
    return html("button", { name: file, "data-key": file, onclick }, text);
  };
  const { lasting, keep_days } = state.storage;
  const notes = [
    lasting
      ? `Alerts are kept for ${counted(keep_days, "day")}, and marked ones for good.`
      : "Without --state-dir, the history is lost when the dashboard stops.",
    site
      ? "Training takes right alerts for events, and all else for normal traffic."
      : "Choose a site to export for training.",
    found.unmarked > 0 && `${counted(found.unmarked, "alert")} of this site still unmarked.`,
  ];
  show(
    byId("exports"),
    html(
      "div",
      { class: "row" },
      save("history.csv", "Export this search", site ? { site, ...fields } : fields),
      site && save("events.csv", `Export ${counted(found.road_events ?? 0, "event")} for training`, { site }),
      site &&
        found.link_events > 0 &&
        save("link-events.csv", `Export ${counted(found.link_events, "link event")}`, { site }),
      html("span", { class: "quiet at-end" }, `Page ${page}`),
      turn("Newer", -1, page > 1),
      turn("Older", 1, found.more),
    ),
    html("p", { class: "quiet" }, notes.filter(Boolean).join(" ")),
  );
}
