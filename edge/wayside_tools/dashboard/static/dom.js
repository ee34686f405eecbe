// Building the page. A string only ever becomes a text node or an attribute's value, never markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const pill = (text, tone = "") => html("span", { class: `pill ${tone}` }, text);

export const entry = (name, value) => html("div", {}, html("dt", {}, name), html("dd", {}, value));

export const option = (value, text) => html("option", { value }, text);

const EVENTS = ["onclick", "onkeydown"];

const present = (children) => children.flat(Infinity).filter(Boolean);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (EVENTS.includes(name)) element[name] = value;
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

// Changes only what differs, so that selected text, an open menu and a click that has begun all survive.
// An element is never reused for another data-key, and the focus follows its key when the order changes.
export function show(container, ...children) {
  const focusKey = container.contains(document.activeElement) && document.activeElement.dataset.key;
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  updateChildren(container, fresh);
  if (focusKey) withKey(container, focusKey)?.focus({ preventScroll: true });
}

export const withKey = (container, key) => container.querySelector(`[data-key="${CSS.escape(key)}"]`);

function updateChildren(parent, fresh) {
  const old = [...parent.childNodes];
  fresh.forEach((child, index) => (old[index] ? update(old[index], child) : parent.append(child)));
  old.slice(fresh.length).forEach((child) => child.remove());
}

function update(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.dataset?.key !== fresh.dataset?.key)
    return old.replaceWith(fresh);
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  // Whether a <details> is open is the reader's choice.
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of EVENTS) if (old[name] !== fresh[name]) old[name] = fresh[name];
  updateChildren(old, [...fresh.childNodes]);
}
