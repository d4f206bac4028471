//! Serves the page's own files, which need no token and hold nothing of any user's.

use axum::Router;
use axum::http::header;
use axum::routing::get;

use crate::report;

/// Nothing inline, and nothing from elsewhere.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; frame-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
/// A report runs in an origin of its own, without the token, and can load nothing.
pub(super) const REPORT_POLICY: &str = "sandbox allow-scripts; default-src 'none'; \
    script-src 'unsafe-inline'; style-src 'unsafe-inline'; form-action 'none'; frame-ancestors 'self'";
const FRAME: &str = "/page/frame.html";

macro_rules! embedded {
    ($($name:literal),*) => { [$((concat!("/page/", $name), include_str!(concat!("page/", $name)))),*] };
}

pub(super) fn add_to(api: Router) -> Router {
    let own = embedded!(
        "api.js",
        "compose.js",
        "dom.js",
        "editor.js",
        "frame.html",
        "icon.svg",
        "join.js",
        "link.js",
        "main.js",
        "node.js",
        "overview.js",
        "page.css",
        "report.js",
        "slice.js",
        "starters.js",
        "viewer.js",
        "vpn.js"
    );
    let others = [
        ("/", include_str!("page/index.html")),
        ("/report/map.js", report::MAP_SCRIPT),
        ("/report/style.css", report::STYLE),
    ];
    own.into_iter().chain(others).fold(api, |router, (path, text)| {
        let media = match path.rsplit('.').next() {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/html; charset=utf-8",
        };
        let headers = [
            (header::CONTENT_TYPE, media),
            (header::CONTENT_SECURITY_POLICY, if path == FRAME { REPORT_POLICY } else { POLICY }),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "no-referrer"),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(async move || (headers, text)))
    })
}
