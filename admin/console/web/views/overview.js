// The cluster at a glance.

import { acknowledgeLoss } from "../actions/delivery.js";
import { reloadSettings } from "../actions/reload.js";
import { timelineAxis, timelineBar } from "../charts/timeline.js";
import { h } from "../lib/dom.js";
import { count, plural, span, until } from "../lib/format.js";
import { named } from "../lib/links.js";
import { link } from "../lib/route.js";
import { table } from "../lib/table.js";
import { button, card, detail, empty, when } from "../lib/widgets.js";
import { answers } from "./answers.js";
import { findings } from "./findings.js";
import { backlog, hasCopies, nodeState, secondCopy, spoolUse } from "./node.js";
import { rangeOf, RANGES, traffic } from "./traffic.js";

const SHOWN_EXPIRIES = 8;

/** @type {import("../shell.js").View} */
export const overview = {
  path: "",
  title: "Overview",

  async load(get, params) {
    const [recent, range] = [get("activity", RANGES[0].query), rangeOf(RANGES, params)];
    const [activity, chosen, refusals, troubled, { changes }, { identities }] = await Promise.all([
      recent,
      range === RANGES[0] ? recent : get("activity", range.query),
      get("refusals", { limit: 1 }),
      get("files", { problems: true, limit: 3 }),
      get("history", { limit: 1 }),
      get("identities", { expiresAfter: "0", lapsing: true, limit: SHOWN_EXPIRIES }),
    ]);
    return { activity, chosen, refusals, troubled, changes, identities };
  },

  render: (data, { params, mayWrite, refresh }, cluster) => [
    answers(cluster, data),
    findings("bad", "Problems", cluster.problems, cluster.nodes),
    mayWrite && cluster.losses.length > 0 && h("p", { "data-key": "losses" }, cluster.losses.map((loss) =>
      button(`Acknowledge the loss with ${loss.node}`, () => acknowledgeLoss(loss, refresh), { "data-key": loss.id }))),
    findings("warn", "Warnings", cluster.warnings, cluster.nodes),
    findings("good", "Notices", cluster.notices, cluster.nodes),
    h("div", { class: "pair", "data-key": "charts" }, traffic(data.chosen, RANGES, params), nextToExpire(data.identities)),
    card("Nodes", mayWrite && button("Reload the settings", () => reloadSettings("", refresh)), nodes(cluster)),
  ],
};

/**
 * @param {any[]} identities
 * @returns {Element}
 */
function nextToExpire(identities) {
  const columns = [
    { title: "Owner", cell: (id) => named("owner", id.owner) },
    { title: "Expires", cell: (id) => when(id.expiry) },
    { title: "Time left", kind: "timeline", head: timelineAxis, cell: timelineBar },
  ];
  return card("Next to expire, with no later one", h("a", { href: link("identities") }, "All identities"),
    identities.length > 0 ? table("Next to expire", columns, identities, (id) => [id.file, id.position]) : empty("No identity is in force."));
}

/**
 * @param {any} cluster
 * @returns {Element}
 */
function nodes(cluster) {
  const reported = (cell) => (node) => (node.report ? cell(node.report) : detail("unknown"));
  return table("Nodes", [
    { title: "Node", cell: (node) => [h("strong", {}, named("node", node.name)), " ", h("span", { class: "detail" }, node.address)] },
    { title: "State", cell: nodeState },
    { title: "Role", cell: (node) => [node.report?.role ?? detail("unknown"), !node.voter && detail("does not vote")] },
    cluster.nodes.length > 1 && { title: "Lag", kind: "number", cell: reported((r) => plural(r.lag, "entry", "entries")) },
    { title: "Files", kind: "number", cell: reported((r) => count(r.files.inForce)) },
    { title: "File errors", kind: "number", cell: reported((r) => count(r.files.errors + r.files.conflicts)) },
    { title: "Backlog", kind: "number", cell: backlog },
    hasCopies(cluster) && { title: "Second copy", cell: secondCopy },
    { title: "Spool", kind: "number", cell: reported(spoolUse) },
    { title: "Up for", kind: "number", cell: reported((r) => span(until(r.started))) },
  ], cluster.nodes, (node) => node.id);
}
