// Building the page from nodes and text. Nothing is ever parsed as HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Sets an element's text, and hides it if there is none. Screen readers repeat every change.
export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).hidden = !text;
}

// The server names the pasted text as it would a file: "text:3: ..." is about its third line.
export function sentence(message) {
  const plain = message.replace(/^text:(?:(\d+):)? /, (_, line) => (line ? `line ${line}: ` : ""));
  return plain[0].toUpperCase() + plain.slice(1);
}

export const number = (value) => value.toLocaleString("en-US");

export const counted = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;

export const clipped = (text, length) =>
  text.length > length ? `${text.slice(0, length - 1)}…` : text;

export function listed(names) {
  const rest = names.length > 5 ? ` and ${number(names.length - 5)} more` : "";
  return names.slice(0, 5).map((name) => clipped(name, 40)).join(", ") + rest;
}

// A name from a user, cut to a length that a page can bear, and isolated in its writing direction.
export const named = (className, name) => element("bdi", className, clipped(name, 200));
