// The card of traffic that the overview shares with the pages of a node, an owner and a feed.

import { activityChart } from "../charts/activity.js";
import { h } from "../lib/dom.js";
import { linkHere } from "../lib/route.js";
import { card } from "../lib/widgets.js";

/** @typedef {{value: string, text: string, query: {span: string, step?: number}, minutes?: number}} Range */

/** @type {Range[]} those that usage is kept for */
export const SPANS = [
  { value: "hour", text: "1 hour", query: { span: "hour" } },
  { value: "day", text: "1 day", query: { span: "day" } },
  { value: "30d", text: "30 days", query: { span: "30d" } },
];

/** @type {Range[]} a node's own traffic is kept more finely */
export const RANGES = [{ value: "15m", text: "15 min", query: { span: "hour", step: 10 }, minutes: 15 }, ...SPANS];

/**
 * @param {Range[]} ranges
 * @param {Record<string, string>} params
 * @returns {Range} the one that the address names, or else the first
 */
export function rangeOf(ranges, params) {
  return ranges.find((range) => range.value === params.span) ?? ranges[0];
}

/**
 * @param {Range[]} ranges
 * @param {Record<string, string>} params
 * @returns {Element}
 */
export function rangeChoices(ranges, params) {
  return h("nav", { class: "choices", "aria-label": "Time range" }, ranges.map((range) =>
    h("a", { href: linkHere({ span: range.value }), "aria-current": range === rangeOf(ranges, params) && "true" }, range.text)));
}

/**
 * @param {any} series the API's Series
 * @param {Range[]} ranges RANGES for nodes, which have a backlog, or SPANS
 * @param {Record<string, string>} params
 * @returns {Element}
 */
export function traffic({ points, stepSeconds }, ranges, params) {
  const { minutes } = rangeOf(ranges, params);
  const shown = minutes ? points.slice((-minutes * 60) / stepSeconds) : points;
  return card("Traffic", rangeChoices(ranges, params), activityChart(shown, stepSeconds, ranges === RANGES));
}
