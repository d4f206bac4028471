// Where someone who is invited to a slice's VPN opts in, and gets their file.

import { call } from "./api.js";
import { Trouble, aside, h, picture, save } from "./dom.js";
import { KINDS } from "./vpn.js";

/** @typedef {{slice: string, owner: string | null, has_egress: boolean, terms: {name: string, type: string, split: boolean}}} Invitation */

/**
 * @param {string} secret
 * @returns {HTMLElement}
 */
export function join(secret) {
  const [trouble, content] = [new Trouble(), h("div", {})];
  /** @type {(invitation: Invitation) => Promise<void>} */
  const accept = async ({ slice, terms }) => {
    const { text, qr, address } = await call("POST", "/v1/invitation", { secret });
    // WireGuard names an interface for its file, and that has 15 letters.
    const file = terms.type === "wireguard" ? `${slice.slice(0, 15)}.conf` : `${slice}.ovpn`;
    const download = trouble.button(`Download ${file}`, () => save(file, [text]), "primary");
    content.replaceChildren(
      h("p", {}, `You are ${terms.name} in ${slice}, with the address ${address}. `, qr ? "Scan this with the WireGuard app, or import the file." : "Import the file into your OpenVPN client."),
      qr ? h("div", { className: "qr", role: "img", ariaLabel: "The file as a QR code" }, picture(qr)) : "",
      download,
      aside("It holds your private key, and is shown only this once."),
    );
    download.focus();
  };
  trouble.during(async () => {
    /** @type {Invitation} */
    const invitation = await call("GET", "/v1/invitation", { secret: secret.replace(/\W/g, "") || "none" });
    const { slice, owner, has_egress, terms } = invitation;
    const effects = [
      terms.split ? "Only traffic for the experiment's own addresses goes through it." : "All your IPv4 traffic goes through it.",
      !terms.split && !has_egress && "It has no way out, so you will not reach the Internet.",
      "Whoever runs it can see, record, delay and drop that traffic.",
      "You can leave at any time, by switching the VPN off.",
    ];
    content.replaceChildren(
      h("p", {}, `${terms.name}, you are invited to the network experiment `, h("strong", {}, slice), `${owner ? ` of ${owner}` : ""}, by ${KINDS[terms.type]}. While you are connected:`),
      h("ul", {}, ...effects.map((it) => it && h("li", {}, it))),
      trouble.button("I agree to take part", () => accept(invitation), "primary"),
    );
  });
  return h("section", { className: "card narrow" }, h("h1", {}, "Join an experiment"), content, trouble.element);
}
