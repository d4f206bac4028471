//! Who gets in, and what other sites and guests can do.

use serde_json::json;

use super::{HUB, SERVE, Testbed, UI};
use crate::lab::PAIR;

#[test]
fn vini_ui_listens_on_loopback_only_and_no_other_site_can_use_it_or_frame_it() {
    let machine = Testbed::with_ui();
    machine.up(PAIR);
    assert_eq!(machine.sh(HUB, "ss -Hltn | awk '{print $4}'").ok(), "127.0.0.1:7704\n");
    for (options, route) in [
        ("", "slices"),
        ("-H 'Authorization: Bearer 00'", "slices"),
        ("-X DELETE", "slices/test"),
        ("", "other"),
    ] {
        let asked = format!("curl -s -o /dev/null -w '%{{http_code}}' {options} {UI}/v1/{route}");
        assert_eq!(machine.sh(HUB, &asked).ok(), "401");
    }
    machine.vini("ui").exits(3).says("choose another with `--port`");

    let mut page = machine.page("");
    assert_eq!(page.eval("[document.cookie, location.hash]"), json!(["", "#/"]));
    page.allowing_errors(|page| {
        page.eval("document.head.append(Object.assign(document.createElement('script'), {text: 'window.ran = 1'}))");
        assert_eq!(page.eval("typeof ran"), "undefined");
        // In the tab that is signed in.
        let stop = format!("{UI}/v1/slices/test/stop");
        machine.lab.write("other.html", format!(
            "<iframe src='{UI}' onload='window.framed = this.contentWindow.length + 1'></iframe><form method=post action='{stop}'></form>
            <script>Promise.allSettled([{{mode: 'no-cors'}}, {{headers: {{Authorization: 'Bearer x'}}}}]
            .map(it => fetch('{stop}', {{method: 'POST', credentials: 'include', ...it}}))).then(it => window.tried = it[1].status)</script>"
        ));
        page.go(&format!("file://{}", machine.lab.path("other.html").display()));
        page.until("window.tried == 'rejected' && window.framed");
        page.eval("$('form').submit()");
        page.sees("body", "unauthorized");
    });
    assert_eq!(machine.status()["phase"], "running");
    assert!(machine.sh(HUB, &format!("curl -si {UI}")).ok().contains("frame-ancestors 'none'"));
}

#[test]
fn a_user_sees_only_their_own_and_is_signed_out_with_their_token() {
    let testbed = Testbed::new(1);
    testbed.up(PAIR);
    let mut page = testbed.browser(SERVE);
    page.look("sign-in");
    page.allowing_errors(|page| {
        page.write("token", testbed.lab.read("agent.token").trim());
        page.press("Sign in");
        page.sees(".trouble", "this is an agent's token");
    });
    page.write("token", testbed.lab.read(&testbed.token_of("bo")).trim());
    page.press("Sign in");
    page.sees("#live", "No slice is running");
    page.allowing_errors(|page| {
        page.go(&format!("{SERVE}/#/slices/test"));
        page.sees("#gone", "there is no slice `test`");
        page.press("Slices");
        page.sees("#hosts", "h1");
        testbed.sh(HUB, "$VINI token revoke $($VINI token ls | awk '/ bo / {print $1}')").ok();
        page.sees(".trouble:not([hidden])", "the token has been revoked");
    });
    assert_eq!(page.eval("[!!$('#token'), sessionStorage.length]"), json!([true, 0]));
}

#[test]
fn an_invited_guest_opts_in_once_and_gets_a_file_and_a_qr_code_that_work() {
    let testbed = Testbed::new(2);
    testbed.up("nodes: {a: {place: {host: h1}}}\ningress: {node: a}");
    let mut page = testbed.signed_in("user.token");
    page.press("test");
    page.write("guest", "sam");
    page.click("#panel label", " Only traffic");
    page.press("Invite");
    page.until("$('#invitation')");
    let link = page.eval("$('#invitation').value").as_str().unwrap().to_owned();
    page.look("invite");
    page.press("Sign out");

    page.go(&link);
    page.sees("main", "can see, record, delay and drop");
    page.look("opt-in");
    assert_eq!(testbed.vini("vpn ls test --json").json(), json!([]));
    page.press("I agree");
    page.press("Download test.conf");
    let file = testbed.lab.read(&testbed.saved("test.conf"));
    page.look("joined");
    testbed.lab.write("page.png", page.picture());
    assert_eq!(testbed.sh(HUB, "zbarimg -q --raw --nodbus page.png").ok().trim(), file.trim());
    let audit = testbed.vini("audit --json").json().as_array().unwrap().last().unwrap().clone();
    assert_eq!(
        [&audit["user"], &audit["address"], &audit["action"]],
        ["ada", "192.0.2.1", "POST /v1/slices/test/vpn"]
    );

    testbed.lab.write("sam.conf", &file);
    let connect = "mount -t tmpfs tmpfs /run; wg-quick up ./sam.conf; ping -c 1 -w 20 10.0.0.1";
    testbed.sh("h2", &format!("unshare -mpf --kill-child sh -ec '{connect}'")).ok();
    page.allowing_errors(|page| {
        page.eval("location.reload()");
        page.sees(".trouble", "this invitation has been used");
    });
}
