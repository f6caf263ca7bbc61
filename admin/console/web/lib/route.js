// The view and its filters live in the fragment, as in #/files?q=day1, so that an address can be shared.

/** @returns {{path: string, params: Record<string, string>}} */
export function currentRoute() {
  const [, path = "", query = ""] = location.hash.match(/^#\/([^?]*)\??(.*)$/) ?? [];
  return { path, params: Object.fromEntries(new URLSearchParams(query)) };
}

/**
 * @param {Record<string, any>} [params]
 * @returns {string} "?name=value…" of those that have a value, or ""
 */
export function queryString(params = {}) {
  const given = Object.entries(params).filter(([, value]) => value != null && value !== "");
  return given.length > 0 ? `?${new URLSearchParams(given)}` : "";
}

/**
 * @param {string} path
 * @param {Record<string, any>} [params]
 * @returns {string}
 */
export function link(path, params) {
  return `#/${path}${queryString(params)}`;
}

/**
 * @param {Record<string, any>} changes
 * @returns {string} a link to this view with some filters changed, on its first page unless changes has an offset
 */
export function linkHere(changes) {
  const { path, params } = currentRoute();
  return link(path, { ...params, offset: "", ...changes });
}
