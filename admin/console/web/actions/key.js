// Issuing a data feed key, and adding a certificate identity. A key lives only in its dialog, and goes with it.

import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { moment } from "../lib/format.js";
import { button, facts, field, input, notice, select } from "../lib/widgets.js";
import { call } from "../session/api.js";
import { arrivals } from "./files.js";

/** @param {() => void} refresh */
export function issueKey(refresh) {
  openDialog({
    title: "Issue a key",
    body: [
      commonFields("26h"),
      field("Hash", select("algorithm", [["argon2", "Argon2"], ["bcrypt", "bcrypt"]])),
    ],
    action: "Issue",
    async run({ owner, expiresIn, algorithm, meta }) {
      const body = { owner: owner.trim(), expiresIn, algorithm, meta: parseMeta(meta) };
      return reveal(body.owner, await call("POST", "keys", { body }).finally(refresh));
    },
  });
}

/** @param {() => void} refresh */
export function addDN(refresh) {
  openDialog({
    title: "Add a certificate identity",
    body: [field("DN", input("dn", { required: true }), "The certificate's subject, such as CN=Sender,O=Acme,C=UK."), commonFields("365d")],
    action: "Add",
    async run({ dn, owner, expiresIn, meta }) {
      const added = await call("POST", "certificates", { body: { dn, owner: owner.trim(), expiresIn, meta: parseMeta(meta) } }).finally(refresh);
      return { title: `${added.dn} is added`, body: placed(added) };
    },
  });
}

/**
 * @param {string} life
 * @returns {Element[]}
 */
function commonFields(life) {
  return [
    field("Owner", input("owner", { required: true }), "The account that the sender's data is stamped with."),
    field("Expires in", input("expiresIn", { required: true, value: life }), "Such as 26h or 90d."),
    field("Meta (optional)", h("textarea", { name: "meta", rows: 2, spellcheck: "false" }), "One Name=value on each line. It is added to all that the sender sends."),
  ];
}

/**
 * @param {{id: string, expiry: string, file: string, nodes: any[]}} identity
 * @returns {Element[]}
 */
function placed({ id, expiry, file, nodes }) {
  return [facts([["Id", id], ["Expires", moment(expiry)], ["File", file]]), arrivals(nodes, "in force")];
}

/**
 * @param {string} text
 * @returns {Record<string, string>}
 */
function parseMeta(text) {
  const lines = text.split("\n").map((line) => line.trim()).filter(Boolean);
  const meta = new Map();
  for (const line of lines) {
    const [, name, value] = line.match(/^([^=]+?)\s*=\s*(.*)$/) ?? [];
    if (!name) throw new Error(`The meta line "${line}" must have the form Name=value.`);
    if (meta.has(name)) throw new Error(`The meta names ${name} twice. Keep one.`);
    meta.set(name, value);
  }
  return Object.fromEntries(meta);
}

/**
 * @param {string} owner
 * @param {any} issued the API's IssuedKey
 * @returns {import("../lib/dialog.js").Step}
 */
function reveal(owner, issued) {
  const key = h("code", { class: "key" }, issued.key);
  const copied = h("span", { role: "status", class: "detail" });
  const copy = async () => {
    getSelection().selectAllChildren(key);
    try {
      await navigator.clipboard.writeText(issued.key);
      copied.textContent = "Copied.";
    } catch { // a page without TLS has no clipboard
      copied.textContent = "The key is selected. Copy it with the keyboard.";
    }
  };
  return {
    title: `The key for ${owner}`,
    body: [
      notice("warn", "Copy it now. It is shown only this once, and the cluster keeps only its hash."),
      key,
      h("p", {}, button("Copy", copy), " ", copied),
      placed(issued),
    ],
  };
}
