// The frame around the views: who is signed in, the navigation, and keeping the view up to date.

import { call } from "./session/api.js";
import { signOut } from "./session/login.js";
import { h, patch } from "./lib/dom.js";
import { fillFilters } from "./lib/filters.js";
import { clock, count, plural, setClock } from "./lib/format.js";
import { poll } from "./lib/poll.js";
import { currentRoute, link } from "./lib/route.js";
import { badge, brand, button, empty, notice } from "./lib/widgets.js";
import { destinations } from "./views/destinations.js";
import { feed, owner } from "./views/sender.js";
import { senders } from "./views/senders.js";
import { node } from "./views/node.js";
import { files } from "./views/files.js";
import { history } from "./views/history.js";
import { identities } from "./views/identities.js";
import { overview } from "./views/overview.js";
import { receipt } from "./views/receipt.js";
import { refusals } from "./views/refusals.js";
import { topics } from "./views/topics.js";

/**
 * @typedef {object} Context
 * @property {Record<string, string>} params the filters in the address
 * @property {boolean} mayWrite
 * @property {() => void} refresh
 *
 * @typedef {(path: string, query?: object) => Promise<any>} Get
 *
 * @typedef {object} View
 * @property {string} path
 * @property {string} title
 * @property {string} [under] the path of the view whose place in the navigation it shares
 * @property {(cluster: any) => boolean} [isOn] whether the navigation offers it
 * @property {(context: Context) => any} [tools] built once, so that polling never touches a form
 * @property {(get: Get, params: Record<string, string>) => Promise<any>} load
 * @property {(data: any, context: Context, cluster: any) => any} render
 */

/** @type {View[]} */
const VIEWS = [overview, senders, identities, files, refusals, destinations, receipt, topics, history, node, owner, feed];

/**
 * Shows the console in root until signal is aborted.
 * @param {HTMLElement} root
 * @param {{name: string, mayWrite: boolean, node: string, version: string}} caller
 * @param {AbortSignal} signal
 */
export function openShell(root, caller, signal) {
  const health = h("span", { role: "status" });
  const nav = h("nav", { "aria-label": "Views" });
  const trouble = h("div", { role: "alert" });
  const tools = h("div", { class: "tools" });
  const content = h("div", { class: "content" });
  const updated = h("span");
  root.replaceChildren(
    h("header", {}, h("div", { class: "bar" }, brand(), health, account(caller)), nav),
    h("main", {}, trouble, tools, content),
    h("footer", {}, `Answered by ${caller.node}, feedgate ${caller.version}. `, updated),
  );

  let view, subject, shownAt, known;
  const context = () => ({ params: currentRoute().params, mayWrite: caller.mayWrite, refresh: () => refresh() });

  /** Builds what does not change while a view is open. */
  function enter() {
    const route = currentRoute();
    const next = VIEWS.find((v) => v.path === route.path) ?? overview;
    if (next !== view || route.params.name !== subject) {
      [view, subject, shownAt] = [next, route.params.name, undefined];
      document.title = `${view.title} · feedgate`;
      patch(nav, navigation(view, known));
      tools.replaceChildren();
      patch(tools, [h("h1", { class: "unseen" }, view.title), view.tools?.(context())]);
      content.replaceChildren(empty("Loading…"));
    }
    fillFilters(tools, route.params);
  }

  /** @param {AbortSignal} round aborted when a newer round has begun */
  async function update(round) {
    const now = context();
    const get = (path, query) => call("GET", path, { query, signal: round });
    try {
      const [cluster, data] = await Promise.all([get("cluster"), view.load(get, now.params)]);
      if (round.aborted) return;
      setClock((shownAt = cluster.time));
      patch(health, healthBadge(cluster));
      patch(nav, navigation(view, (known = cluster)));
      patch(trouble, []);
      patch(content, view.render(data, now, cluster));
      patch(updated, `Updated at ${clock(shownAt, true)}. Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}.`);
      content.classList.remove("stale");
    } catch (error) {
      if (!round.aborted) showFailure(error);
    }
  }

  /** @param {Error} error */
  function showFailure(error) {
    const age = shownAt ? ` What is shown is from ${clock(shownAt, true)}.` : "";
    patch(health, badge("bad", "State unknown"));
    patch(trouble, notice("bad", `${error.message}${age} Trying again.`));
    if (shownAt) content.classList.add("stale");
    else content.replaceChildren();
  }

  enter();
  const refresh = poll(update, signal);
  addEventListener("hashchange", () => (enter(), refresh()), { signal });
}

/**
 * @param {View} shown
 * @param {any} [cluster] the API's Overview, once it is known
 * @returns {Element[]}
 */
function navigation(shown, cluster) {
  return VIEWS.filter((v) => v.under === undefined && (v === shown || !v.isOn || (cluster && v.isOn(cluster)))).map((v) =>
    h("a", { href: link(v.path), "data-key": v.path, "aria-current": v.path === (shown.under ?? shown.path) && "page" }, v.title));
}

/**
 * @param {{name: string, mayWrite: boolean}} caller
 * @returns {Element}
 */
function account(caller) {
  return h("div", { class: "account" },
    h("span", { class: "who" }, caller.name, !caller.mayWrite && " (read-only)"),
    button("Sign out", signOut));
}

/**
 * @param {any} cluster the API's Overview
 * @returns {Element}
 */
function healthBadge(cluster) {
  const ready = cluster.nodes.filter((node) => node.report?.ready).length;
  const state = cluster.healthy
    ? badge("good", `${count(ready)} of ${plural(cluster.nodes.length, "node")} ready`)
    : badge("bad", plural(cluster.problems.length, "problem"));
  return h("a", { href: link(overview.path), class: "plain" }, state);
}
