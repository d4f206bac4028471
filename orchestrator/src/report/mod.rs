//! `report.html`, one page that needs nothing else, and its plots as files.

mod canvas;
mod comparison;
mod figures;
mod layout;
pub mod live;
pub mod map;
mod plot;
pub mod run;
pub mod series;
mod timeline;

use std::sync::LazyLock;

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use ring::digest;

use crate::results::{Folder, REPORT};

pub const STYLE: &str = include_str!("style.css");
pub const MAP_SCRIPT: &str = include_str!("map.js");
/// A report can load nothing, so the one module stands in the place of its import.
static SCRIPT: LazyLock<String> = LazyLock::new(|| {
    let each = include_str!("slider.js").lines();
    let each = each.map(|line| if line.starts_with("import ") { MAP_SCRIPT } else { line });
    Vec::from_iter(each).join("\n")
});
const PLOTS: &str = "plots";
/// Of any table. The files have all.
const MOST_ROWS: usize = 500;

pub struct Drawn {
    page: String,
    figures: Vec<Figure>,
}

struct Figure {
    /// Of its file.
    stem: String,
    title: String,
    caption: String,
    svg: String,
}

impl Drawn {
    /// The page may run our own script, and load nothing. Its policy makes a browser hold it to that.
    fn new(name: &str, body: &Markup, figures: Vec<Figure>) -> Self {
        let hash = BASE64_STANDARD.encode(digest::digest(&digest::SHA256, SCRIPT.as_bytes()));
        let policy =
            format!("default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{hash}'");
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content=(policy);
                    title { (name) " – vini" }
                    style { (PreEscaped(STYLE)) }
                }
                body { h1 { (name) } (body) }
            }
        };
        Self { page: page.into_string(), figures }
    }

    pub fn save(&self, folder: &Folder) -> Result<()> {
        folder.write(REPORT, &self.page)?;
        self.figures.iter().try_for_each(|figure| folder.write(&figure.path(), &figure.svg))
    }
}

impl Figure {
    fn path(&self) -> String {
        format!("{PLOTS}/{}.svg", self.stem)
    }

    fn markup(&self) -> Markup {
        html! {
            figure id=(self.stem) {
                h3 { (self.title) }
                .wide role="img" aria-label=(self.title) { (PreEscaped(&self.svg)) }
                figcaption { (self.caption) " " code { (self.path()) } }
            }
        }
    }
}

/// `title` may be empty. Without rows, there is nothing at all.
fn table<R: IntoIterator<Item = String>>(
    title: &str,
    headings: impl IntoIterator<Item = impl AsRef<str>>,
    mut rows: impl Iterator<Item = R>,
) -> Markup {
    let (shown, more) = (Vec::from_iter(rows.by_ref().take(MOST_ROWS)), rows.count());
    html! {
        @if !shown.is_empty() {
            @if !title.is_empty() { h2 { (title) } }
            .wide { table {
                tr { @for heading in headings { th { (heading.as_ref()) } } }
                @for row in shown { tr { @for cell in row { td { (cell) } } } }
            } }
            @if more > 0 { p.aside { (more) " more are left out." } }
        }
    }
}
