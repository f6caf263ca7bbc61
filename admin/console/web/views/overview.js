// The cluster at a glance.

import { acknowledgeLoss } from "../actions/delivery.js";
import { activityChart } from "../charts/activity.js";
import { timelineAxis, timelineBar } from "../charts/timeline.js";
import { h } from "../lib/dom.js";
import { bytes, count, MINUTE, plural, span, sum, until } from "../lib/format.js";
import { link, linkHere } from "../lib/route.js";
import { table } from "../lib/table.js";
import { abridge, badge, button, card, detail, empty, notice, when } from "../lib/widgets.js";
import { answers } from "./answers.js";

const RANGES = new Map([["5", "5 min"], ["15", "15 min"], ["60", "1 hour"]]);
const SHOWN_PROBLEMS = 10;
const SHOWN_EXPIRIES = 6;

/** @type {import("../shell.js").View} */
export const overview = {
  path: "",
  title: "Overview",

  async load(get, params) {
    const [activity, refusals, troubled, { changes }, { identities }] = await Promise.all([
      get("activity", { step: params.minutes === "60" ? 60 : 10 }),
      get("refusals", { limit: 1 }),
      get("files", { problems: true, limit: 3 }),
      get("history", { limit: 1 }),
      get("identities", { expiresAfter: "0", limit: SHOWN_EXPIRIES }),
    ]);
    return { activity, refusals, troubled, changes, identities };
  },

  render: (data, { params, mayWrite, refresh }, cluster) => [
    answers(cluster, data),
    findings("bad", "Problems", cluster.problems),
    mayWrite && cluster.losses.length > 0 && h("p", { "data-key": "losses" }, cluster.losses.map((loss) =>
      button(`Acknowledge the loss with ${loss.node}`, () => acknowledgeLoss(loss, refresh), { "data-key": loss.id }))),
    findings("warn", "Warnings", cluster.warnings),
    findings("good", "Notices", cluster.notices),
    h("div", { class: "pair", "data-key": "charts" }, traffic(data.activity, params, cluster.nodes), nextToExpire(data.identities)),
    nodes(cluster),
  ],
};

/**
 * @param {import("../lib/widgets.js").Tone} tone
 * @param {string} title
 * @param {string[]} lines
 * @returns {Element | false}
 */
function findings(tone, title, lines) {
  return lines.length > 0 && h("div", { "data-key": title },
    notice(tone, h("strong", {}, title), h("ul", {}, abridge(lines, SHOWN_PROBLEMS).map((line) => h("li", {}, line)))));
}

/**
 * @param {any} activity the API's Series
 * @param {Record<string, string>} params
 * @param {any[]} members
 * @returns {Element}
 */
function traffic({ points, stepSeconds }, params, members) {
  const young = members.every(({ report }) => !report || -until(report.started) < 5 * MINUTE);
  const minutes = RANGES.has(params.minutes) ? params.minutes : young ? "5" : "15";
  const choices = [...RANGES].map(([value, text]) => h("a", { href: linkHere({ minutes: value }), "aria-current": value === minutes && "true" }, text));
  return card("Traffic", h("nav", { class: "choices", "aria-label": "Time range" }, choices),
    activityChart(points.slice((-minutes * 60) / stepSeconds), stepSeconds));
}

/**
 * @param {any[]} identities
 * @returns {Element}
 */
function nextToExpire(identities) {
  const columns = [
    { title: "Owner", cell: (id) => h("a", { href: link("identities", { q: id.owner }) }, id.owner) },
    { title: "Expires", cell: (id) => when(id.expiry) },
    { title: "Time left", kind: "timeline", head: timelineAxis, cell: timelineBar },
  ];
  return card("Next to expire", h("a", { href: link("identities") }, "All identities"),
    identities.length > 0 ? table("Next to expire", columns, identities, (id) => [id.file, id.position]) : empty("No identity is in force."));
}

/**
 * @param {any} cluster
 * @returns {Element}
 */
function nodes(cluster) {
  const reported = (cell) => (node) => (node.report ? cell(node.report) : detail("unknown"));
  return card("Nodes", null, table("Nodes", [
    { title: "Node", cell: (node) => [h("strong", {}, node.name), " ", h("span", { class: "detail" }, node.address)] },
    { title: "State", cell: nodeState },
    { title: "Role", cell: (node) => [node.report?.role ?? detail("unknown"), !node.voter && detail("does not vote")] },
    { title: "Lag", kind: "number", cell: reported((r) => plural(r.lag, "entry", "entries")) },
    { title: "Files", kind: "number", cell: reported((r) => count(r.files.inForce)) },
    { title: "File errors", kind: "number", cell: reported((r) => count(r.files.errors + r.files.conflicts)) },
    { title: "Backlog", kind: "number", cell: backlog },
    cluster.nodes.length > 1 && { title: "Second copy", cell: secondCopy },
    { title: "Spool", kind: "number", cell: reported(({ spool }) => bytes(spool.usedBytes) + (spool.limitBytes ? ` of ${bytes(spool.limitBytes)}` : "")) },
    { title: "Up for", kind: "number", cell: reported((r) => span(until(r.started))) },
  ], cluster.nodes, (node) => node.id));
}

/**
 * @param {any} node
 * @returns {import("../lib/dom.js").Child}
 */
function nodeState({ report }) {
  if (!report) return badge("bad", "unreachable");
  return report.ready ? badge("good", "ready") : [badge("warn", "not ready"), detail(report.reason)];
}

/**
 * @param {any} node
 * @returns {import("../lib/dom.js").Child}
 */
function backlog({ report, lastKnown }) {
  if (report) return plural(sum(report.destinations, (d) => d.backlogItems), "item");
  return lastKnown ? [plural(lastKnown.backlogItems, "item"), detail("as of ", when(lastKnown.asOf))] : detail("unknown");
}

/**
 * @param {any} node
 * @returns {import("../lib/dom.js").Child}
 */
function secondCopy({ report, lastKnown }) {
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
