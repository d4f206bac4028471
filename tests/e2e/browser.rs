//! Headless Chromium in a network namespace of its own, driven over its debugging pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::{Value, json};

use crate::lab::{Lab, eventually};

/// The pipe is descriptors 3 and 4. Chromium's own sandbox does not work for a namespace's root.
const START: &str = "exec chromium --headless --no-sandbox --disable-gpu --disable-dev-shm-usage \
    --user-data-dir=browser --window-size=1000,900 --remote-debugging-pipe 3<&0 4>&1 </dev/null >/dev/null";

pub struct Browser {
    child: Child,
    messages: Receiver<Value>,
    last_id: u64,
    session: Option<Value>,
    /// Uncaught exceptions, and what the page's policy has blocked.
    errors: Vec<Value>,
}

impl Browser {
    pub fn open(lab: &Lab, page: &str) -> Self {
        let mut command = lab.command("unshare");
        command.args(["-Urnpf", "--kill-child", "--mount-proc", "sh", "-c", START]);
        command.env("HOME", lab.path("browser")).env("LANG", "C");
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (output, (sender, messages)) =
            (BufReader::new(child.stdout.take().unwrap()), channel());
        std::thread::spawn(move || {
            output
                .split(0)
                .map_while(Result::ok)
                .try_for_each(|it| sender.send(serde_json::from_slice(&it).unwrap()))
        });
        let mut browser = Self { child, messages, last_id: 0, session: None, errors: Vec::new() };
        let target =
            browser.call("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        let attached =
            browser.call("Target.attachToTarget", json!({"targetId": target, "flatten": true}));
        browser.session = Some(attached["sessionId"].clone());
        for domain in ["Runtime", "Log"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser
            .call("Page.navigate", json!({"url": format!("file://{}", lab.path(page).display())}));
        let is_loaded = "location.protocol == 'file:' && document.readyState == 'complete'";
        eventually("the page has loaded", || browser.eval(is_loaded) == true);
        browser
    }

    /// `$` finds an element, and `$$` all.
    #[track_caller]
    pub fn eval(&mut self, expression: &str) -> Value {
        let wish =
            json!({"expression": expression, "returnByValue": true, "includeCommandLineAPI": true});
        let mut answer = self.call("Runtime.evaluate", wish);
        assert!(
            answer["exceptionDetails"].is_null() && self.errors.is_empty(),
            "{answer}\n{:?}",
            self.errors
        );
        answer["result"]["value"].take()
    }

    /// As if the user had changed a control.
    pub fn enter(&mut self, id: &str, value: &str) {
        let choose = format!(
            "it.value = [...it.options ?? []].find(o => o.text == '{value}')?.value ?? '{value}'"
        );
        self.eval(&format!("(it => {{ {choose}; ['input', 'change'].map(e => it.dispatchEvent(new Event(e))) }})($('#{id}'))"));
    }

    pub fn prefer(&mut self, scheme: &str) {
        self.call(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
    }

    /// The points of a plot's dots or of its line, read off its axes as a person would.
    pub fn points(&mut self, figure: &str) -> Vec<[f64; 2]> {
        let script = format!(
            "(svg => {{
                const axis = (anchor, key) => {{
                    const labels = [...svg.querySelectorAll(`text[text-anchor=${{anchor}}]`)].filter(it => isFinite(it.textContent));
                    const [[a, from], [b, to]] = [labels[0], labels.at(-1)].map(it => [+it.getAttribute(key), +it.textContent]);
                    return pixel => from + (pixel - a) * (to - from) / (b - a);
                }};
                const [x, y] = [axis('middle', 'x'), axis('end', 'y')];
                const line = svg.querySelector('polyline[stroke-width=\"2\"]');
                const dots = [...svg.querySelectorAll('circle')].map(it => ({{x: it.cx.baseVal.value, y: it.cy.baseVal.value}}));
                return (line ? [...line.points] : dots).map(it => [x(it.x), y(it.y)]);
            }})(document.getElementById('{figure}').querySelector('svg'))"
        );
        serde_json::from_value(self.eval(&script)).unwrap()
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.last_id += 1;
        let mut request = json!({"id": self.last_id, "method": method, "params": params});
        self.session.iter().for_each(|session| request["sessionId"] = session.clone());
        write!(self.child.stdin.as_ref().unwrap(), "{request}\0").unwrap();
        loop {
            let mut message =
                self.messages.recv_timeout(Duration::from_secs(120)).expect("Chromium is silent");
            if message["id"] == self.last_id {
                return message["result"].take();
            } else if message["method"] == "Runtime.exceptionThrown"
                || message["params"]["entry"]["level"] == "error"
            {
                self.errors.push(message);
            }
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
