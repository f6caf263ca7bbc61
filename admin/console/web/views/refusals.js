// Recent refusals with their causes. Most of the text here is a sender's.

import { explain } from "../actions/explain.js";
import { h } from "../lib/dom.js";
import { filters } from "../lib/filters.js";
import { count } from "../lib/format.js";
import { named } from "../lib/links.js";
import { pageOf, pager, table } from "../lib/table.js";
import { button, card, detail, empty, field, input, missing, when } from "../lib/widgets.js";

const COLUMNS = [
  {
    title: "Cause", kind: "wide",
    cell: (r) => [h("strong", {}, r.reason), detail(`HTTP ${r.status}, Stroom status ${r.code}`, r.receiptId && `, receipt ${r.receiptId}`)],
  },
  { title: "Sender", cell: (r) => [r.sender ? named("owner", r.sender) : detail("not proven"), h("div", { class: "detail whole" }, r.client)] },
  { title: "Feed", cell: (r) => (r.feed ? named("feed", r.feed) : detail("none")) },
  { title: "Latest", cell: (r) => [when(r.time), detail(`on ${r.nodes}`)] },
  { title: "Times", kind: "number", cell: (r) => [count(r.count), r.count > 1 && detail("first ", when(r.since))] },
];

/** @type {import("../shell.js").View} */
export const refusals = {
  path: "refusals",
  title: "Refusals",

  tools: ({ refresh }) => [
    filters(refresh, field("Sender, address, feed, cause or receipt id", input("q", { type: "search", size: 40 }))),
    button("Explain a credential", explain),
  ],

  load: (get, params) => get("refusals", { q: params.q, merge: true, ...pageOf(params) }),

  render: (list, { params }) => [
    missing(list.unreachable),
    card("Recent refusals", detail("Repeats on all nodes are counted in one row"),
      list.total > 0
        ? refusalTable(list.refusals)
        : empty(params.q ? "No refusal matches." : "No sender has been refused since the nodes started."),
      pager(list.total, params)),
  ],
};

/**
 * @param {any[]} rows the API's Refusals, merged
 * @returns {Element}
 */
export function refusalTable(rows) {
  return table("Refusals", COLUMNS, rows, (r) => [r.client, r.sender, r.feed, r.reason]);
}
