// What an operator can do with destinations, and with data that is held, set aside or lost.

import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { bytes, plural } from "../lib/format.js";
import { field, notice, select } from "../lib/widgets.js";
import { call } from "../session/api.js";

/**
 * @param {any} failure the API's SetAside
 * @param {() => void} refresh
 */
export function retry(failure, refresh) {
  const text = `This sends ${describe(failure)} to ${failure.destination} again.`;
  openDialog(retrying(failure.held ? "Try this feed now?" : "Retry this aggregate?", text, [failure.node], [failure.id], refresh));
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
    title: failure.held ? "Discard all that is held of this feed?" : "Discard this aggregate?",
    body: h("p", {}, `This deletes ${describe(failure)} from ${failure.node} for good. Its senders were told that it was received, and it may be the only copy.`),
    action: "Discard", danger: true,
    async run() {
      await call("POST", "failed/discard", { query: { node: failure.node }, body: { ids: [failure.id] } }).finally(refresh);
      return { title: "Discarded", body: h("p", {}, `${failure.node} has deleted ${describe(failure)}.`) };
    },
  });
}

/**
 * @param {any} failure a feed that is held
 * @param {() => void} refresh
 */
export function setAside(failure, refresh) {
  openDialog({
    title: "Set this feed's data aside?",
    body: h("p", {}, `${failure.node} keeps ${describe(failure)} and stops retrying them. The feed's later data is tried as usual.`),
    action: "Set aside",
    async run() {
      await call("POST", "failed/set-aside", { query: { node: failure.node }, body: { ids: [failure.id] } }).finally(refresh);
      return { title: "Set aside", body: h("p", {}, "It waits until you retry or discard it.") };
    },
  });
}

/**
 * @param {any} failure
 * @param {string[]} names the node's other destinations
 * @param {() => void} refresh
 */
export function redirect(failure, names, refresh) {
  const choice = select("to", names.map((name) => [name, name]));
  openDialog({
    title: "Send this elsewhere?",
    body: [h("p", {}, `${failure.destination} will not get ${describe(failure)}.`), field("Send to", choice)],
    action: "Redirect", danger: true,
    async run() {
      await call("POST", "failed/retry", { query: { node: failure.node }, body: { ids: [failure.id], to: choice.value } }).finally(refresh);
      return { title: "Redirected", body: h("p", {}, `It is queued for ${choice.value}.`) };
    },
  });
}

/**
 * @param {string} name a destination's
 * @param {boolean} paused
 * @param {() => void} refresh
 */
export function setPaused(name, paused, refresh) {
  const action = paused ? "Pause" : "Resume";
  openDialog({
    title: `${action} ${name} on every node?`,
    body: h("p", {}, paused ? "Its data waits until you resume it, and counts toward the spool's limit." : "The data that has waited is delivered."),
    action,
    async run() {
      await call(paused ? "POST" : "DELETE", `destinations/${encodeURIComponent(name)}/pause`).finally(refresh);
      return { title: paused ? "Paused" : "Resumed", body: h("p", {}, `${name} is ${paused ? "" : "no longer "}paused.`) };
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
    ({ count, heldFeeds }) => notice("good", `${node} has queued ${plural(count, "aggregate")} again.`,
      heldFeeds > 0 && ` It is trying ${plural(heldFeeds, "held feed")} now.`),
    (error) => notice("bad", `${node}: ${error.message}`));
  return {
    title,
    body: h("p", {}, text, " What is refused again comes back to this list."),
    action: "Retry",
    run: async () => ({ title: "Retry", body: await Promise.all(nodes.map(onNode)).finally(refresh) }),
  };
}
