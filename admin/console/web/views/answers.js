// The questions that an operator on call comes with, each answered in a line and linked to the details.

import { h } from "../lib/dom.js";
import { bytes, count, MINUTE, plural, relative, span, sum, until } from "../lib/format.js";
import { link } from "../lib/route.js";
import { badge } from "../lib/widgets.js";

/** @typedef {[tone: import("../lib/widgets.js").Tone, headline: string, detail: string]} Answer */

const RECENT_MS = 5 * MINUTE;
// Aggregates fill for a while by design, so a backlog is news only once it is this old.
const OLD_BACKLOG_MS = 15 * MINUTE;
const FULL_SPOOL = 0.8;

/**
 * @param {any} cluster the API's Overview
 * @param {any} data what the overview loaded
 * @returns {Element}
 */
export function answers(cluster, data) {
  const silent = cluster.nodes.filter((node) => !node.reachable).map((node) => node.name);
  const partial = ([tone, headline, detail]) =>
    silent.length === 0 ? [tone, headline, detail] : [tone === "good" ? "warn" : tone, headline, `Not counting ${silent.join(", ")}. ${detail}`];
  const fileFilter = data.troubled.total > 0 ? { problems: true } : {};
  return h("div", { class: "answers" },
    tile("Is the cluster well?", undefined, health(cluster)),
    tile("Did my file land?", link("files", fileFilter), landing(data, cluster.nodes)),
    tile("Who is refused, and why?", link("refusals"), partial(refusing(data))),
    tile("What expires tonight?", link("identities", cluster.identities.lapsing > 0 ? { left: "day", lapsing: true } : {}), expiring(cluster.identities)),
    tile("Has a feed gone quiet?", link("senders", { by: cluster.quietFeeds > 0 ? "quiet" : "feed" }), partial(silence(cluster.quietFeeds))),
    tile("Is data piling up?", link("destinations"), partial(backlog(cluster.nodes.flatMap((node) => node.report ?? [])))));
}

/**
 * @param {string} question
 * @param {string | undefined} href
 * @param {Answer} answer
 * @returns {Element}
 */
function tile(question, href, [tone, headline, detail]) {
  return h(href ? "a" : "div", { class: `answer ${tone}`, href }, h("h2", {}, question), badge(tone, headline), h("p", {}, detail));
}

/**
 * @param {any} cluster
 * @returns {Answer}
 */
function health({ nodes, leader, healthy, problems }) {
  const ready = nodes.filter((node) => node.report?.ready).length;
  const state = `${ready} of ${plural(nodes.length, "node")} ready. ${leader ? `${leader} leads.` : "No leader."}`;
  return healthy ? ["good", "Healthy", state] : ["bad", plural(problems.length, "problem"), state];
}

/**
 * @param {any} data
 * @param {any[]} nodes
 * @returns {Answer}
 */
function landing({ troubled, changes: [latest] }, nodes) {
  if (troubled.total > 0) {
    const names = troubled.files.map((file) => file.name).join(", ");
    return ["warn", `${plural(troubled.total, "file")} to check`, names];
  }
  if (!latest) return ["none", "No changes yet", "No file has been added."];
  const change = `${latest.name} was ${latest.action}${latest.time ? ` ${relative(latest.time)}` : ""}.`;
  // A deleted file has no row in the grid, so only the lag shows that a node may still honour it.
  const lagging = latest.action === "deleted" ? nodes.filter((node) => node.report?.lag > 0).map((node) => node.name) : [];
  const unsure = [...troubled.unreachable.map(({ node }) => node), ...lagging];
  return unsure.length > 0 ? ["warn", `Unknown on ${unsure.join(", ")}`, change] : ["good", "On every node", change];
}

/**
 * @param {any} data
 * @returns {Answer}
 */
function refusing({ activity, refusals: { refusals: [latest] } }) {
  const recent = sum(activity.points.slice(-RECENT_MS / 1000 / activity.stepSeconds), (point) => point.refused);
  const cause = latest ? `${latest.sender || latest.feed || latest.client}, ${relative(latest.time)}: ${latest.reason}` : "No sender has been refused.";
  return recent > 0 ? ["warn", `${count(recent)} in 5 min`, cause] : ["good", "None in 5 min", cause];
}

/**
 * @param {any} census
 * @returns {Answer}
 */
function expiring({ total, day, lapsing, nextLapse }) {
  if (total === 0) return ["none", "No identities", "Issue a key, or upload a file."];
  const next = nextLapse ? `The next expires ${relative(nextLapse)}.` : "None is due to expire.";
  const detail = day > lapsing ? `${next} Not counting ${count(day - lapsing)} whose owner has a later one.` : next;
  return lapsing > 0 ? ["warn", `${count(lapsing)} within 24 h`, detail] : ["good", "None in 24 h", detail];
}

/**
 * @param {number} feeds
 * @returns {Answer}
 */
function silence(feeds) {
  return feeds > 0 ? ["warn", plural(feeds, "quiet feed"), "Silent for longer than is usual."] : ["good", "None", "No feed is reported as silent."];
}

/**
 * @param {any[]} reports the API's NodeReports
 * @returns {Answer}
 */
function backlog(reports) {
  const all = reports.flatMap((report) => report.destinations);
  const [waiting, setAside] = [sum(all, (d) => d.backlogItems), sum(all, (d) => d.failedItems)];
  const age = Math.max(0, ...all.filter((d) => d.oldest).map((d) => -until(d.oldest)));
  const fullest = Math.max(0, ...reports.map(({ spool }) => (spool.limitBytes > 0 ? spool.usedBytes / spool.limitBytes : 0)));
  const failing = all.find((d) => d.lastError);
  const queue = waiting > 0
    ? `${plural(waiting, "item")} (${bytes(sum(all, (d) => d.backlogBytes))}) on the way, the oldest for ${span(age)}.`
    : "Nothing waits for delivery.";
  if (fullest >= FULL_SPOOL) return ["bad", `Spool ${Math.floor(fullest * 100)}% full`, queue];
  if (setAside > 0) return ["bad", `${count(setAside)} set aside`, `Refused data waits for you to retry it. ${waiting > 0 ? queue : ""}`];
  if (failing) return ["bad", `${failing.name} is failing`, queue];
  return age > OLD_BACKLOG_MS ? ["warn", `${span(age)} behind`, queue] : ["good", "Keeping up", queue];
}
