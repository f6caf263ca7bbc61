// Chooses between the login page and the console. Every address in the console is relative, so that a proxy may serve
// it under a prefix.

import { call } from "./session/api.js";
import { loginPage } from "./session/login.js";
import * as session from "./session/session.js";
import { finishSSO, isSSOReturn } from "./session/sso.js";
import { closeDialogs } from "./lib/dialog.js";
import { h } from "./lib/dom.js";
import { notice } from "./lib/widgets.js";
import { openShell } from "./shell.js";

const RETRY_MS = 3000;
const app = document.getElementById("app");
let page = new AbortController();

/**
 * Ends the page that is shown, with its polling and its dialogs.
 * @returns {AbortSignal} aborted when the next page ends
 */
function turnPage() {
  page.abort();
  closeDialogs();
  page = new AbortController();
  return page.signal;
}

/** @param {string} [reason] why the operator is here */
function showLogin(reason) {
  loginPage(app, { reason, onSignedIn: showConsole, signal: turnPage() });
}

/** Opens the console as whoever the session proves, and waits for a node that does not answer. */
async function showConsole() {
  const signal = turnPage();
  try {
    const caller = await call("GET", "whoami", { signal });
    openShell(app, caller, signal);
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 403) return session.end(error.message);
    app.replaceChildren(h("main", { class: "login" }, notice("bad", `${error.message} Trying again.`)));
    setTimeout(() => signal.aborted || showConsole(), RETRY_MS);
  }
}

/**
 * Signs in with the token of a link such as the demo's, and takes it out of the address bar.
 * @returns {boolean} whether there was one
 */
function takeLinkToken() {
  const token = location.hash.startsWith("#token=") && new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return false;
  history.replaceState(null, "", location.pathname);
  session.begin("token", { accessToken: token });
  return true;
}

/** Picks the first page. */
async function start() {
  session.onEnd(showLogin);
  addEventListener("hashchange", () => takeLinkToken() && showConsole());
  takeLinkToken();
  try {
    if (isSSOReturn() && !(await finishSSO())) return;
  } catch (error) {
    if (!session.exists()) return showLogin(error.message);
  }
  if (session.exists()) showConsole();
  else showLogin();
}

start();
