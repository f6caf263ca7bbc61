import { queryString } from "../lib/route.js";
import { request } from "./http.js";
import * as session from "./session.js";

/**
 * Calls the admin API as the signed-in operator. A credential that is refused, and cannot be renewed, ends the session.
 * @param {string} method
 * @param {string} path under /api/
 * @param {{query?: object, body?: Blob | object, signal?: AbortSignal, raw?: boolean}} [options]
 * @returns {Promise<any>}
 */
export async function call(method, path, { query, ...options } = {}) {
  for (let renewed = false; ; renewed = true) {
    const token = await session.accessToken();
    try {
      return await request(method, `api/${path}${queryString(query)}`, { ...options, token });
    } catch (error) {
      if (error.status !== 401) throw error;
      if (!renewed && (await session.replace(token))) continue;
      session.end(`You were signed out. ${error.message}`);
      throw error;
    }
  }
}
