// A sound and a notification for an alert that nobody has acknowledged.

import { byId, show } from "./dom.js";
import { CRITICAL, alertId, isMinor, needsAttention } from "./figures.js";

// Until it is acknowledged. A minor alert sounds only once.
const REPEAT_MS = 20_000;
const NOTE_S = 0.22;
const NOTES_HZ = { critical: [988, 740, 988, 740, 988, 740], other: [659, 880], lost: [440, 330] };
const SETTING = "wayside-sound";

const audio = new AudioContext();
const button = byId("sound");
// Each with its severity, so that one which turns out worse is announced again.
let announced = new Set();
let soundedMs = -Infinity;
let wasDeaf = false;

const isOn = () => localStorage.getItem(SETTING) !== "off";

// `deaf` means that no alert can reach the page, which an operator who is looking elsewhere must hear too.
export function raiseAlarm(alerts, deaf, reveal) {
  const waiting = alerts.filter(needsAttention);
  const name = (alert) => `${alertId(alert)} ${alert.severity}`;
  const fresh = waiting.filter((alert) => !announced.has(name(alert)));
  announced = new Set(waiting.map(name));
  fresh.slice(0, 3).forEach((alert) => notify(alert, reveal));
  const overdue = waiting.some((alert) => !isMinor(alert)) && performance.now() - soundedMs > REPEAT_MS;
  if (fresh.length || overdue) play(waiting[0].severity >= CRITICAL ? NOTES_HZ.critical : NOTES_HZ.other);
  else if (deaf && !wasDeaf) play(NOTES_HZ.lost);
  wasDeaf = deaf;
  drawButton();
}

function play(notesHz) {
  if (!isOn() || audio.state !== "running") return;
  soundedMs = performance.now();
  notesHz.forEach((frequency, index) => {
    const startS = audio.currentTime + index * NOTE_S;
    const [note, volume] = [new OscillatorNode(audio, { type: "triangle", frequency }), new GainNode(audio)];
    volume.gain.setValueAtTime(0.5, startS).exponentialRampToValueAtTime(0.01, startS + NOTE_S);
    note.connect(volume).connect(audio.destination);
    note.start(startS);
    note.stop(startS + NOTE_S);
  });
}

function notify(alert, reveal) {
  if (window.Notification?.permission !== "granted" || document.hasFocus()) return;
  try {
    new Notification(alert.title, { body: alert.place, tag: alertId(alert), icon: "icon.svg" }).onclick =
      () => {
        focus();
        reveal(alert);
      };
  } catch {
    // Phones show notifications only from a service worker.
  }
}

function drawButton() {
  const blocked = audio.state !== "running";
  button.hidden = false;
  button.classList.toggle("silent", !isOn() || blocked);
  show(button, !isOn() ? "Sound is off" : blocked ? "Click to allow sound" : "Sound is on");
}

button.onclick = async () => {
  const on = !isOn() || audio.state !== "running";
  localStorage.setItem(SETTING, on ? "on" : "off");
  if (window.Notification?.permission === "default") Notification.requestPermission();
  await audio.resume();
  play(NOTES_HZ.other);
  drawButton();
};
// Browsers keep a page silent until it has been clicked, anywhere.
addEventListener("click", () => audio.resume());
