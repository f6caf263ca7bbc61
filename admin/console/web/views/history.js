// Which file changed when, where and by whom.

import { h } from "../lib/dom.js";
import { filters } from "../lib/filters.js";
import { moment, plural } from "../lib/format.js";
import { link } from "../lib/route.js";
import { pageOf, pager, table } from "../lib/table.js";
import { card, detail, empty, field, input, when } from "../lib/widgets.js";

const COLUMNS = [
  { title: "File", kind: "wide", cell: (c) => h("a", { href: link("files", { q: c.name }) }, c.name) },
  { title: "Change", cell: (c) => [c.action, detail(`version ${c.version}`)] },
  { title: "When", cell: (c) => [when(c.time, "unknown"), c.time && detail(moment(c.time))] },
  { title: "Node", cell: (c) => c.node ?? detail("unknown") },
  { title: "By", cell: (c) => c.by ?? detail("unknown") },
];

/** @type {import("../shell.js").View} */
export const history = {
  path: "history",
  title: "History",
  tools: ({ refresh }) => filters(refresh, field("Exact file name", input("file", { type: "search" }))),
  load: (get, params) => get("history", { file: params.file, ...pageOf(params) }),
  render: ({ total, changes }, { params }) =>
    card("Changes to files", detail(plural(total, "change")),
      total > 0 ? table("Changes", COLUMNS, changes, (c) => [c.name, c.version]) : empty("No change is on record."), pager(total, params)),
};
