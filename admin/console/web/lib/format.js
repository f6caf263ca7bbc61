// Numbers and times as an operator reads them.

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

let clockOffset = 0;

/**
 * Makes ages count from the node's clock, which is the one that decides expiry.
 * @param {string} time the node's time now
 */
export function setClock(time) {
  clockOffset = Date.parse(time) - Date.now();
}

/**
 * @param {string} time
 * @returns {number} milliseconds from now, negative for the past
 */
export function until(time) {
  return Date.parse(time) - Date.now() - clockOffset;
}

/**
 * @param {number} n
 * @returns {string}
 */
export function count(n) {
  return n.toLocaleString("en");
}

/**
 * @param {number} n
 * @param {string} one
 * @param {string} [many]
 * @returns {string} such as "3 files"
 */
export function plural(n, one, many = `${one}s`) {
  return `${count(n)} ${n === 1 ? one : many}`;
}

/**
 * @param {number} n
 * @returns {string} such as "1.5 MiB"
 */
export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), units.length - 1);
  const scaled = n / 1024 ** power;
  return `${scaled.toFixed(power > 0 && scaled < 10 ? 1 : 0)} ${units[power]}`;
}

/**
 * @param {number} ms
 * @returns {string} its size in one unit, rounded down
 */
export function span(ms) {
  const size = Math.abs(ms);
  if (size < MINUTE) return `${Math.floor(size / 1000)} s`;
  if (size < 2 * HOUR) return `${Math.floor(size / MINUTE)} min`;
  if (size < 2 * DAY) return `${Math.floor(size / HOUR)} h`;
  if (size < 730 * DAY) return `${Math.floor(size / DAY)} days`;
  return `${Math.floor(size / (365 * DAY))} years`;
}

/**
 * @param {string} time
 * @returns {string} such as "in 5 h" or "3 min ago"
 */
export function relative(time) {
  const ms = until(time);
  if (Math.abs(ms) < 1000) return "now";
  return ms > 0 ? `in ${span(ms)}` : `${span(ms)} ago`;
}

/**
 * @param {string} time
 * @param {boolean} [seconds]
 * @returns {string} the time of day in the browser's zone
 */
export function clock(time, seconds = false) {
  return new Date(time).toLocaleTimeString("en-GB", { timeStyle: seconds ? "medium" : "short" });
}

/**
 * @param {string} time
 * @returns {string} date and time in the browser's zone
 */
export function moment(time) {
  return new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
}

/**
 * @param {string} text one of the API's messages
 * @returns {string} with a capital and a full stop
 */
export function sentence(text) {
  return text.replace(/^[a-z]+(?= )/, (word) => word[0].toUpperCase() + word.slice(1)).replace(/[^.?]$/, "$&.");
}

/**
 * @param {{requestsPerSecond?: number, bytesPerSecond?: string, suspended?: boolean}} limit
 * @returns {string}
 */
export function limitText({ requestsPerSecond, bytesPerSecond, suspended }) {
  const rates = [requestsPerSecond && `${requestsPerSecond} requests`, bytesPerSecond].filter(Boolean);
  return suspended ? "suspended" : rates.length > 0 ? `${rates.join(" and ")} a second` : "no limit";
}

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => number} value
 * @returns {number}
 */
export function sum(items, value) {
  return items.reduce((total, item) => total + value(item), 0);
}
