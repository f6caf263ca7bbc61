// One request to the node that served the page.

import { sentence } from "../lib/format.js";

const READ_TIMEOUT_MS = 20_000;
const WRITE_TIMEOUT_MS = 90_000;

/** A failure in words for the operator. Its status is 0 if there was no reply. */
export class RequestError extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(sentence(message));
    this.status = status;
  }
}

/**
 * @param {string} method
 * @param {string} url
 * @param {{token?: string, body?: Blob | object, signal?: AbortSignal, raw?: boolean}} [options] a body that is no Blob goes as JSON
 * @returns {Promise<any>} the reply's JSON, or with raw its Blob
 * @throws {RequestError}
 */
export async function request(method, url, { token, body, signal, raw } = {}) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (body && !(body instanceof Blob)) body = new Blob([JSON.stringify(body)], { type: "application/json" });
  const timeout = AbortSignal.timeout(method === "GET" ? READ_TIMEOUT_MS : WRITE_TIMEOUT_MS);
  let response, reply;
  try {
    response = await fetch(url, { method, headers, body, cache: "no-store", signal: signal ? AbortSignal.any([signal, timeout]) : timeout });
    reply = await (raw && response.ok ? response.blob() : response.json());
  } catch {
    if (response && !response.ok) throw new RequestError(response.status, `${location.host} answers with status ${response.status}`);
    throw new RequestError(0, `The node at ${location.host} does not answer${method === "GET" ? "" : ", so the outcome is unknown"}`);
  }
  if (!response.ok) throw new RequestError(response.status, String(reply?.error ?? `status ${response.status}`));
  return reply;
}
