// One node, and the parts of its state that the overview shows too.

import { reloadSettings } from "../actions/reload.js";
import { h } from "../lib/dom.js";
import { bytes, count, plural, span, sum, until } from "../lib/format.js";
import { link } from "../lib/route.js";
import { badge, button, card, detail, empty, facts, when } from "../lib/widgets.js";
import { destinationTable } from "./destinations.js";
import { findings } from "./findings.js";
import { rangeOf, RANGES, traffic } from "./traffic.js";

/** @type {import("../shell.js").View} */
export const node = {
  path: "node",
  title: "Node",
  under: "",

  load: (get, params) => get("activity", { node: params.name, ...rangeOf(RANGES, params).query }).catch((error) => {
    if (error.status !== 404) throw error;
  }),

  render(activity, context, cluster) {
    const { params, mayWrite, refresh } = context;
    const member = cluster.nodes.find((n) => n.name === params.name);
    if (!member || !activity) return card("Node", null, empty("No member has that name."));
    const about = (lines) => lines.filter((line) => line.split(/[\s:,;]+/).includes(member.name));
    const { report } = member;
    return [
      findings("bad", "Problems", about(cluster.problems), cluster.nodes),
      findings("warn", "Warnings", about(cluster.warnings), cluster.nodes),
      h("div", { class: "pair", "data-key": "node" },
        report ? traffic(activity, RANGES, params) : card("Traffic", null, empty("The node does not answer.")),
        card(`Node ${member.name}`, mayWrite && report && button("Reload its settings", () => reloadSettings(member.name, refresh)), summary(member, cluster))),
      report && card("Destinations", h("a", { href: link("destinations") }, "Held and set-aside data"),
        destinationTable(report.destinations.map((d) => ({ ...d, node: member.name })), context)),
    ];
  },
};

/**
 * @param {any} member the API's Node
 * @param {any} cluster
 * @returns {Element}
 */
function summary(member, cluster) {
  const r = member.report;
  return facts([
    ["State", nodeState(member)],
    ["Address", member.address],
    ["Role", r && `${r.role}${member.voter ? "" : ", does not vote"}`],
    ["Version", r?.version],
    ["Up for", r && span(until(r.started))],
    ["Lag", r && plural(r.lag, "entry", "entries")],
    ["Files", r && h("a", { href: link("files") }, `${count(r.files.inForce)} in force`)],
    ["Spool", r && `${spoolUse(r)}, and ${bytes(r.spool.freeBytes)} free on its disk`],
    ["Backlog", backlog(member)],
    ["Second copy", hasCopies(cluster) && secondCopy(member)],
    ["Holds for others", r?.copies?.heldBytes > 0 && bytes(r.copies.heldBytes)],
    ["Settings read", r && when(r.reload?.time ?? r.started)],
  ]);
}

/**
 * @param {any} report the API's NodeReport
 * @returns {string}
 */
export function spoolUse({ spool }) {
  return bytes(spool.usedBytes) + (spool.limitBytes ? ` of ${bytes(spool.limitBytes)}` : "");
}

/**
 * @param {any} cluster
 * @returns {boolean} false if there is one node, or if all have turned copying off
 */
export function hasCopies({ nodes }) {
  return nodes.length > 1 && nodes.some(({ report }) => report?.copies?.wanted !== 1);
}

/**
 * @param {any} node
 * @returns {import("../lib/dom.js").Child}
 */
export function nodeState({ report }) {
  if (!report) return badge("bad", "unreachable");
  if (!report.ready) return [badge("warn", "not ready"), detail(report.reason)];
  return report.problems.length > 0 ? badge("warn", `ready, ${plural(report.problems.length, "problem")}`) : badge("good", "ready");
}

/**
 * @param {any} node
 * @returns {import("../lib/dom.js").Child}
 */
export function backlog({ report, lastKnown }) {
  if (report) return plural(sum(report.destinations, (d) => d.backlogItems), "item");
  return lastKnown ? [plural(lastKnown.backlogItems, "item"), detail("as of ", when(lastKnown.asOf))] : detail("unknown");
}

/**
 * @param {any} node
 * @returns {import("../lib/dom.js").Child}
 */
export function secondCopy({ report, lastKnown }) {
  const copies = report ? report.copies : lastKnown;
  if (!copies) return report ? badge("warn", "earlier release") : detail("unknown");
  const alone = copies.oneCopyItems > 0 && detail(`${plural(copies.oneCopyItems, "item")} with one copy`);
  if (copies.takenOverBy) return [`taken over by ${copies.takenOverBy}`, alone];
  return [
    copies.holder ? `on ${copies.holder}` : copies.wanted === 1 ? "off" : badge("warn", "none"),
    copies.takeoverDue && detail("takeover ", when(copies.takeoverDue)),
    alone,
  ];
}
