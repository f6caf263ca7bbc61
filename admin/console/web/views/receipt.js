// What became of one request, by its receipt id. Most of the text here is a sender's or a destination's.

import { h } from "../lib/dom.js";
import { filters } from "../lib/filters.js";
import { moment, plural } from "../lib/format.js";
import { table } from "../lib/table.js";
import { badge, card, detail, empty, facts, field, input, missing, when } from "../lib/widgets.js";

const TONES = { "delivered": "good", "waiting": "warn", "redirected": "warn", "set aside": "bad", "discarded": "bad" };

const COLUMNS = [
  { title: "Destination", cell: (f) => [h("strong", {}, f.destination), detail(`from ${f.node}`)] },
  { title: "State", cell: (f) => [badge(TONES[f.state], f.state), f.to && detail(`to ${f.to}`)] },
  { title: "Items", kind: "number", cell: (f) => plural(f.items, "item") },
  { title: "When", cell: (f) => f.time ? [when(f.time), detail(moment(f.time))] : detail("not yet") },
  { title: "Aggregate", cell: (f) => f.aggregate ?? detail("none") },
  { title: "Its receipt, or the cause", kind: "wide", cell: (f) => f.receipt ?? f.reason ?? detail("none") },
];

/** @type {import("../shell.js").View} */
export const receipt = {
  path: "receipt",
  title: "Receipt",
  tools: ({ refresh }) => filters(refresh, field("Receipt id", input("id", { type: "search", size: 40 }))),

  async load(get, { id }) {
    if (!id?.trim()) return { unknown: "Enter the receipt id that a sender was given, with its 200 or with a refusal." };
    return get(`receipts/${encodeURIComponent(id.trim())}`).catch((error) => {
      if (error.status !== 404) throw error;
      return { unknown: error.message };
    });
  },

  render: (r) => r.unknown ? card("Receipt", null, empty(r.unknown)) : [
    missing(r.unreachable),
    card("Request", r.reason ? badge("bad", "refused") : badge("good", "accepted"), facts([
      ["Received", `${moment(r.time)} on ${r.node}`],
      ["Sender", `${r.sender ?? "not proven"}, from ${r.client ?? "an unknown address"}`],
      ["Feeds", r.feeds.map((feed) => `${feed.name} (${plural(feed.items, "item")})`).join(", ") || "none"],
      r.reason ? ["Refusal", `HTTP ${r.status}: ${r.reason}`] : ["Copies", String(r.copies ?? "not on record")],
      ...r.takenOverBy ? [["Taken over by", r.takenOverBy]] : [],
    ])),
    r.destinations.length > 0 && card("Delivery", null,
      table("Delivery", COLUMNS, r.destinations, (f) => [f.destination, f.state, f.aggregate, f.time])),
  ],
};
