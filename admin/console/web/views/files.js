// The grid of files by nodes.

import { clearBroken, download, revokeFile, uploadFile } from "../actions/files.js";
import { h } from "../lib/dom.js";
import { filters } from "../lib/filters.js";
import { bytes, plural } from "../lib/format.js";
import { link } from "../lib/route.js";
import { pageOf, pager, table } from "../lib/table.js";
import { abridge, badge, button, card, detail, empty, field, input, missing, select, when } from "../lib/widgets.js";

const TONES = { "in step": "good", pending: "wait", behind: "wait", differs: "warn", conflict: "warn", error: "bad", unreachable: "bad" };
const SHOWN_PROBLEMS = 3;

/** @type {import("../shell.js").View} */
export const files = {
  path: "files",
  title: "Files",

  tools: ({ mayWrite, refresh }) => [
    filters(refresh,
      field("Name", input("q", { type: "search" })),
      field("Show", select("problems", [["", "All files"], ["true", "Files to check"]]))),
    mayWrite && button("Upload a file", () => uploadFile(refresh), { class: "primary" }),
  ],

  load: (get, params) => get("files", { q: params.q, problems: params.problems, ...pageOf(params) }),

  render(list, { params, mayWrite, refresh }) {
    const action = (text, file, act) => button(text, act, { "aria-label": `${text} ${file.name}`, "data-key": text });
    const columns = [
      { title: "File", kind: "wide", cell: summary },
      ...list.nodes.map((node) => ({ title: node, cell: (file) => standing(file.nodes[node]) })),
      { title: "Changed", cell: changed },
      { title: "Last expiry", cell: (file) => when(file.expiry, "none") },
      mayWrite && {
        title: "Actions", kind: "actions",
        cell: (file) => [
          Object.values(file.nodes).some(({ state }) => state === "error" || state === "conflict") && action("Clear", file, () => clearBroken(file.name, refresh)),
          file.version > 0 && [action("Download", file, () => download(file.name)), action("Revoke", file, () => revokeFile(file, refresh))],
        ],
      },
    ];
    const none = params.q || params.problems ? "No file matches." : "There are no files yet. A file in any node's identities directory shows here.";
    return [
      missing(list.unreachable),
      card("Files by node", detail(plural(list.total, "file")),
        list.total > 0 ? table("Files", columns, list.files, (file) => file.name) : empty(none), pager(list.total, params)),
    ];
  },
};

/**
 * @param {any} file
 * @returns {import("../lib/dom.js").Child}
 */
function summary(file) {
  const entries = h("a", { href: link("identities", { file: file.name }) }, plural(file.entries, "entry", "entries"));
  return [
    h("strong", {}, file.name),
    file.version > 0 ? detail(entries, `, ${bytes(file.size)}, version ${file.version}`) : detail("Not in the cluster"),
    abridge(file.problems ?? [], SHOWN_PROBLEMS).map((problem) => detail(badge("warn", problem))),
  ];
}

/**
 * @param {any} file
 * @returns {import("../lib/dom.js").Child}
 */
function changed({ name, changed: origin }) {
  if (!origin?.time) return detail("unknown");
  return [h("a", { href: link("history", { file: name }) }, when(origin.time)), detail([origin.by, origin.node].filter(Boolean).join(" on "))];
}

/**
 * @param {{state: string, inForce: boolean, error?: string, setAside?: string[]}} onNode
 * @returns {import("../lib/dom.js").Child}
 */
function standing({ state, inForce, error, setAside = [] }) {
  return [
    badge(TONES[state] ?? "none", state),
    inForce && state !== "in step" && detail("The cluster's version is in force."),
    error && detail(error),
    abridge(setAside, SHOWN_PROBLEMS).map((name) => detail(`Conflict copy: ${name}`)),
  ];
}
