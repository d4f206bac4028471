//! `report.html`, in a real browser.

use serde_json::json;

use crate::browser::Browser;
use crate::lab::{LINE, Lab, number};

const MARKUP: &str = "</script></svg><img src=x onerror=alert(1)>";

#[test]
fn the_slider_shows_failures_load_loops_and_any_pairs_path_in_light_and_dark() {
    let lab = Lab::with(
        "duration: 4s
topology: {line: 4}
traffic: {u: {type: udp, from: r1, to: r3, for: 1s, rate: 1Mbit}}
schedule:
  - {at: 1.5s, fail: r2~r3, for: 500ms}
  - {at: 2.2s, fail: r4, for: 200ms}
  - {at: 3s, node: r3, run: ip route replace 10.0.0.4 via 10.128.0.5}
expect: [{at: 0s, reachable: all}]",
    );
    lab.run(0);
    let mut page = Browser::open(&lab, "out/report.html#t=0.5");
    let seen = |page: &mut Browser| {
        page.eval("[$('#path').value, ...['.link.cut', '.link.busy', '.route.taken', '.node.cut'].map(it => $$(it).length)]")
    };
    assert_eq!(seen(&mut page), json!(["r1 > r2 > r3", 0, 2, 2, 0]));
    assert!(page.eval("$('#state').value").to_string().contains("bit/s"));
    page.eval("$('#later').click()");
    assert_eq!(
        page.eval("[$('#time').value, $('#path').value, $('#state').value.slice(0, 14)]"),
        json!(["1.5", "r1 > r2, then lost on r2~r3", "Failed: r2~r3."])
    );
    page.enter("slider", "2.3");
    page.enter("from", "r3");
    page.enter("to", "r2");
    assert_eq!(seen(&mut page), json!(["r3 > r2", 1, 0, 1, 1]));
    page.eval("$('button[data-view]').click()");
    assert_eq!(seen(&mut page)[0], "r2 > r3 > r2, then round again: a loop");

    let first = "$('#verdicts').getBoundingClientRect().top < $('h2').getBoundingClientRect().top";
    assert_eq!(page.eval(&format!("[{first}, $$('[src], [href]').length]")), json!([true, 0]));
    // WCAG's ratio, for the page's text and for that of the plots and the map.
    let contrast = "(light => Math.min(...$$('p, td, figcaption, .badge, svg text').map(it => {
            const style = getComputedStyle(it), paper = light(getComputedStyle(document.body).backgroundColor);
            const ink = light(it instanceof SVGElement ? style.fill : style.color);
            return Math.max(ink / paper, paper / ink);
        })))(colour => colour.match(/\\d+/g).slice(0, 3).reduce((sum, part, at) =>
            sum + [0.2126, 0.7152, 0.0722][at] * ((part / 255 + 0.055) / 1.055) ** 2.4, 0.05))";
    let papers = ["light", "dark"].map(|scheme| {
        page.prefer(scheme);
        assert!(number(&page.eval(contrast)) >= 4.5, "{scheme}");
        page.eval("getComputedStyle(document.body).backgroundColor")
    });
    assert_ne!(papers[0], papers[1]);
}

#[test]
fn a_users_text_stays_text_in_pages_plots_and_tables() {
    let lab = Lab::with(&format!(
        "duration: 1s\nparams: {{word: x}}\nsweep: {{word: ['{MARKUP}', '=1+1']}}\n{LINE}\
         traffic: {{p: {{type: ping, from: a, to: c, every: 100ms}}}}
expect: [{{at: 0s, node: a, succeeds: \"echo one; echo '${{word}}'; false\"}}]"
    ));
    let folder = lab.run(1)["runs"][0]["folder"].take();
    for (page, times) in [("out".into(), 2), (format!("out/{}", folder.as_str().unwrap()), 3)] {
        let mut page = Browser::open(&lab, &format!("{page}/report.html"));
        assert_eq!(page.eval("$$('img').length"), 0);
        assert!(
            page.eval("document.body.innerText").as_str().unwrap().matches(MARKUP).count() >= times
        );
    }
    lab.sh("xmllint --noout out/plots/*.svg out/runs/*/plots/*.svg").ok();
    let rows = lab.table("out/sweep.csv");
    assert_eq!(json!([rows[0]["word"], rows[1]["word"]]), json!([MARKUP, "'=1+1"]));
}
