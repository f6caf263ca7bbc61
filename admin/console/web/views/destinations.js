// Delivery: the backlog of each destination on each node, and what waits for an operator.

import { discard, retry, retryAll } from "../actions/delivery.js";
import { h } from "../lib/dom.js";
import { bytes, count, plural } from "../lib/format.js";
import { pageOf, pager, table } from "../lib/table.js";
import { badge, button, card, detail, empty, missing, when } from "../lib/widgets.js";

const COLUMNS = [
  { title: "Destination", cell: (d) => [h("strong", {}, d.name), detail(`on ${d.node}`)] },
  { title: "State", kind: "wide", cell: state },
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
      ? table("Destinations", COLUMNS, list.destinations.toSorted((a, b) => a.name.localeCompare(b.name)), (d) => [d.name, d.node])
      : empty("No destination is set up.")),
    setAside(list, context),
  ],
};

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
 * @returns {import("../lib/dom.js").Child}
 */
function state(d) {
  if (d.removed) return badge("warn", "no longer in the settings");
  if (!d.lastError) return d.failedItems > 0 ? badge("warn", "has data set aside") : badge("good", d.backlogItems > 0 ? "delivering" : "up to date");
  return [
    badge("bad", "failing"),
    detail(d.lastError),
    d.heldFeeds > 0 && detail(`${plural(d.heldItems, "item")} of ${plural(d.heldFeeds, "feed")} held`),
    d.nextRetry && detail("Next try ", when(d.nextRetry)),
  ];
}

/**
 * @param {any} list the API's DestinationList
 * @param {import("../shell.js").Context} context
 * @returns {Element}
 */
function setAside({ setAside: listed, setAsideTotal }, { params, mayWrite, refresh }) {
  if (listed.length === 0) return card("Set aside", null, empty("Nothing is set aside."));
  const { offset, limit } = pageOf(params);
  const columns = [
    { title: "Cause", kind: "wide", cell: (f) => [h("strong", {}, f.message), detail(f.id)] },
    { title: "Feed", cell: (f) => [f.feed, detail(f.type)] },
    { title: "Destination", cell: (f) => [f.destination || "damaged spool", detail(`on ${f.node}`)] },
    { title: "Size", kind: "number", cell: (f) => amount(f.items, f.bytes) },
    { title: "Since", cell: (f) => when(f.time) },
    mayWrite && {
      title: "Actions", kind: "actions",
      cell: (f) => [
        !f.damaged && button("Retry", () => retry(f, refresh), { "aria-label": `Retry ${f.id}` }),
        button("Discard", () => discard(f, refresh), { "aria-label": `Discard ${f.id}`, "data-key": "discard" }),
      ],
    },
  ];
  const nodes = [...new Set(listed.filter((f) => !f.damaged).map((f) => f.node))];
  return card("Set aside", mayWrite && nodes.length > 0 && button("Retry all", () => retryAll(nodes, refresh)),
    table("Set aside", columns, listed.slice(offset, offset + limit), (f) => [f.node, f.id]),
    pager(listed.length, params),
    setAsideTotal > listed.length && empty(`These are the latest of ${count(setAsideTotal)}. `, h("code", {}, "feedgate failed list"), " lists all of a node's."));
}
