// Builds and updates the page. Text only ever becomes text nodes and attribute values, never markup.

/** @typedef {Node | string | number | false | null | undefined | Child[]} Child */

const HANDLERS = ["onclick", "oninput", "onsubmit"];
// Controls, and the marks that hide or reorder the text around them.
const UNSEEN = /[\0-\x08\x0b-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]/g;

/**
 * Makes an HTML element. Attributes that are false or undefined are left out.
 * @param {string} tag
 * @param {Record<string, any>} [attributes]
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * Makes an SVG element, as h does.
 * @param {string} tag
 * @param {Record<string, any>} [attributes]
 * @param {...Child} children
 * @returns {SVGElement}
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Record<string, any>} attributes
 * @param {Child[]} children
 * @returns {E}
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodesOf(children));
  return element;
}

/**
 * @param {Child} children
 * @returns {Node[]}
 */
function nodesOf(children) {
  const spell = (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return [children].flat(Infinity)
    .filter((child) => child !== false && child != null && child !== "")
    .map((child) => (child instanceof Node ? child : new Text(String(child).replace(UNSEEN, spell))));
}

/**
 * Makes parent hold children, keeping the nodes that it has wherever it can, and with them focus, selection and
 * scrolling. An element with data-key is only ever reused for the same key, so a focused button keeps its meaning.
 * @param {Element} parent
 * @param {Child} children
 */
export function patch(parent, children) {
  reconcile(parent, nodesOf(children));
}

/**
 * @param {Element} parent
 * @param {Node[]} nodes
 */
function reconcile(parent, nodes) {
  const [present, wanted] = [byKey(parent.childNodes), byKey(nodes)];
  for (const [key, node] of present) {
    if (!wanted.has(key)) node.remove();
  }
  let place = parent.firstChild;
  for (const [key, node] of wanted) {
    const kept = present.get(key);
    if (kept) update(kept, node);
    if (kept?.contains(document.activeElement)) place = kept; // moving it would drop the focus, so the others move
    if (kept && kept === place) place = place.nextSibling;
    else parent.insertBefore(kept ?? node, place);
  }
}

/**
 * @param {Iterable<Node>} nodes
 * @returns {Map<string, Node>} in order, by kind, data-key and place among those alike
 */
function byKey(nodes) {
  const [keyed, seen] = [new Map(), new Map()];
  for (const node of nodes) {
    const kind = `${node.nodeName} ${node.dataset?.key ?? ""}`;
    seen.set(kind, (seen.get(kind) ?? 0) + 1);
    keyed.set(`${seen.get(kind)} ${kind}`, node);
  }
  return keyed;
}

/**
 * @param {Node} node
 * @param {Node} model
 */
function update(node, model) {
  if (node instanceof Text) {
    if (node.data !== model.data) node.data = model.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!model.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  for (const name of HANDLERS) node[name] = model[name];
  reconcile(node, [...model.childNodes]);
}
