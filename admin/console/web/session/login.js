// The login page, and the way back to it.

import { h, patch } from "../lib/dom.js";
import { brand, field, input, notice } from "../lib/widgets.js";
import { request } from "./http.js";
import * as session from "./session.js";
import { endSSO, startSSO } from "./sso.js";

/**
 * Shows the ways to sign in that the node offers.
 * @param {HTMLElement} root
 * @param {{reason?: string, onSignedIn: () => void, signal: AbortSignal}} options
 */
export async function loginPage(root, { reason, onSignedIn, signal }) {
  const message = h("div", { role: "alert", id: "login-message" }, reason && notice("warn", reason));
  const panel = h("div", { class: "card" }, h("h1", {}, brand()), message);
  document.title = "Sign in · feedgate";
  root.replaceChildren(h("main", { class: "login" }, panel));

  const form = (id, action, signIn, ...fields) => {
    const onsubmit = async (event) => {
      event.preventDefault();
      patch(message, notice("wait", "Signing in…"));
      try {
        await signIn(Object.fromEntries(new FormData(event.target)));
        if (session.exists() && !signal.aborted) onSignedIn();
      } catch (error) {
        patch(message, notice("bad", error.message));
      }
    };
    return h("form", { id, onsubmit }, fields, h("button", { class: "primary" }, action));
  };

  const offered = await request("GET", "console/methods", { signal }).catch((error) => {
    patch(message, notice("bad", `${error.message} Reload the page to try again.`));
    return {};
  });
  panel.append(...[
    offered.sso && form("sso", `Sign in with ${offered.sso}`, () => startSSO()),
    offered.password && form("password", "Sign in", withPassword,
      field("User", input("user", { required: true, autocomplete: "username" })),
      field("Password", input("password", { type: "password", required: true, autocomplete: "current-password" }))),
    form("token", "Sign in with the token", withToken,
      field("Admin token", input("token", { type: "password", required: true, pattern: "\\s*[!-~]+\\s*" }),
        "It is in the file admin-token in any node's data directory.")),
  ].filter(Boolean));
  panel.querySelector("input, button").focus();
}

/** @param {{token: string}} values */
async function withToken(values) {
  const accessToken = values.token.trim();
  await request("GET", "api/whoami", { token: accessToken });
  session.begin("token", { accessToken });
}

/** @param {{user: string, password: string}} values */
async function withPassword(values) {
  session.begin("password", await request("POST", "console/password/login", { body: values }));
}

/** Forgets the tokens first, so that a failure to reach the provider cannot leave the tab signed in. */
export async function signOut() {
  const last = session.end();
  if (last?.method !== "sso") return;
  await endSSO(last.idToken).catch((error) =>
    patch(document.getElementById("login-message"), notice("warn", `You are signed out here, but not at the provider. ${error.message}`)));
}
