// Requests to the dashboard. The token goes in a header and not a cookie, so no other site can have it sent.

import { html } from "./dom.js";

// After this the page stops believing what it shows.
const PATIENCE_MS = 5000;
const EXPORT_PATIENCE_MS = 300_000;
const TOKEN_KEY = "wayside-token";

export class TokenNeeded extends Error {}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
// What a header cannot carry is in no token, so it only has to stay wrong.
export const setToken = (token) => sessionStorage.setItem(TOKEN_KEY, token.trim().replace(/[^ -~]/g, "?"));

async function request(path, options = {}, patienceMs = PATIENCE_MS) {
  const headers = { ...options.headers };
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`;
  const signal = AbortSignal.timeout(patienceMs);
  const response = await fetch(`api/${path}`, { ...options, headers, signal }).catch(() => {
    throw new Error("the dashboard does not answer");
  });
  if (response.status === 401) throw new TokenNeeded(await response.text());
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const get = async (part, fields) => (await request(`${part}?${new URLSearchParams(fields)}`)).json();

export const post = (action, body) =>
  request(action, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });

export async function download(file, fields, name) {
  const response = await request(`${file}?${new URLSearchParams(fields)}`, {}, EXPORT_PATIENCE_MS);
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}
