// The expiry timeline. Its marks are evenly spaced, so that tonight is as easy to read as next year.

import { svg } from "../lib/dom.js";
import { DAY, HOUR, moment, until } from "../lib/format.js";

const MARKS = [[0, "now"], [HOUR, "1 h"], [6 * HOUR, "6 h"], [DAY, "24 h"], [7 * DAY, "7 d"], [30 * DAY, "30 d"], [365 * DAY, "1 y+"]];

/**
 * @param {number} mark a place in MARKS, which may lie between two
 * @returns {string}
 */
function x(mark) {
  return `${(100 * mark) / (MARKS.length - 1)}%`;
}

/**
 * @param {number} left milliseconds
 * @returns {number} its place in MARKS
 */
function placeOf(left) {
  const next = MARKS.findIndex(([ms]) => ms > left);
  if (next === 0) return 0;
  if (next < 0) return MARKS.length - 1;
  const [[from], [to]] = [MARKS[next - 1], MARKS[next]];
  return next - 1 + (left - from) / (to - from);
}

/**
 * @param {number} y
 * @returns {Element}
 */
function labels(y) {
  return svg("g", { class: "labels" }, MARKS.map(([, text], i) => svg("text", { x: x(i), y, "text-anchor": "middle" }, text)));
}

/** @returns {Element} the scale above a column of bars */
export function timelineAxis() {
  return svg("svg", { width: "100%", height: 16, role: "img", "aria-label": "Time left, from now to a year or more" }, labels(12));
}

/**
 * @param {{expiry?: string, expired: boolean}} identity
 * @returns {Element} a bar from now to its expiry, with a scale of its own for screens that hide the table's head
 */
export function timelineBar({ expiry, expired }) {
  const left = expiry ? until(expiry) : Infinity;
  const end = x(placeOf(left));
  const label = expiry ? `${expired ? "Expired" : "Expires"} ${moment(expiry)}` : "Never expires";
  return svg("svg", { class: left <= DAY ? "warn" : "later", width: "100%", height: 18, role: "img", "aria-label": label },
    MARKS.map((_, i) => svg("line", { x1: x(i), x2: x(i), y1: 0, y2: 18 })),
    !expired && svg("rect", { y: 7, width: end, height: 4, rx: 2 }),
    !expired && expiry && svg("circle", { cx: end, cy: 9, r: 5 }),
    labels(31));
}
