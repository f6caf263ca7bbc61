// Identities on an expiry timeline.

import { issueKey } from "../actions/key.js";
import { timelineAxis, timelineBar } from "../charts/timeline.js";
import { h } from "../lib/dom.js";
import { filters } from "../lib/filters.js";
import { count, moment, plural } from "../lib/format.js";
import { link, linkHere } from "../lib/route.js";
import { pageOf, pager, table } from "../lib/table.js";
import { badge, button, card, detail, empty, field, input, missing, select, when } from "../lib/widgets.js";

// Each band picks what one or more of the census's counts count.
const BANDS = [
  { left: "", text: "All", size: (c) => c.total, query: {} },
  { left: "expired", text: "Expired", size: (c) => c.expired, query: { expiresBy: "0" } },
  { left: "day", text: "Within 24 h", size: (c) => c.day, query: { expiresAfter: "0", expiresBy: "24h" } },
  { left: "week", text: "1 to 7 days", size: (c) => c.week, query: { expiresAfter: "24h", expiresBy: "7d" } },
  { left: "month", text: "7 to 30 days", size: (c) => c.month, query: { expiresAfter: "7d", expiresBy: "30d" } },
  { left: "later", text: "Later", size: (c) => c.later + c.never, query: { expiresAfter: "30d" } },
];

const TYPES = { DATA_FEED_KEY: "Data feed key", CERTIFICATE_DN: "Certificate", USER: "User", PASSWORD: "Password", API_KEY: "API key" };

const COLUMNS = [
  { title: "Owner", kind: "wide", cell: (id) => [h("strong", {}, id.owner), detail([TYPES[id.type] ?? id.type, id.dn].filter(Boolean).join(", "))] },
  { title: "Expires", cell: (id) => [id.expired ? badge("bad", ["expired ", when(id.expiry)]) : when(id.expiry), id.expiry && detail(moment(id.expiry))] },
  { title: "Last use", cell: (id) => [when(id.lastUse, "none seen"), id.lastUseNode && detail(`on ${id.lastUseNode}`)] },
  { title: "Time left", kind: "timeline", head: timelineAxis, cell: timelineBar },
  { title: "File", kind: "wide", cell: (id) => [h("a", { href: link("files", { q: id.file }) }, id.file), id.line > 0 && detail(`line ${id.line}`)] },
];

/** @type {import("../shell.js").View} */
export const identities = {
  path: "identities",
  title: "Identities",

  tools: ({ mayWrite, refresh }) => [
    filters(refresh,
      field("Owner, DN or file", input("q", { type: "search" })),
      field("Order", select("sort", [["", "Next to expire"], ["owner", "By owner"]]))),
    mayWrite && button("Issue a key", () => issueKey(refresh), { class: "primary" }),
  ],

  load: (get, params) => get("identities", { q: params.q, file: params.file, sort: params.sort, ...bandOf(params).query, ...pageOf(params) }),

  render(list, { params }) {
    const band = (b) => h("a", { href: linkHere({ left: b.left }), "aria-current": b === bandOf(params) && "true" },
      h("strong", {}, count(b.size(list.census))), b.text);
    const scope = params.file && [` in ${params.file}. `, h("a", { href: linkHere({ file: "" }) }, "Show all files")];
    const none = params.q || params.file || params.left ? "No identity matches." : "There are no identities yet.";
    return [
      missing(list.unreachable),
      h("nav", { class: "bands", "aria-label": "Time left" }, BANDS.map(band)),
      card("Expiry timeline", detail(plural(list.total, "identity", "identities"), scope),
        list.total > 0 ? table("Identities", COLUMNS, list.identities, (id) => [id.file, id.position]) : empty(none), pager(list.total, params)),
    ];
  },
};

/**
 * @param {Record<string, string>} params
 * @returns {typeof BANDS[number]}
 */
function bandOf(params) {
  return BANDS.find((band) => band.left === params.left) ?? BANDS[0];
}
