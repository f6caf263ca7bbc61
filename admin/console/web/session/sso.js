// The browser's half of the authorization code flow. The node makes the secrets and calls the provider; this tab keeps
// the secrets meanwhile, so any node can finish what another began.

import { request } from "./http.js";
import * as session from "./session.js";

const STORAGE_KEY = "feedgate.sso.v1";

/** @returns {string} the console's address, which is its redirect URI */
function ownAddress() {
  return location.origin + location.pathname;
}

/**
 * Leaves for the provider's login page.
 * @param {boolean} [basicScopes] do not ask for offline_access
 */
export async function startSSO(basicScopes = false) {
  const { url, ...secrets } = await request("POST", "console/sso/start", { body: { redirectUri: ownAddress(), basicScopes } });
  sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ ...secrets, basicScopes, view: location.hash }));
  location.assign(url);
}

/** @returns {boolean} whether the address holds a provider's answer */
export function isSSOReturn() {
  const answer = new URLSearchParams(location.search);
  return answer.has("code") || answer.has("error");
}

/**
 * Turns the provider's answer into a session, if this tab asked for it. An attempt can be finished only once.
 * @returns {Promise<boolean>} false if the browser is going back to the provider
 */
export async function finishSSO() {
  const answer = new URLSearchParams(location.search);
  const attempt = JSON.parse(sessionStorage.getItem(STORAGE_KEY));
  sessionStorage.removeItem(STORAGE_KEY);
  history.replaceState(null, "", location.pathname + (attempt?.view ?? ""));
  if (!attempt || answer.get("state") !== attempt.state) {
    throw new Error("That sign-in was not started in this tab. Sign in again.");
  }
  if (answer.get("error") === "invalid_scope" && !attempt.basicScopes) {
    await startSSO(true);
    return false;
  }
  if (answer.has("error")) {
    throw new Error(`The provider refused the sign-in: ${answer.get("error_description") || answer.get("error")}`);
  }
  const body = { code: answer.get("code"), verifier: attempt.verifier, nonce: attempt.nonce, redirectUri: ownAddress() };
  session.begin("sso", await request("POST", "console/sso/finish", { body }));
  return true;
}

/**
 * Leaves for the provider's logout page, if it has one.
 * @param {string | undefined} idToken
 */
export async function endSSO(idToken) {
  const { url } = await request("POST", "console/sso/logout", { body: { idToken, redirectUri: ownAddress() } });
  if (url) location.assign(url);
}
