// What an operator can do with aggregates that were set aside, and with data that was lost.

import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { bytes, plural } from "../lib/format.js";
import { notice } from "../lib/widgets.js";
import { call } from "../session/api.js";

/**
 * @param {any} failure the API's SetAside
 * @param {() => void} refresh
 */
export function retry(failure, refresh) {
  const text = `This sends ${describe(failure)} to ${failure.destination} again.`;
  openDialog(retrying("Retry this aggregate?", text, [failure.node], [failure.id], refresh));
}

/**
 * @param {string[]} nodes
 * @param {() => void} refresh
 */
export function retryAll(nodes, refresh) {
  openDialog(retrying("Retry all?", `This sends all that is set aside on ${nodes.join(", ")} again.`, nodes, [], refresh));
}

/**
 * @param {any} failure
 * @param {() => void} refresh
 */
export function discard(failure, refresh) {
  openDialog({
    title: "Discard this aggregate?",
    body: h("p", {}, `This deletes ${describe(failure)} from ${failure.node} for good. Its senders were told that it was received, and it may be the only copy.`),
    action: "Discard", danger: true,
    async run() {
      await call("POST", "failed/discard", { query: { node: failure.node }, body: { ids: [failure.id] } }).finally(refresh);
      return { title: "Discarded", body: h("p", {}, `${failure.node} has deleted ${describe(failure)}.`) };
    },
  });
}

/**
 * @param {any} loss the API's Loss
 * @param {() => void} refresh
 */
export function acknowledgeLoss(loss, refresh) {
  openDialog({
    title: "Acknowledge this loss?",
    body: h("p", {}, `The cluster stops reporting the ${describe(loss)} that went with the disk of ${loss.node}. Their senders were told that they were received.`),
    action: "Acknowledge", danger: true,
    async run() {
      await call("DELETE", `losses/${loss.id}`).finally(refresh);
      return { title: "Acknowledged", body: h("p", {}, "The loss is no longer reported.") };
    },
  });
}

/**
 * @param {any} failure
 * @returns {string}
 */
function describe({ items, feed, bytes: size }) {
  return `${plural(items, "item")}${feed ? ` of ${feed}` : ""} (${bytes(size)})`;
}

/**
 * @param {string} title
 * @param {string} text
 * @param {string[]} nodes
 * @param {string[]} ids none for all
 * @param {() => void} refresh
 * @returns {import("../lib/dialog.js").Step}
 */
function retrying(title, text, nodes, ids, refresh) {
  const onNode = (node) => call("POST", "failed/retry", { query: { node }, body: { ids } }).then(
    ({ count }) => notice("good", `${node} has queued ${plural(count, "aggregate")} again.`),
    (error) => notice("bad", `${node}: ${error.message}`));
  return {
    title,
    body: h("p", {}, text, " What is refused again comes back to this list."),
    action: "Retry",
    run: async () => ({ title: "Retry", body: await Promise.all(nodes.map(onNode)).finally(refresh) }),
  };
}
