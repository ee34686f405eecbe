// Asks for a stretch of a corridor and a time, and cuts the stretch at the sites' ends.

import { placeText } from "./corridor.js";
import { byId, option, show } from "./dom.js";
import { multiples } from "./figures.js";

const STEP_M = 100;
// A corridor of over 200 km gets coarser steps.
const MAX_CHOICES = 2000;

const form = byId("mute-form");
const { elements } = form;
elements.cancel.onclick = () => byId("mute-dialog").close();

export function offerMute(corridor, [fromM, toM], send) {
  const stepM = STEP_M * Math.max(Math.ceil(corridor.length_m / STEP_M / MAX_CHOICES), 1);
  const positionsM = [...multiples(0, corridor.length_m - stepM / 2, stepM), corridor.length_m];
  const choices = () => positionsM.map((atM) => option(atM, placeText(corridor, atM)));
  form.reset();
  show(byId("mute-title"), `Mute ${corridor.name}`);
  show(elements.from, choices());
  show(elements.to, choices());
  elements.from.value = positionsM.findLast((atM) => atM <= fromM) ?? 0;
  elements.to.value = positionsM.find((atM) => atM >= toM) ?? corridor.length_m;
  form.onsubmit = () => {
    const [startM, endM] = [elements.from, elements.to].map((one) => Number(one.value)).sort((a, b) => a - b);
    const stretches = corridor.pieces
      .filter((piece) => piece.offset_m <= endM && piece.offset_m + piece.length_m >= startM)
      .map((piece) => [
        piece.site,
        piece.road,
        Math.floor(startM - piece.offset_m),
        Math.ceil(endM - piece.offset_m),
      ]);
    const where = `${corridor.name}, ${placeText(corridor, startM)} to ${placeText(corridor, endM)}`;
    const reason = elements.reason.value.trim();
    send({
      stretches,
      label: reason ? `${where}: ${reason}` : where,
      minutes: Number(elements.minutes.value),
    });
  };
  byId("mute-dialog").showModal();
}
