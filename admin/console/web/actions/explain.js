// Asks which identity and permission decide for a credential. It changes nothing, so a read-only user may ask too.

import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { moment, sentence } from "../lib/format.js";
import { facts, field, input, notice, select } from "../lib/widgets.js";
import { call } from "../session/api.js";

/** Opens the form. */
export function explain() {
  const credential = input("credential", { type: "password" });
  const kind = select("kind", [["token", "Key or token"], ["dn", "Certificate DN"], ["user", "User name"], ["apiKey", "TimeBase API key name"]]);
  kind.oninput = () => (credential.type = kind.value === "token" ? "password" : "text");
  openDialog({
    title: "Explain a credential",
    body: [
      field("Kind", kind),
      field("Credential", credential, "Leave it empty for a sender without one."),
      field("Feed", input("feed", { required: true })),
      field("Owner header (optional)", input("owner")),
    ],
    action: "Explain",
    async run(values) {
      const body = { [values.kind]: values.credential.trim(), feed: values.feed, owner: values.owner };
      return verdict(await call("POST", "explain", { body }));
    },
  });
}

/**
 * @param {any} answer the API's Answer
 * @returns {import("../lib/dialog.js").Step}
 */
function verdict({ allowed, status, code, reason, identity = {}, permission = {} }) {
  return {
    title: allowed ? "This sender is accepted" : "This sender is refused",
    body: [
      notice(allowed ? "good" : "bad", `HTTP ${status}, Stroom status ${code}. `, reason && sentence(reason)),
      facts([
        ["User", identity.user],
        ["Owner", identity.owner],
        ["Proven by", identity.scheme],
        ["Defined in", identity.source],
        ["Expires", identity.expiry && moment(identity.expiry)],
        ["Authorities", identity.authorities?.join(", ")],
        ["Meta", identity.meta && Object.entries(identity.meta).map(([name, value]) => h("div", {}, `${name}: ${value}`))],
        ["Permitted by", permission.grantedBy],
      ]),
    ],
  };
}
