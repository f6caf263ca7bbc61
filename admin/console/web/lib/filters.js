// A view's filter form, kept in step with the address.

import { h } from "./dom.js";
import { linkHere } from "./route.js";

const TYPING_MS = 250;

/**
 * @param {() => void} refresh
 * @param {...Element} fields whose controls are named for the view's parameters
 * @returns {Element}
 */
export function filters(refresh, ...fields) {
  let timer;
  const apply = (event) => {
    event.preventDefault();
    history.replaceState(null, "", linkHere(Object.fromEntries(new FormData(event.currentTarget))));
    clearTimeout(timer);
    timer = setTimeout(refresh, TYPING_MS);
  };
  return h("form", { class: "filters", role: "search", oninput: apply, onsubmit: apply }, fields);
}

/**
 * @param {Element} root
 * @param {Record<string, string>} params
 */
export function fillFilters(root, params) {
  for (const control of root.querySelectorAll(".filters [name]")) control.value = params[control.name] ?? "";
}
