// Limiting an owner, and acknowledging that a feed has gone quiet.

import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { limitText } from "../lib/format.js";
import { facts, field, input, select } from "../lib/widgets.js";
import { call } from "../session/api.js";
import { arrivals } from "./files.js";

/**
 * @param {string} owner may be empty
 * @param {{requestsPerSecond?: number, bytesPerSecond?: string, suspended?: boolean}} present
 * @param {() => void} refresh
 */
export function setLimit(owner, present, refresh) {
  const state = select("suspended", [["", "Slowed to these rates"], ["true", "Suspended"]]);
  state.value = present.suspended ? "true" : "";
  openDialog({
    title: "Limit an owner",
    body: [
      field("Owner", input("owner", { required: true, value: owner }), "* stands for each owner that has no limit of its own."),
      field("State", state, "A request over the limit gets 429, and its sender should try again."),
      field("Requests a second", input("requests", { type: "number", min: 0, step: "any", value: present.requestsPerSecond }), "On each node. Empty is no limit."),
      field("Bytes a second", input("bytes", { value: present.bytesPerSecond }), "Such as 10MiB."),
    ],
    action: "Set the limit",
    run: (values) => change("PUT", values.owner.trim(), {
      requestsPerSecond: Number(values.requests), bytesPerSecond: values.bytes.trim() || undefined, suspended: values.suspended === "true",
    }, refresh),
  });
}

/**
 * @param {string} owner
 * @param {() => void} refresh
 */
export function liftLimit(owner, refresh) {
  openDialog({
    title: `Lift the limit of ${owner}?`,
    body: h("p", {}, "A limit in a file that you wrote yourself stays, and so does that of *."),
    action: "Lift",
    run: () => change("DELETE", owner, undefined, refresh),
  });
}

/**
 * @param {"PUT" | "DELETE"} method
 * @param {string} owner
 * @param {object | undefined} body
 * @param {() => void} refresh
 * @returns {Promise<import("../lib/dialog.js").Step>}
 */
async function change(method, owner, body, refresh) {
  const { limit, files, nodes } = await call(method, `limits/${encodeURIComponent(owner)}`, { query: { wait: true }, body }).finally(refresh);
  return { title: `The limit of ${owner}`, body: [facts([["In force", limitText(limit)], ["Files", files.join(", ")]]), arrivals(nodes, "in force")] };
}

/**
 * @param {string} feed
 * @param {() => void} refresh
 */
export function acknowledgeQuiet(feed, refresh) {
  openDialog({
    title: `Is the silence of ${feed} expected?`,
    body: h("p", {}, "It is no longer reported. If the feed sends again, its next silence is."),
    action: "Acknowledge",
    async run() {
      await call("DELETE", `quiet-feeds/${encodeURIComponent(feed)}`).finally(refresh);
      return { title: "Acknowledged", body: h("p", {}, "The silence is no longer reported.") };
    },
  });
}
