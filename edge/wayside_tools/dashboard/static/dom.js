// Building the page. A string only ever becomes a text node or an attribute's value, never markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const pill = (text, tone = "") => html("span", { class: `pill ${tone}` }, text);

export const entry = (name, value) => html("div", {}, html("dt", {}, name), html("dd", {}, value));

const present = (children) => children.flat(Infinity).filter(Boolean);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

// Elements that are unchanged stay, and with them the selected text and a click that has begun.
// The keyboard's focus goes to whatever now has the same data-focus.
export function show(container, ...children) {
  const focusKey = container.contains(document.activeElement) && document.activeElement.dataset.focus;
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const old = [...container.childNodes];
  fresh.forEach((child, index) => {
    if (!old[index]) container.append(child);
    else if (!old[index].isEqualNode(child)) old[index].replaceWith(child);
  });
  old.slice(fresh.length).forEach((child) => child.remove());
  if (focusKey) focusable(container, focusKey)?.focus({ preventScroll: true });
}

export const focusable = (container, key) =>
  [...container.querySelectorAll("[data-focus]")].find((element) => element.dataset.focus === key);
