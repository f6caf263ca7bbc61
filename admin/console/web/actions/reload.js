// Having nodes read their settings again.

import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { notice } from "../lib/widgets.js";
import { call } from "../session/api.js";

/**
 * @param {string} node empty for all
 * @param {() => void} refresh
 */
export function reloadSettings(node, refresh) {
  openDialog({
    title: `Reload the settings of ${node || "every node"}?`,
    body: h("p", {}, "A node reads its own settings file again. A file with a fault changes nothing."),
    action: "Reload",
    run: async () => ({ title: "Reload", body: (await call("POST", "reload", { query: { node } }).finally(refresh)).map(outcome) }),
  });
}

/**
 * @param {{node: string, changed?: string[], needRestart?: string[], error?: string}} reload
 * @returns {Element}
 */
function outcome({ node, changed, needRestart, error }) {
  if (error) return notice("bad", `${node} has failed: ${error}`);
  return notice(needRestart ? "warn" : "good", `${node} has changed ${changed?.join(", ") ?? "nothing"}.`,
    needRestart && ` It needs a restart for ${needRestart.join(", ")}.`);
}
