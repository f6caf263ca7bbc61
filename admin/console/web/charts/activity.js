// Traffic over time. Each series has a scale of its own, so that a few refusals show beside many receipts.
// Widths are percentages, so the chart fits any screen without scaling its text.

import { h, svg } from "../lib/dom.js";
import { bytes, clock, count, DAY, HOUR, MINUTE, moment, sum } from "../lib/format.js";

/** @typedef {{time: string, accepted: number, refused: number, bytes: number, backlog?: number}} Point */
/** @typedef {{series: string, title: string, height: number, size?: boolean, peak?: boolean}} Panel */

const TIME_LABELS = 5;
const MARK_STEPS = [MINUTE, 3 * MINUTE, 15 * MINUTE, 6 * HOUR, 7 * DAY];
const TITLE_HEIGHT = 36;
const STEP_NAMES = { 60: "minute", 300: "5 min", 900: "15 min", 3600: "hour", 21600: "6 hours", 86400: "day" };
const compact = new Intl.NumberFormat("en", { notation: "compact" });

/**
 * @param {Point[]} points oldest first
 * @param {number} stepSeconds
 * @param {boolean} withBacklog
 * @returns {Element}
 */
export function activityChart(points, stepSeconds, withBacklog) {
  const per = STEP_NAMES[stepSeconds] ?? `${stepSeconds} s`;
  const panels = [
    { series: "accepted", title: `Receipts per ${per}`, height: 64 },
    { series: "bytes", title: `Bytes per ${per}`, height: 36, size: true },
    { series: "refused", title: `Refusals per ${per}`, height: 36 },
    withBacklog && { series: "backlog", title: "Items waiting for delivery", height: 36, peak: true },
  ].filter(Boolean);
  const bottoms = panels.map((_, i) => sum(panels.slice(0, i + 1), (p) => TITLE_HEIGHT + p.height) - 10);
  const label = `${count(sum(points, (p) => p.accepted))} receipts and ${count(sum(points, (p) => p.refused))} refusals since ${moment(points[0].time)}`;
  return h("div", { class: "chart" },
    svg("svg", { width: "100%", height: bottoms.at(-1) + 22, role: "img", "aria-label": label },
      panels.map((p, i) => panel(points, p, bottoms[i] - p.height)),
      timeAxis(points, stepSeconds, bottoms.at(-1))));
}

/**
 * @param {Point[]} points
 * @param {Panel} panel
 * @param {number} top
 * @returns {Element}
 */
function panel(points, { series, height, title, size, peak }, top) {
  const values = points.map((p) => p[series] ?? 0);
  const highest = Math.max(...values);
  const most = size ? 2 ** Math.ceil(Math.log2(Math.max(highest, 1024))) : roundUp(highest);
  const [exact, slot] = [size ? bytes : count, 100 / points.length];
  const level = (value) => {
    const y = top + height * (1 - value / most);
    const text = size && value > 0 ? bytes(value).replace(".0", "") : compact.format(value);
    return [svg("line", { x1: 0, x2: "100%", y1: y, y2: y }), svg("text", { x: -8, y: y + 4, "text-anchor": "end" }, text)];
  };
  const bar = (value, i) => {
    const tall = Math.max(2, (height * value) / most);
    return value > 0 && svg("rect", { x: `${(i + 0.1) * slot}%`, width: `${0.8 * slot}%`, y: top + height - tall, height: tall, rx: 1 },
      svg("title", {}, `${moment(points[i].time)}: ${exact(value)}`));
  };
  return svg("g", { class: series },
    svg("text", { class: "title", y: top - 10 }, title),
    svg("text", { x: "100%", y: top - 10, "text-anchor": "end" }, peak ? `at most ${exact(highest)}` : `${exact(sum(values, (v) => v))} in all`),
    [0, most].map(level),
    values.map(bar));
}

/**
 * @param {number} value
 * @returns {number} a round top for an axis
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return [1, 2, 4, 6, 8, 10].map((m) => m * power).find((top) => top >= Math.max(value, 2));
}

/**
 * @param {Point[]} points
 * @param {number} stepSeconds
 * @param {number} y
 * @returns {Element} marks at round times
 */
function timeAxis(points, stepSeconds, y) {
  const every = MARK_STEPS.find((step) => step * TIME_LABELS >= points.length * stepSeconds * 1000);
  const text = (time) => (every < DAY ? clock(time) : new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short" }));
  return svg("g", {}, points.map((point, i) => {
    const x = `${(100 * i) / points.length}%`;
    return Date.parse(point.time) % every === 0 &&
      [svg("line", { x1: x, x2: x, y1: y, y2: y + 5 }), svg("text", { x, y: y + 18, "text-anchor": "middle" }, text(point.time))];
  }));
}
