// Delivery: the backlog of each destination across the nodes, and what waits for an operator.

import { discard, redirect, retry, retryAll, setAside, setPaused } from "../actions/delivery.js";
import { h } from "../lib/dom.js";
import { bytes, count, plural, sum } from "../lib/format.js";
import { named } from "../lib/links.js";
import { pageOf, pager, table } from "../lib/table.js";
import { badge, button, card, detail, empty, missing, when } from "../lib/widgets.js";

const COLUMNS = [
  { title: "Destination", cell: (d) => [h("strong", {}, d.name), distinct(d.parts.map((p) => p.address)).map((a) => detail(a))] },
  { title: "State", kind: "wide", cell: states },
  { title: "Backlog", kind: "number", cell: (d) => amount(d.backlogItems, d.backlogBytes) },
  { title: "Oldest", cell: (d) => when(d.oldest, "none") },
  { title: "Set aside", kind: "number", cell: (d) => amount(d.failedItems, d.failedBytes) },
  { title: "Delivered", kind: "number", cell: (d) => amount(d.deliveredItems, d.deliveredBytes) },
  { title: "Last delivery", cell: (d) => when(d.lastDelivery, "none") },
];

/** @type {import("../shell.js").View} */
export const destinations = {
  path: "destinations",
  title: "Destinations",
  load: (get) => get("destinations"),
  render: (list, context) => [
    missing(list.unreachable),
    card("Destinations", null, list.destinations.length > 0
      ? destinationTable(list.destinations, context)
      : empty("No destination is set up.")),
    list.heldTotal > 0 && card("Held", detail("Still being retried"),
      table("Held", failureColumns(list, context), list.held, (f) => [f.node, f.id]),
      list.heldTotal > list.held.length && more(list.heldTotal)),
    setAsideCard(list, context),
  ],
};

/**
 * @param {any[]} parts the API's Destinations
 * @param {import("../shell.js").Context} context
 * @returns {Element} one row for each name
 */
export function destinationTable(parts, context) {
  const rows = distinct(parts.map((p) => p.name)).sort().map((name) => merge(parts.filter((p) => p.name === name)));
  return table("Destinations", [...COLUMNS, context.mayWrite && pausing(context)], rows, (d) => d.name);
}

/**
 * @template T
 * @param {T[]} values
 * @returns {T[]} each that is set, once
 */
function distinct(values) {
  return [...new Set(values.filter(Boolean))];
}

/**
 * @param {any[]} parts one destination on each node
 * @returns {any}
 */
function merge(parts) {
  const times = (name) => distinct(parts.map((p) => p[name])).sort((a, b) => Date.parse(a) - Date.parse(b));
  const totals = ["backlogItems", "backlogBytes", "failedItems", "failedBytes", "deliveredItems", "deliveredBytes"].map((name) => [name, sum(parts, (p) => p[name])]);
  return {
    ...Object.fromEntries(totals), parts, name: parts[0].name, oldest: times("oldest")[0], lastDelivery: times("lastDelivery").at(-1),
    paused: parts.some((p) => p.paused), removed: parts.every((p) => p.removed),
  };
}

/**
 * @param {number} items
 * @param {number} size
 * @returns {import("../lib/dom.js").Child}
 */
function amount(items, size) {
  return [plural(items, "item"), items > 0 && detail(bytes(size))];
}

/**
 * @param {any} d the API's Destination
 * @returns {[import("../lib/widgets.js").Tone, string]}
 */
function stateOf(d) {
  if (d.removed) return ["warn", "no longer in the settings"];
  if (d.paused) return ["warn", "paused"];
  if (d.lastError) return ["bad", "failing"];
  return d.failedItems > 0 ? ["warn", "has data set aside"] : ["good", "delivering"];
}

/**
 * @param {{parts: any[]}} destination
 * @returns {import("../lib/dom.js").Child} each state that it is in, with the nodes
 */
function states({ parts }) {
  return distinct(parts.map((p) => stateOf(p)[1])).map((text) => {
    const alike = parts.filter((p) => stateOf(p)[1] === text);
    const { lastError, nextRetry } = alike[0];
    const held = sum(alike, (p) => p.heldItems);
    return h("div", {}, badge(stateOf(alike[0])[0], text), " ",
      h("span", { class: "detail" }, "on ", alike.map((p, i) => [i > 0 && ", ", named("node", p.node)])),
      text === "failing" && [detail(lastError), held > 0 && detail(`${plural(held, "item")} held`), nextRetry && detail("Next try ", when(nextRetry))]);
  });
}

/**
 * @param {import("../shell.js").Context} context
 * @returns {object} a column
 */
function pausing({ refresh }) {
  return {
    title: "Actions", kind: "actions",
    cell: (d) => !d.removed && button(d.paused ? "Resume" : "Pause", () => setPaused(d.name, !d.paused, refresh), { "data-key": d.paused ? "resume" : "pause" }),
  };
}

/**
 * @param {any} list the API's DestinationList
 * @param {import("../shell.js").Context} context
 * @returns {object[]}
 */
function failureColumns(list, { mayWrite, refresh }) {
  const others = (f) => list.destinations.filter((d) => d.node === f.node && d.name !== f.destination && !d.removed).map((d) => d.name);
  const action = (text, f, act) => button(text, act, { "aria-label": `${text} ${f.id}`, "data-key": text.toLowerCase() });
  return [
    { title: "Cause", kind: "wide", cell: (f) => [h("strong", {}, f.message), detail(f.id)] },
    { title: "Feed", cell: (f) => [f.feed && named("feed", f.feed), detail(f.type)] },
    { title: "Destination", cell: (f) => [f.destination || "damaged spool", detail(`on ${f.node}`)] },
    { title: "Size", kind: "number", cell: (f) => amount(f.items, f.bytes) },
    { title: "Since", cell: (f) => when(f.time) },
    mayWrite && {
      title: "Actions", kind: "actions",
      cell: (f) => !f.damaged && [
        action("Retry", f, () => retry(f, refresh)),
        f.held && action("Set aside", f, () => setAside(f, refresh)),
        others(f).length > 0 && action("Redirect", f, () => redirect(f, others(f), refresh)),
        action("Discard", f, () => discard(f, refresh)),
      ],
    },
  ];
}

/**
 * @param {number} total
 * @returns {Element}
 */
function more(total) {
  return empty(`These are the latest of ${count(total)}. `, h("code", {}, "feedgate failed list"), " lists all.");
}

/**
 * @param {any} list the API's DestinationList
 * @param {import("../shell.js").Context} context
 * @returns {Element}
 */
function setAsideCard(list, context) {
  const { setAside: listed, setAsideTotal } = list;
  if (listed.length === 0) return card("Set aside", null, empty("Nothing is set aside."));
  const { offset, limit } = pageOf(context.params);
  const nodes = [...new Set(listed.filter((f) => !f.damaged).map((f) => f.node))];
  return card("Set aside", context.mayWrite && nodes.length > 0 && button("Retry all", () => retryAll(nodes, context.refresh)),
    table("Set aside", failureColumns(list, context), listed.slice(offset, offset + limit), (f) => [f.node, f.id]),
    pager(listed.length, context.params),
    setAsideTotal > listed.length && more(setAsideTotal));
}
