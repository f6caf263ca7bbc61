// Uploading, downloading, revoking and clearing. A change names the version that the operator saw, so it never undoes another's change unseen.

import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { plural } from "../lib/format.js";
import { abridge, badge, detail, field, input, notice } from "../lib/widgets.js";
import { call } from "../session/api.js";

/** @typedef {import("../lib/dialog.js").Step} Step */

const SHOWN_PROBLEMS = 10;

/** @param {() => void} refresh */
export function uploadFile(refresh) {
  const name = input("name", { required: true, pattern: "(?!\\.+$).+" });
  const oninput = (event) => (name.value = event.target.files[0]?.name ?? "");
  openDialog({
    title: "Upload a file",
    body: [field("File", input("file", { type: "file", required: true, oninput })), field("Name in the cluster", name)],
    action: "Upload",
    async run(values) {
      const present = await call("GET", pathOf(values.name), { query: { consistent: true } });
      const put = () => change("PUT", present, values.file, refresh);
      if (present.version === 0 || present.deleted) return put();
      return {
        title: `Replace ${present.name}?`,
        body: h("p", {}, "The cluster has a file of this name. Its entries stop working on every node, unless the new file has them too."),
        action: "Replace", danger: true, run: put,
      };
    },
  });
}

/**
 * @param {{name: string, version: number, entries: number}} file
 * @param {() => void} refresh
 */
export function revokeFile(file, refresh) {
  openDialog({
    title: `Revoke ${file.name}?`,
    body: h("p", {}, `This deletes the file, with its ${plural(file.entries, "entry", "entries")}, from every node. `,
      "Senders who rely on it are refused at once. It cannot be undone without a copy of the file."),
    action: "Revoke", danger: true,
    run: () => change("DELETE", file, undefined, refresh),
  });
}

/**
 * @param {string} name
 * @param {() => void} refresh
 */
export function clearBroken(name, refresh) {
  openDialog({
    title: `Clear the broken texts of ${name}?`,
    body: h("p", {}, "Every node deletes its conflict copies of this file, and any text of it that does not load. The version in force stays."),
    action: "Clear", danger: true,
    async run() {
      const { cleared } = await call("DELETE", pathOf(name), { query: { broken: true } }).finally(refresh);
      return { title: "Cleared", body: cleared.map(({ node, names }) => notice("good", `${node} has cleared ${names.join(", ")}.`)) };
    },
  });
}

/** @param {string} name */
export function download(name) {
  openDialog({
    title: `Download ${name}?`,
    body: h("p", {}, "A file may hold secrets, so keep your copy private."),
    action: "Download",
    async run() {
      const href = URL.createObjectURL(await call("GET", `${pathOf(name)}/content`, { raw: true }));
      h("a", { href, download: name }).click();
      URL.revokeObjectURL(href);
      return { title: "Downloaded", body: h("p", {}, `Your browser has ${name}.`) };
    },
  });
}

/**
 * @param {string} name
 * @returns {string}
 */
function pathOf(name) {
  return `files/${encodeURIComponent(name)}`;
}

/**
 * @param {"PUT" | "DELETE"} method
 * @param {{name: string, version: number}} seen
 * @param {Blob | undefined} body
 * @param {() => void} refresh
 * @returns {Promise<Step>} where the change has landed
 */
async function change(method, { name, version }, body, refresh) {
  const done = await call(method, pathOf(name), { query: { prev: version, wait: true }, body }).finally(refresh);
  return {
    title: `${name} is ${body ? "uploaded" : "revoked"}`,
    body: [
      arrivals(done.nodes, body ? "in force" : "revoked"),
      done.revoked && notice("warn", `These entries stay revoked: ${done.revoked.join(", ")}.`),
      abridge(done.problems ?? [], SHOWN_PROBLEMS).map((problem) => notice("warn", problem)),
    ],
  };
}

/**
 * @param {{node: string, inForce: boolean, error?: string}[]} nodes
 * @param {string} state what a node that has the change is said to have
 * @returns {Element}
 */
export function arrivals(nodes, state) {
  return h("ul", { class: "arrivals" }, nodes.map(({ node, inForce, error }) =>
    h("li", {}, inForce ? badge("good", `${state} on ${node}`) : [badge("warn", `not yet on ${node}`), detail(error)])));
}
