// Topics and how much each holds.

import { h } from "../lib/dom.js";
import { count, plural } from "../lib/format.js";
import { pageOf, pager, table } from "../lib/table.js";
import { badge, card, detail, empty, notice, when } from "../lib/widgets.js";

const COLUMNS = [
  { title: "Topic", kind: "wide", cell: (t) => h("strong", {}, t.name) },
  { title: "Messages", kind: "number", cell: ({ log }) => (log ? count(log.messages) : badge("warn", "no answer")) },
  { title: "Oldest offset", kind: "number", cell: ({ log }) => (log ? count(log.oldestOffset) : detail("unknown")) },
  { title: "Next offset", kind: "number", cell: ({ log }) => (log ? count(log.nextOffset) : detail("unknown")) },
  { title: "Subscriptions", kind: "number", cell: (t) => count(t.subscriptions) },
  { title: "Created", cell: (t) => when(t.created) },
];

/** @type {import("../shell.js").View} */
export const topics = {
  path: "topics",
  title: "Topics",
  isOn: (cluster) => cluster.messaging.enabled,
  load: (get, params) => get("topics", pageOf(params)),
  render: (list, { params }) => [
    list.problem && notice("bad", list.problem),
    card("Topics", list.enabled && detail(plural(list.total, "topic")),
      list.total > 0
        ? table("Topics", COLUMNS, list.topics, (t) => t.name)
        : empty(list.enabled ? "There are no topics yet." : "Messaging is turned off in this node's settings."),
      pager(list.total, params)),
  ],
};
