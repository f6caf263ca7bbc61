// Problems, warnings and notices, each with a link to the page where it is dealt with.

import { h } from "../lib/dom.js";
import { link } from "../lib/route.js";
import { abridge, notice } from "../lib/widgets.js";

const SHOWN = 10;

// The first pattern that a line matches says where it leads. Some nodes may be of an earlier release, so lines are only text.
const REMEDIES = [
  [/^feed (\S+) has gone quiet/, ([, name]) => ["Open the feed", link("feed", { name })]],
  [/more feeds have gone quiet/, () => ["Open the quiet feeds", link("senders", { by: "quiet" })]],
  [/^owner (.+) is suspended, /, ([, name]) => ["Open the owner", link("owner", { name })]],
  [/more owners are suspended/, () => ["Open the senders", link("senders")]],
  [/^([\w-]+)(: its settings were not reloaded| needs a restart)/, ([, name]) => ["Open the node", link("node", { name })]],
  [/^(?:[\w-]+: )?(.+?\.(?:json|pem)): /i, ([, q]) => ["Open the file", link("files", { q })]],
  [/more files; /, () => ["Open the files", link("files", { problems: true })]],
  [/^(?:[\w-]+: )?(destination |the spool had damage|the nodes have different destinations)/, () => ["Open the destinations", link("destinations")]],
];

/**
 * @param {string} line
 * @param {any[]} nodes
 * @returns {Element | false}
 */
function remedy(line, nodes) {
  const [pattern, target] = REMEDIES.find(([pattern]) => pattern.test(line)) ?? [];
  const node = line.split(/[\s:,;]+/).find((word) => nodes.some(({ name }) => name === word));
  const [text, href] = target?.(line.match(pattern)) ?? ["Open the node", node && link("node", { name: node })];
  return Boolean(href) && href !== location.hash && h("a", { href, class: "whole" }, text);
}

/**
 * @param {import("../lib/widgets.js").Tone} tone
 * @param {string} title
 * @param {string[]} lines
 * @param {any[]} nodes the API's Nodes
 * @returns {Element | false}
 */
export function findings(tone, title, lines, nodes) {
  return lines.length > 0 && h("div", { "data-key": title },
    notice(tone, h("strong", {}, title), h("ul", {}, abridge(lines, SHOWN).map((line) => h("li", {}, line, " ", remedy(line, nodes))))));
}
