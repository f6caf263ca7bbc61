// Identities on an expiry timeline, and those that are revoked.

import { addDN, issueKey } from "../actions/key.js";
import { revoke, undoRevocation } from "../actions/revoke.js";
import { timelineAxis, timelineBar } from "../charts/timeline.js";
import { h } from "../lib/dom.js";
import { filters } from "../lib/filters.js";
import { count, plural } from "../lib/format.js";
import { named } from "../lib/links.js";
import { link, linkHere } from "../lib/route.js";
import { pageOf, pager, sortable, table } from "../lib/table.js";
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

const TYPES = { DATA_FEED_KEY: "Key", CERTIFICATE_DN: "Certificate", USER: "User", PASSWORD: "Password", API_KEY: "API key" };
const SHOWN_REVOCATIONS = 20;

/** @type {import("../shell.js").View} */
export const identities = {
  path: "identities",
  title: "Identities",

  tools: ({ mayWrite, refresh }) => [
    filters(refresh,
      field("Owner, DN, file or id", input("q", { type: "search" })),
      field("Order", select("sort", [["", "Next to expire"], ["owner", "By owner"], ["type", "By type"], ["file", "By file"]]))),
    mayWrite && h("div", { class: "buttons" },
      button("Add a DN", () => addDN(refresh)), button("Issue a key", () => issueKey(refresh), { class: "primary" })),
  ],

  async load(get, params) {
    const { q, file, sort, lapsing } = params;
    const [list, revoked] = await Promise.all([
      get("identities", { q, file, sort, lapsing, ...bandOf(params).query, ...pageOf(params) }), get("revocations", { limit: SHOWN_REVOCATIONS }),
    ]);
    return { list, revoked };
  },

  render({ list, revoked }, context) {
    const { params } = context;
    const band = (b) => h("a", { href: linkHere({ left: b.left, lapsing: "" }), "aria-current": b === bandOf(params) && "true" },
      h("strong", {}, count(b.size(list.census))), b.text);
    const scope = [
      params.file && [` in ${params.file}. `, h("a", { href: linkHere({ file: "" }) }, "Show all files")],
      params.lapsing && [" with no later one. ", h("a", { href: linkHere({ lapsing: "" }) }, "Show the others too")],
    ];
    const none = params.q || params.file || params.left ? "No identity matches." : "There are no identities yet.";
    return [
      missing(list.unreachable),
      h("nav", { class: "bands", "aria-label": "Time left" }, BANDS.map(band)),
      card("Expiry timeline", detail(plural(list.total, "identity", "identities"), scope),
        list.total > 0 ? identityTable(list.identities, context, params.sort || "expiry") : empty(none), pager(list.total, params)),
      revoked.total > 0 && revocations(revoked, context),
    ];
  },
};

/**
 * @param {any[]} rows the API's Identities
 * @param {import("../shell.js").Context} context
 * @param {string} [order] the one in use, if the heads may change it
 * @returns {Element}
 */
export function identityTable(rows, { mayWrite, refresh }, order) {
  const by = (title, sort) => (order ? sortable(title, sort === "expiry" ? "" : sort, order === "expiry" ? "" : order) : { title });
  const meta = (id) => Object.entries(id.meta ?? {}).filter(([, value]) => value !== id.owner).map((entry) => entry.join("=")).join(", ");
  const note = (id) => [id.dn, meta(id)].filter(Boolean).join("; ");
  return table("Identities", [
    { ...by("Owner", "owner"), kind: "wide", cell: (id) => [named("owner", id.owner), " ", h("span", { class: "detail", title: note(id) }, note(id))] },
    { ...by("Type", "type"), cell: (id) => [TYPES[id.type] ?? id.type, " ", id.id && h("code", { class: "detail" }, id.id)] },
    { ...by("Expires", "expiry"), cell: expiry },
    { title: "Time left", kind: "timeline", minor: true, head: timelineAxis, cell: (id) => !id.revoked && timelineBar(id) },
    { title: "Last use", minor: true, cell: (id) => when(id.lastUse, "none seen") },
    { ...by("File", "file"), minor: true, cell: (id) => h("a", { href: link("files", { q: id.file }), title: `${id.file}, line ${id.line}` }, id.file) },
    mayWrite && {
      title: "Actions", kind: "actions",
      cell: (id) => id.id && !id.revoked && button("Revoke", () => revoke(id, refresh), { "aria-label": `Revoke ${id.id}` }),
    },
  ], rows, (id) => [id.file, id.position, id.id], true);
}

/**
 * @param {any} id the API's Identity
 * @returns {Element}
 */
function expiry(id) {
  if (id.revoked) return badge("bad", "revoked");
  return id.expired ? badge("bad", ["expired ", when(id.expiry)]) : when(id.expiry);
}

/**
 * @param {any} list the API's RevocationList
 * @param {import("../shell.js").Context} context
 * @returns {Element}
 */
function revocations({ total, revocations: rows }, { mayWrite, refresh }) {
  return card("Revoked", detail(total > rows.length ? `The latest of ${count(total)}; feedgate revocations lists all` : "Whichever file lists them"),
    table("Revoked", [
      { title: "Owner", kind: "wide", cell: (r) => [named("owner", r.owner), " ", h("span", { class: "detail" }, r.dn)] },
      { title: "Type", cell: (r) => [TYPES[r.type] ?? r.type, " ", h("code", { class: "detail" }, r.id)] },
      { title: "Revoked", cell: (r) => when(r.time) },
      { title: "By", minor: true, cell: (r) => r.by },
      mayWrite && { title: "Actions", kind: "actions", cell: (r) => button("Undo", () => undoRevocation(r, refresh), { "aria-label": `Undo ${r.id}` }) },
    ], rows, (r) => r.id, true));
}

/**
 * @param {Record<string, string>} params
 * @returns {typeof BANDS[number]}
 */
function bandOf(params) {
  return BANDS.find((band) => band.left === params.left) ?? BANDS[0];
}
