// The small parts that views share.

import { h, svg } from "./dom.js";
import { moment, relative } from "./format.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {"good" | "warn" | "bad" | "wait" | "none"} Tone */

const RING = "M8 1.5a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13z";
// Each tone has a shape as well as a colour.
const SHAPES = {
  good: `${RING}M5.2 8.2l2 2 3.6-4.2`,
  warn: "M8 2l6.5 12h-13zM8 6.5v3M8 11.7v.1",
  bad: "M2 2h12v12H2zM5.5 5.5l5 5M10.5 5.5l-5 5",
  wait: `${RING}M8 4.5V8l2.5 1.5`,
  none: "M4 8h8",
};

/**
 * @param {Tone} tone
 * @returns {Element}
 */
function icon(tone) {
  return svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: SHAPES[tone] }));
}

/**
 * @param {Tone} tone
 * @param {Child} text
 * @returns {Element} a state, as a shape and in words
 */
export function badge(tone, text) {
  return h("span", { class: `badge ${tone}` }, icon(tone), h("span", {}, text));
}

/**
 * @param {Tone} tone
 * @param {...Child} content
 * @returns {Element}
 */
export function notice(tone, ...content) {
  return h("div", { class: `notice ${tone}` }, icon(tone), h("div", {}, content));
}

/**
 * @param {{node: string, error: string}[]} nodes
 * @returns {Element[]} a warning that their part of a reply is missing
 */
export function missing(nodes) {
  return nodes.map(({ node, error }) => notice("warn", `${node} did not answer, so its part is missing here: ${error}`));
}

/** @returns {Element} */
export function brand() {
  return h("span", { class: "brand" }, h("img", { src: "console/icon.svg", alt: "", width: 24, height: 24 }), "feedgate");
}

/**
 * @param {string} title
 * @param {Child} aside shown beside the title
 * @param {...Child} content
 * @returns {Element}
 */
export function card(title, aside, ...content) {
  return h("section", { class: "card", "data-key": title }, h("div", { class: "heading" }, h("h2", {}, title), aside), content);
}

/**
 * @param {...Child} content
 * @returns {Element} what stands in for a list with nothing in it
 */
export function empty(...content) {
  return h("p", { class: "empty" }, content);
}

/**
 * @param {...Child} content
 * @returns {Element} a quieter line under another
 */
export function detail(...content) {
  return h("div", { class: "detail" }, content);
}

/**
 * @param {string} text
 * @param {(event: Event) => void} onclick
 * @param {Record<string, any>} [attributes]
 * @returns {Element}
 */
export function button(text, onclick, attributes) {
  return h("button", { type: "button", onclick, ...attributes }, text);
}

/**
 * @param {string | undefined} time
 * @param {string} [absent]
 * @returns {Element}
 */
export function when(time, absent = "never") {
  return time ? h("time", { datetime: time, title: moment(time) }, relative(time)) : h("span", { class: "detail" }, absent);
}

/**
 * @param {string} label
 * @param {Element} control
 * @param {string} [hint]
 * @returns {Element}
 */
export function field(label, control, hint) {
  return h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));
}

/**
 * @param {string} name
 * @param {Record<string, any>} [attributes]
 * @returns {HTMLInputElement} one that the browser neither remembers nor corrects
 */
export function input(name, attributes) {
  return h("input", { name, autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

/**
 * @param {string} name
 * @param {[value: string, text: string][]} choices
 * @returns {HTMLSelectElement}
 */
export function select(name, choices) {
  return h("select", { name }, choices.map(([value, text]) => h("option", { value }, text)));
}

/**
 * @param {[name: string, value: Child][]} pairs
 * @returns {Element} those that have a value
 */
export function facts(pairs) {
  return h("dl", {}, pairs.filter(([, value]) => value).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/**
 * @param {string[]} lines
 * @param {number} most
 * @returns {string[]} the first few, and how many more there are
 */
export function abridge(lines, most) {
  return lines.length > most ? [...lines.slice(0, most), `and ${lines.length - most} more`] : lines;
}
