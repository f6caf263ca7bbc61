// The signed-in operator's tokens. They are kept for this tab only, and never in a cookie.

import { request, RequestError } from "./http.js";

/**
 * @typedef {"token" | "password" | "sso"} Method
 * @typedef {{accessToken: string, refreshToken?: string, idToken?: string, expiresIn?: number}} Tokens
 * @typedef {Tokens & {method: Method, renewAt?: number, endsAt?: number}} Session
 */

const STORAGE_KEY = "feedgate.session.v1";
const RENEW_AFTER = 0.8; // of a token's life

/** @type {Session | null} */
let session = JSON.parse(sessionStorage.getItem(STORAGE_KEY));
/** @type {Promise<void> | undefined} shared, because a provider may take each refresh token only once */
let renewal;
let ended = () => {};

/** @param {(reason?: string) => void} listener */
export function onEnd(listener) {
  ended = listener;
}

/** @returns {boolean} */
export function exists() {
  return session !== null;
}

/**
 * @param {Method} method
 * @param {Tokens} tokens
 */
export function begin(method, tokens) {
  const after = (share) => (tokens.expiresIn ? Date.now() + tokens.expiresIn * 1000 * share : undefined);
  session = { ...tokens, method, renewAt: after(RENEW_AFTER), endsAt: after(1) };
  sessionStorage.setItem(STORAGE_KEY, JSON.stringify(session));
}

/**
 * Forgets the tokens, and goes back to the login page.
 * @param {string} [reason]
 * @returns {Session | null} what was forgotten
 */
export function end(reason) {
  const last = session;
  session = null;
  sessionStorage.removeItem(STORAGE_KEY);
  if (last) ended(reason);
  return last;
}

/** @returns {Promise<string>} the access token, renewed first if it is near its end */
export async function accessToken() {
  if (session?.refreshToken && Date.now() >= session.renewAt) {
    await renew().catch((error) => {
      if (Date.now() >= session?.endsAt) throw error; // until then the old token serves, and the next call tries again
    });
  }
  if (!session) throw new RequestError(401, "you are signed out");
  return session.accessToken;
}

/**
 * Gets a token in place of one that the node has refused.
 * @param {string} refused
 * @returns {Promise<boolean>} whether there is another to try
 */
export async function replace(refused) {
  if (session?.accessToken === refused && session.refreshToken) {
    session.endsAt = 0;
    await renew();
  }
  return session !== null && session.accessToken !== refused;
}

/** @returns {Promise<void>} */
function renew() {
  renewal ??= exchange(session).finally(() => (renewal = undefined));
  return renewal;
}

/**
 * A refusal ends the session, and so does any failure once the token has run out. The exception is a node that does
 * not answer: nobody could sign in there either, and it may only be restarting.
 * @param {Session} old
 */
async function exchange(old) {
  try {
    const fresh = await request("POST", `console/${old.method}/renew`, { body: { refreshToken: old.refreshToken } });
    if (session === old) begin(old.method, { refreshToken: old.refreshToken, idToken: old.idToken, ...fresh });
  } catch (error) {
    const final = error.status === 401 || (error.status !== 0 && Date.now() >= old.endsAt);
    if (final && session === old) end(`Your session could not be renewed. ${error.message}`);
    throw error;
  }
}
