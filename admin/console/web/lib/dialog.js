// Modal forms. They lie outside the view, so polling never touches them.

import { h, patch } from "./dom.js";
import { button, notice } from "./widgets.js";

/**
 * @typedef {object} Step
 * @property {string} title
 * @property {import("./dom.js").Child} body
 * @property {string} [action] the text of the button that calls run; without one, the step can only be closed
 * @property {boolean} [danger] the action destroys something, so the focus starts on Cancel
 * @property {(values: Record<string, any>) => Promise<Step>} [run] its error is shown, and the form kept
 */

/**
 * Shows a step, and then those that it leads to. Closing the dialog removes all that it held.
 * @param {Step} step
 */
export function openDialog(step) {
  const dialog = h("dialog", { "aria-labelledby": "dialog-title" });
  dialog.addEventListener("close", () => {
    if (isBusy(dialog)) dialog.showModal(); // the outcome, which may be the only copy of a key, is still to come
    else dialog.remove();
  });
  document.body.append(dialog);
  dialog.showModal();
  show(dialog, step);
}

/** Removes every dialog, as when a session ends. */
export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.remove();
}

/**
 * @param {HTMLDialogElement} dialog
 * @returns {boolean}
 */
function isBusy(dialog) {
  return dialog.isConnected && dialog.ariaBusy === "true";
}

/**
 * @param {HTMLDialogElement} dialog
 * @param {Step} step
 */
function show(dialog, step) {
  const outcome = h("div", { role: "alert" });
  const close = button(step.action ? "Cancel" : "Close", () => isBusy(dialog) || dialog.close());
  const onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy(dialog) || !step.run) return;
    dialog.ariaBusy = "true";
    patch(outcome, notice("wait", "Working…"));
    try {
      show(dialog, await step.run(Object.fromEntries(new FormData(event.target))));
    } catch (error) {
      patch(outcome, notice("bad", error.message));
    } finally {
      dialog.ariaBusy = "false";
    }
  };
  const submit = step.action && h("button", { class: step.danger ? "danger" : "primary" }, step.action);
  dialog.replaceChildren(
    h("form", { onsubmit }, h("h2", { id: "dialog-title" }, step.title), step.body, outcome, h("div", { class: "buttons" }, close, submit)));
  (dialog.querySelector("input, select") ?? (step.danger || !submit ? close : submit)).focus();
}
