// Requests to the dashboard. The token goes in a header and not a cookie, so no other site can have it sent.

import { html } from "./dom.js";

// After this the page stops believing what it shows.
const PATIENCE_MS = 5000;
const TOKEN_KEY = "wayside-token";

export class TokenNeeded extends Error {}

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) !== null;
// What a header cannot carry is in no token, so it only has to stay wrong.
export const setToken = (token) => sessionStorage.setItem(TOKEN_KEY, token.trim().replace(/[^ -~]/g, "?"));

async function request(path, options = {}) {
  const headers = { ...options.headers };
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`;
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const response = await fetch(`api/${path}`, { ...options, headers, signal }).catch(() => {
    throw new Error("the dashboard does not answer");
  });
  if (response.status === 401) throw new TokenNeeded(await response.text());
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const get = async (part, fields) => (await request(`${part}?${new URLSearchParams(fields)}`)).json();

export const sendMark = (mark) =>
  request("marks", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(mark),
  });

export async function download(file, site) {
  const response = await request(`${file}?${new URLSearchParams({ site })}`);
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: `${site}-${file}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}
