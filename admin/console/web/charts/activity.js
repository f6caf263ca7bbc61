// Receipts and refusals over time. Each has a scale of its own, so that a few refusals show beside many receipts.
// Widths are percentages, so the chart fits any screen without scaling its text.

import { h, svg } from "../lib/dom.js";
import { bytes, clock, count, sum } from "../lib/format.js";

/** @typedef {{time: string, accepted: number, refused: number, bytes: number}} Point */

const TIME_LABELS = 5;
const compact = new Intl.NumberFormat("en", { notation: "compact" });

/**
 * @param {Point[]} points oldest first
 * @param {number} stepSeconds
 * @returns {Element}
 */
export function activityChart(points, stepSeconds) {
  const per = stepSeconds === 60 ? "minute" : `${stepSeconds} s`;
  const [accepted, refused] = [sum(points, (p) => p.accepted), sum(points, (p) => p.refused)];
  const receipts = { series: "accepted", top: 26, height: 96, title: `Receipts per ${per}` };
  const refusals = { series: "refused", top: 160, height: 44, title: `Refusals per ${per}` };
  const label = `${count(accepted)} receipts and ${count(refused)} refusals since ${clock(points[0].time)}`;
  return h("div", { class: "chart" },
    svg("svg", { width: "100%", height: 226, role: "img", "aria-label": label },
      panel(points, receipts, `${count(accepted)} in all, ${bytes(sum(points, (p) => p.bytes))}`),
      panel(points, refusals, `${count(refused)} in all`),
      timeAxis(points, stepSeconds, refusals.top + refusals.height)));
}

/**
 * @param {Point[]} points
 * @param {{series: "accepted" | "refused", top: number, height: number, title: string}} layout
 * @param {string} total
 * @returns {Element}
 */
function panel(points, { series, top, height, title }, total) {
  const most = roundUp(Math.max(...points.map((p) => p[series])));
  const slot = 100 / points.length;
  const level = (value) => {
    const y = top + height * (1 - value / most);
    return [svg("line", { x1: 0, x2: "100%", y1: y, y2: y }), svg("text", { x: -8, y: y + 4, "text-anchor": "end" }, compact.format(value))];
  };
  const bar = (point, i) => {
    const size = Math.max(2, (height * point[series]) / most);
    return point[series] > 0 && svg("rect", { x: `${(i + 0.1) * slot}%`, width: `${0.8 * slot}%`, y: top + height - size, height: size, rx: 1 },
      svg("title", {}, `${clock(point.time, true)}: ${count(point[series])} ${series}`));
  };
  return svg("g", { class: series },
    svg("text", { class: "title", y: top - 10 }, title),
    svg("text", { x: "100%", y: top - 10, "text-anchor": "end" }, total),
    [0, most / 2, most].map(level),
    points.map(bar));
}

/**
 * @param {number} value
 * @returns {number} a round top for an axis, whose half is a whole number
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return [1, 2, 4, 6, 8, 10].map((m) => m * power).find((top) => top >= Math.max(value, 2));
}

/**
 * @param {Point[]} points
 * @param {number} stepSeconds
 * @param {number} y
 * @returns {Element} marks at whole minutes
 */
function timeAxis(points, stepSeconds, y) {
  const every = 60_000 * Math.ceil((points.length * stepSeconds) / 60 / TIME_LABELS);
  return svg("g", {}, points.map((point, i) => {
    const x = `${(100 * i) / points.length}%`;
    return Date.parse(point.time) % every === 0 &&
      [svg("line", { x1: x, x2: x, y1: y, y2: y + 5 }), svg("text", { x, y: y + 18, "text-anchor": "middle" }, clock(point.time))];
  }));
}
