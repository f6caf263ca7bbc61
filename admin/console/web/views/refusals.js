// Recent refusals with their causes. Most of the text here is a sender's.

import { explain } from "../actions/explain.js";
import { h } from "../lib/dom.js";
import { filters } from "../lib/filters.js";
import { count } from "../lib/format.js";
import { pageOf, pager, table } from "../lib/table.js";
import { button, card, detail, empty, field, input, missing, when } from "../lib/widgets.js";

const COLUMNS = [
  {
    title: "Cause", kind: "wide",
    cell: (r) => [h("strong", {}, r.reason), detail(`HTTP ${r.status}, Stroom status ${r.code}`, r.receiptId && `, receipt ${r.receiptId}`)],
  },
  { title: "Sender", cell: (r) => [r.sender || detail("not proven"), h("div", { class: "detail whole" }, r.client)] },
  { title: "Feed", cell: (r) => r.feed || detail("none") },
  { title: "Latest", cell: (r) => [when(r.time), detail(`on ${r.node}`)] },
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

  load: (get, params) => get("refusals", { q: params.q, ...pageOf(params) }),

  render: (list, { params }) => [
    missing(list.unreachable),
    card("Recent refusals", detail("Repeats are counted in one row"),
      list.total > 0
        ? table("Refusals", COLUMNS, list.refusals, (r) => [r.node, r.client, r.sender, r.feed, r.reason])
        : empty(params.q ? "No refusal matches." : "No sender has been refused since the nodes started."),
      pager(list.total, params)),
  ],
};
