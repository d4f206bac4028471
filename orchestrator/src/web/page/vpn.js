// A slice's VPN users, and invitations for more.

import { call, slicePath } from "./api.js";
import { Trouble, aside, field, h, patch, select, showTime, table } from "./dom.js";
/** @import { Known, Panel } from "./slice.js" */

/** @type {Record<string, string>} */
export const KINDS = { wireguard: "WireGuard", openvpn: "OpenVPN" };
/** Users come and go without an event. */
const LOOK_EVERY_MS = 3000;

/**
 * @param {string} slice
 * @param {Known} known
 * @param {AbortSignal} signal
 * @returns {Panel}
 */
export function vpnPanel(slice, known, signal) {
  const [trouble, users, made, path] = [new Trouble(), h("div", { id: "users" }), h("div", {}), slicePath(slice)];
  const name = h("input", { id: "guest", required: true, spellcheck: false, autocapitalize: "off" });
  const kind = select("kind", [...new Set(known.map?.ingresses)].map((it) => [it, KINDS[it]]));
  const split = h("input", { type: "checkbox" });
  let looked = 0;
  const load = async () => {
    looked = Date.now();
    /** @type {{name: string, address: string, last_handshake_s: number | null}[]} */
    const all = await call("GET", `${path}/vpn`, { signal });
    const rows = all.map((it) => [
      it.name,
      it.address,
      it.last_handshake_s === null ? "never" : `${showTime(it.last_handshake_s)} ago`,
      trouble.button("Revoke", () => call("DELETE", `${path}/vpn/${it.name}`).then(load), "small danger"),
    ]);
    patch(users, rows.length > 0 ? table(["User", "Address", "Seen", ""], rows) : aside("None yet."));
  };
  const invite = async () => {
    const body = { name: name.value.trim(), type: kind.value, split: split.checked };
    const { secret, expires_s } = await call("POST", `${path}/invitations`, { body });
    const link = h("input", { id: "invitation", readOnly: true, value: `${location.origin}/#/join/${secret}`, onfocus: () => link.select() });
    made.replaceChildren(field(`Send this to ${body.name}`, link), aside(`It works once, within ${Math.round(expires_s / 3600)} hours.`));
    link.focus();
  };
  const fields = h("div", { className: "row inline" }, field("Name", name), field("Type", kind), h("button", {}, "Invite"));
  const form = trouble.form(invite, fields, h("label", {}, split, " Only traffic for the slice itself"));
  trouble.during(load);
  return {
    element: h("div", {}, h("h2", {}, "VPN users"), users, form, trouble.element, made),
    // A connection that is lost has a notice of its own.
    update: () => void (Date.now() - looked > LOOK_EVERY_MS && load().catch(() => {})),
  };
}
