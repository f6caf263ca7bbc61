// The pages of one owner and of one feed.

import { acknowledgeQuiet, liftLimit, setLimit } from "../actions/senders.js";
import { h } from "../lib/dom.js";
import { bytes, count, limitText } from "../lib/format.js";
import { link } from "../lib/route.js";
import { pageOf } from "../lib/table.js";
import { badge, button, card, detail, facts, missing, when } from "../lib/widgets.js";
import { identityTable } from "./identities.js";
import { refusalTable } from "./refusals.js";
import { usageTable } from "./senders.js";
import { rangeOf, SPANS, traffic } from "./traffic.js";

const SHOWN = 10;

/** @type {import("../shell.js").View} */
export const owner = {
  path: "owner",
  title: "Owner",
  under: "senders",

  async load(get, params) {
    const [data, { limits }, identities] = await Promise.all([
      load(get, params, "owner"), get("limits", { owner: params.name }), get("identities", { owner: params.name, limit: SHOWN }),
    ]);
    return { ...data, limit: limits[0] ?? { limit: {}, files: [] }, identities };
  },

  render(data, context) {
    const { params: { name }, mayWrite, refresh } = context;
    const { limit: { limit, files }, identities } = data;
    const actions = mayWrite && h("span", { class: "buttons" },
      button("Set a limit", () => setLimit(name, limit, refresh)), files.length > 0 && button("Lift the limit", () => liftLimit(name, refresh)));
    const shown = Object.keys(limit).length > 0 ? [badge("warn", limitText(limit)), detail(files.join(", ") || "From the entry for *")] : "none";
    return page(data, context.params, `Owner ${name}`, actions, [["Limit", shown]], "Its feeds",
      identities.total > 0 && card("Its identities", h("a", { href: link("identities", { q: name }) }, `All ${count(identities.total)}`),
        identityTable(identities.identities, context)));
  },
};

/** @type {import("../shell.js").View} */
export const feed = {
  path: "feed",
  title: "Feed",
  under: "senders",
  load: (get, params) => load(get, params, "feed"),

  render: (data, { params, mayWrite, refresh }) => page(data, params, `Feed ${params.name}`,
    mayWrite && data.total?.quiet && button("Acknowledge the silence", () => acknowledgeQuiet(params.name, refresh)),
    [["State", data.total?.quiet && badge("warn", "gone quiet")]], "Its owners"),
};

/**
 * @param {import("../shell.js").Get} get
 * @param {Record<string, string>} params
 * @param {"owner" | "feed"} kind
 * @returns {Promise<any>}
 */
async function load(get, params, kind) {
  const query = { [kind]: params.name, ...rangeOf(SPANS, params).query };
  const [activity, { rows: [total] }, parts, refusals] = await Promise.all([
    get("activity", query),
    get("usage", { ...query, by: kind }),
    get("usage", { ...query, by: kind === "owner" ? "feed" : "owner", sort: params.sort, ...pageOf(params) }),
    get("refusals", { [kind === "owner" ? "sender" : "feed"]: params.name, merge: true, limit: SHOWN }),
  ]);
  return { activity, total, parts, refusals };
}

/**
 * @param {any} data what load returned
 * @param {Record<string, string>} params
 * @param {string} title
 * @param {import("../lib/dom.js").Child} actions
 * @param {[string, import("../lib/dom.js").Child][]} own the facts that only this kind has
 * @param {string} partsTitle
 * @param {import("../lib/dom.js").Child} [more]
 * @returns {import("../lib/dom.js").Child}
 */
function page({ activity, total, parts, refusals }, params, title, actions, own, partsTitle, more) {
  const within = ` in ${rangeOf(SPANS, params).text}`;
  return [
    missing(parts.unreachable),
    h("div", { class: "pair summary", "data-key": "summary" },
      card(title, actions, facts([
        ...own,
        ["Last receipt", when(total?.lastReceipt, "none within 30 days")],
        ["Requests", count(total?.requests ?? 0) + within],
        ["Items", count(total?.items ?? 0) + within],
        ["Decoded bytes", bytes(total?.bytes ?? 0) + within],
        ["Refusals", count(total?.refusals ?? 0) + within],
      ])),
      traffic(activity, SPANS, params)),
    card(partsTitle, null, usageTable(parts, params, "Nothing has come within 30 days.")),
    more,
    refusals.total > 0 && card("Recent refusals", h("a", { href: link("refusals", { q: params.name }) }, "All refusals"), refusalTable(refusals.refusals)),
  ];
}
