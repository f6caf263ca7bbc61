// Links to the page of a node, an owner or a feed.

import { h } from "./dom.js";
import { link } from "./route.js";

/**
 * @param {"node" | "owner" | "feed"} kind
 * @param {string} name
 * @returns {Element | string} only text for the row that holds what the table of usage had no room for
 */
export function named(kind, name) {
  return name === "(other)" ? name : h("a", { href: link(kind, { name }) }, name);
}
