// Signs in, and shows the view that the address names.

import { call, hasToken, keepSecret, showLoss } from "./api.js";
import { compose, forgetDraft } from "./compose.js";
import { Trouble, aside, field, h, patch } from "./dom.js";
import { join } from "./join.js";
import { overview } from "./overview.js";
import { report } from "./report.js";
import { slice } from "./slice.js";

const [main, nav] = ["main", "nav"].map((it) => document.querySelector(it) ?? document.body);
/** It ends all that the present view is doing. */
let visit = new AbortController();
/** @type {string | null} */
let user = null;

/**
 * @param {string} [refusal] why the last token no longer works
 * @returns {void}
 */
function show(refusal) {
  visit.abort();
  visit = new AbortController();
  showLoss(null);
  const [kind, name, part] = location.hash.slice(2).split("/").map(decoded);
  if (kind === "token" && name) {
    keepSecret(name);
    history.replaceState(null, "", "#/");
    return show();
  }
  const isIn = kind !== "join" && hasToken();
  document.title = `${isIn && name ? `${name} – ` : ""}vini`;
  showMenu(isIn);
  if (kind === "join") main.replaceChildren(join(name ?? ""));
  else if (!isIn) main.replaceChildren(signIn(refusal));
  else if (kind === "new") main.replaceChildren(compose(visit.signal));
  else if (name && (kind === "runs" || part === "report")) main.replaceChildren(report(kind === "runs" ? kind : "slices", name, visit.signal));
  else if (name && kind === "slices") main.replaceChildren(slice(name, visit.signal));
  else main.replaceChildren(overview(visit.signal));
  const first = main.querySelector("[autofocus]") ?? main;
  if (first instanceof HTMLElement) first.focus({ preventScroll: true });
  scrollTo(0, 0);
}

/**
 * @param {boolean} isIn
 * @returns {void}
 */
function showMenu(isIn) {
  if (!isIn) return patch(nav);
  /** @type {(href: string, label: string) => HTMLElement} */
  const entry = (href, label) => h("a", { href, ariaCurrent: (location.hash || "#/") === href ? "page" : null }, label);
  const out = h("button", { className: "quiet", onclick: () => (forgetDraft(), signOut()) }, "Sign out");
  patch(nav, entry("#/", "Slices"), entry("#/new", "New experiment"), h("span", { className: "aside" }, user), out);
  if (user !== null) return;
  // A view that cannot reach the server says so itself.
  call("GET", "/v1/whoami").then(
    (it) => ((user = it.user), showMenu(hasToken())),
    () => {},
  );
}

/**
 * @param {string} [refusal]
 * @returns {HTMLElement}
 */
function signIn(refusal) {
  const trouble = new Trouble();
  const token = h("input", { id: "token", type: "password", required: true, autofocus: true, autocomplete: "off" });
  const enter = async () => {
    const secret = token.value.trim().match(/^(?:vini:\/\/|http\S*\/token\/)?(\w+)(?:@\S*)?$/)?.[1];
    if (!secret) throw new Error("That is no token of vini's.");
    user = (await call("GET", "/v1/whoami", { secret })).user;
    keepSecret(secret);
    show();
  };
  if (refusal) trouble.during(() => Promise.reject(new Error(`You are signed out: ${refusal}.`)));
  return h(
    "section",
    { className: "card narrow" },
    h("h1", {}, "Sign in"),
    trouble.form(enter, field("Token", token), h("button", { className: "primary" }, "Sign in")),
    trouble.element,
    aside("On a testbed, its owner makes you one with ", h("code", {}, "vini token user NAME"), ". On your own machine, ", h("code", {}, "vini ui"), " prints one."),
  );
}

/**
 * @param {string} [refusal]
 * @returns {void}
 */
function signOut(refusal) {
  if (!hasToken()) return;
  keepSecret(null);
  user = null;
  show(refusal);
}

/**
 * @param {string} part
 * @returns {string}
 */
function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

addEventListener("hashchange", () => show());
addEventListener("shut-out", (event) => signOut(event instanceof CustomEvent ? event.detail : undefined));
show();
