//! The web page in Chromium, from `vini ui` and from a testbed.

mod compose;
mod guards;
mod live;

use super::{HUB, Testbed};
use crate::browser::Browser;
use crate::lab::eventually;

const UI: &str = "http://127.0.0.1:7704";
const SERVE: &str = "https://192.0.2.1:7700";

impl Testbed {
    /// One machine with `vini ui`, whose address is in `ui.url`.
    fn with_ui() -> Self {
        let mut machine = Self::wired(0);
        machine.start_server(HUB, "$VINI ui > ui.url", "open that in a browser");
        machine
    }

    fn browser(&self, url: &str) -> Browser {
        let mut command = self.command(HUB);
        command.arg("unshare");
        let mut browser = Browser::start(&self.lab, command);
        browser.go(url);
        browser
    }

    /// That of `vini ui`, signed in and at this view.
    fn page(&self, view: &str) -> Browser {
        let mut page = self.browser(self.lab.read("ui.url").trim());
        page.sees("#hosts", "local");
        page.go(&format!("{UI}/#/{view}"));
        page
    }

    fn signed_in(&self, token: &str) -> Browser {
        let mut page = self.browser(SERVE);
        page.write("token", self.lab.read(token).trim());
        page.key("Enter", 13);
        page.sees("#hosts", "h1");
        page
    }

    /// Waits for a download, and gives its path in the lab.
    fn saved(&self, name: &str) -> String {
        let path = format!("saved/{name}");
        eventually(&format!("{name} is saved"), || self.lab.path(&path).exists());
        path
    }
}

/// Waits until the least of the first flow's latest is in this range of ms.
fn round_trips(page: &mut Browser, range: std::ops::Range<f64>) {
    eventually(&format!("the least round trip is in {range:?}"), || {
        let words = page.sees("#plots figcaption", "Latest");
        let least = words
            .split("round trips from ")
            .nth(1)
            .and_then(|it| it.split(' ').next()?.parse().ok());
        least.is_some_and(|it| range.contains(&it))
    });
}
