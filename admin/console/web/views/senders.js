// What each owner or feed has sent.

import { setLimit } from "../actions/senders.js";
import { h } from "../lib/dom.js";
import { filters } from "../lib/filters.js";
import { bytes, count, limitText } from "../lib/format.js";
import { named } from "../lib/links.js";
import { pageOf, pager, sortable, table } from "../lib/table.js";
import { badge, button, card, empty, field, input, missing, select, when } from "../lib/widgets.js";
import { rangeChoices, rangeOf, SPANS } from "./traffic.js";

const UNNAMED = { owner: "Not proven", feed: "No known feed" };

/** @type {import("../shell.js").View} */
export const senders = {
  path: "senders",
  title: "Senders",

  tools: ({ mayWrite, refresh }) => [
    filters(refresh,
      field("Name", input("q", { type: "search" })),
      field("Show", select("by", [["", "Owners"], ["feed", "Feeds"], ["quiet", "Quiet feeds"]]))),
    mayWrite && button("Limit an owner", () => setLimit("", {}, refresh)),
  ],

  async load(get, params) {
    const [list, { limits }] = await Promise.all([
      get("usage", {
        by: params.by ? "feed" : "owner", quiet: params.by === "quiet", q: params.q, sort: params.sort, ...rangeOf(SPANS, params).query, ...pageOf(params),
      }),
      get("limits"),
    ]);
    return { list, limits };
  },

  render: ({ list, limits }, { params }) => [
    missing(list.unreachable),
    card(list.by === "owner" ? "Owners" : "Feeds", rangeChoices(SPANS, params),
      usageTable(list, params, params.by === "quiet" ? "No feed has gone quiet." : "Nothing matches within 30 days.")),
    list.by === "owner" && limits.length > 0 && card("Limits on each node", null, table("Limits", [
      { title: "Owner", cell: (l) => named("owner", l.owner) },
      { title: "Limit", cell: (l) => limitText(l.limit) },
      { title: "Files", kind: "wide", cell: (l) => l.files.join(", ") },
    ], limits, (l) => l.owner)),
  ],
};

/**
 * @param {any} list the API's UsageList
 * @param {Record<string, string>} params
 * @param {string} none what stands in for an empty list
 * @returns {import("../lib/dom.js").Child}
 */
export function usageTable(list, params, none) {
  const by = (title, order) => sortable(title, order, params.sort || "bytes");
  const state = (row) => (row.quiet ? badge("warn", "gone quiet") : row.limit && badge("warn", row.limit.suspended ? "suspended" : "limited"));
  const columns = [
    {
      ...by(list.by === "owner" ? "Owner" : "Feed", "name"), kind: "wide",
      cell: (row) => [row.name ? named(list.by, row.name) : h("span", { class: "detail" }, UNNAMED[list.by]), " ", state(row)],
    },
    { ...by("Requests", "requests"), kind: "number", cell: (row) => count(row.requests) },
    { ...by("Items", "items"), kind: "number", minor: true, cell: (row) => count(row.items) },
    { ...by("Bytes", "bytes"), kind: "number", cell: (row) => bytes(row.bytes) },
    { ...by("Refusals", "refusals"), kind: "number", cell: (row) => count(row.refusals) },
    { ...by("Last receipt", "last"), cell: (row) => when(row.lastReceipt, "none") },
  ];
  return [list.total > 0 ? table("Usage", columns, list.rows, (row) => row.name, true) : empty(none), pager(list.total, params)];
}
