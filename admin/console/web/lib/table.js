// Tables show one page at a time, however long the list is.

import { h } from "./dom.js";
import { count } from "./format.js";
import { linkHere } from "./route.js";

const PAGE_SIZE = 50;

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title also labels the cell where a narrow screen stacks the row
 * @property {(row: Row) => import("./dom.js").Child} cell
 * @property {"number" | "wide" | "actions" | "timeline"} [kind]
 * @property {boolean} [minor] a narrow screen leaves it out of a compact table
 * @property {() => Node} [head] shown in place of the title
 */

/**
 * @template Row
 * @param {string} label
 * @param {(Column<Row> | false)[]} columns
 * @param {Row[]} rows
 * @param {(row: Row) => any} key what tells a row from the others, from one poll to the next
 * @param {boolean} [compact] each row takes one line, or two on a narrow screen
 * @returns {Element}
 */
export function table(label, columns, rows, key, compact = false) {
  const shown = columns.filter(Boolean);
  const head = (c) => h("th", { scope: "col", class: c.kind }, c.head?.() ?? h("span", { class: c.kind === "actions" && "unseen" }, c.title));
  const cell = (c, row) => h("td", { class: [c.kind, c.minor && "minor"].filter(Boolean).join(" ") || false, "data-label": c.title }, c.cell(row));
  return h("div", { class: "scroll", "data-key": label },
    h("table", { "aria-label": label, class: compact && "compact" },
      h("thead", {}, h("tr", {}, shown.map(head))),
      h("tbody", {}, rows.map((row) => h("tr", { "data-key": JSON.stringify(key(row)) }, shown.map((c) => cell(c, row)))))));
}

/**
 * @param {string} title
 * @param {string} order the value of the sort parameter
 * @param {string} current the order in use
 * @returns {{title: string, head: () => Element}} the part of a column that lets its head sort the list
 */
export function sortable(title, order, current) {
  return { title, head: () => h("a", { href: linkHere({ sort: order }), "aria-label": `Sort by ${title}`, "aria-current": order === current && "true" }, title) };
}

/**
 * @param {Record<string, string>} params
 * @returns {{offset: number, limit: number}} the page that the address asks for
 */
export function pageOf(params) {
  return { offset: /^\d{1,9}$/.test(params.offset) ? Number(params.offset) : 0, limit: PAGE_SIZE };
}

/**
 * @param {number} total
 * @param {Record<string, string>} params
 * @returns {Element | false} where this page is in the list, and the way to its neighbours
 */
export function pager(total, params) {
  const { offset, limit } = pageOf(params);
  if (total <= limit && offset === 0) return false;
  const step = (text, to, possible) =>
    h("a", { class: "button", "data-key": text, href: possible && linkHere({ offset: to || "" }), "aria-disabled": !possible && "true" }, text);
  const place = offset < total ? `${count(offset + 1)}–${count(Math.min(offset + limit, total))}` : "Past the end";
  return h("nav", { class: "pager", "aria-label": "Pages" },
    h("span", { class: "detail" }, `${place} of ${count(total)}`),
    step("Previous", Math.max(0, Math.min(offset, total) - limit), offset > 0),
    step("Next", offset + limit, offset + limit < total));
}
