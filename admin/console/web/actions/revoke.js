// Revoking one key or certificate identity, and undoing that.

import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { call } from "../session/api.js";
import { arrivals } from "./files.js";

/** @typedef {{id: string, owner: string, dn?: string}} Named */

/**
 * @param {Named} identity
 * @returns {string}
 */
function describe({ id, owner, dn }) {
  return `${dn ?? `the key ${id}`} of ${owner}`;
}

/**
 * @param {Named} identity
 * @param {() => void} refresh
 */
export function revoke(identity, refresh) {
  openDialog({
    title: `Revoke ${describe(identity)}?`,
    body: h("p", {}, "Every node refuses it at once, also if a file lists it again. The rest of its file stays in force."),
    action: "Revoke", danger: true,
    async run() {
      const { nodes } = await call("POST", "revocations", { body: { id: identity.id } }).finally(refresh);
      return { title: "Revoked", body: arrivals(nodes, "revoked") };
    },
  });
}

/**
 * @param {Named} identity
 * @param {() => void} refresh
 */
export function undoRevocation(identity, refresh) {
  openDialog({
    title: `Accept ${describe(identity)} again?`,
    body: h("p", {}, "It works again if a file lists it, and it has not expired."),
    action: "Undo the revocation", danger: true,
    async run() {
      const { nodes } = await call("POST", "revocations/undo", { body: { id: identity.id } }).finally(refresh);
      return { title: "No longer revoked", body: arrivals(nodes, "undone") };
    },
  });
}
