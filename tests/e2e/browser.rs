//! Headless Chromium in a network namespace without a way out, driven over its debugging pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::lab::{Lab, eventually};

/// The pipe is descriptors 3 and 4. Chromium's own sandbox does not work for a namespace's root.
const START: &str = "exec chromium --headless --no-sandbox --disable-gpu --disable-dev-shm-usage \
    --ignore-certificate-errors --user-data-dir=browser --window-size=1000,900 --remote-debugging-pipe 3<&0 4>&1 </dev/null >/dev/null";

/// Gives an element's middle. Until `aim` is aborted, the mouse has no effect on any other.
const AIM: &str = "it => {
    if (!it) return null;
    it.scrollIntoView({block: 'center'});
    window.aim = new AbortController();
    const judge = event => {
        if (it.contains(event.target)) return void (aim.hasHit ||= event.type == 'click');
        event.preventDefault();
        event.stopImmediatePropagation();
    };
    for (const kind of ['pointerdown', 'mousedown', 'click']) addEventListener(kind, judge, {capture: true, signal: aim.signal});
    const box = it.getBoundingClientRect();
    return [box.x + box.width / 2, box.y + box.height / 2];
}";

pub struct Browser {
    child: Child,
    messages: Receiver<Value>,
    last_id: u64,
    session: Option<Value>,
    /// Uncaught exceptions, and what the page's policy has blocked.
    errors: Vec<Value>,
    /// Those in the log, that is.
    allows_errors: bool,
}

impl Browser {
    pub fn open(lab: &Lab, page: &str) -> Self {
        let mut command = lab.command("unshare");
        command.arg("-Urn");
        let mut browser = Self::start(lab, command);
        browser.go(&format!("file://{}", lab.path(page).display()));
        browser
    }

    /// `command` is an `unshare` that gives it its network. It saves downloads in `saved`.
    pub fn start(lab: &Lab, mut command: Command) -> Self {
        command.args(["-pf", "--kill-child", "--mount-proc", "sh", "-c", START]);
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
        let mut browser = Self {
            child,
            messages,
            last_id: 0,
            session: None,
            errors: Vec::new(),
            allows_errors: false,
        };
        let downloads = json!({"behavior": "allow", "downloadPath": lab.path("saved")});
        browser.call("Browser.setDownloadBehavior", downloads);
        let target =
            browser.call("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        let attached =
            browser.call("Target.attachToTarget", json!({"targetId": target, "flatten": true}));
        browser.session = Some(attached["sessionId"].clone());
        for domain in ["Runtime", "Log"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser
    }

    pub fn go(&mut self, url: &str) {
        self.call("Page.navigate", json!({"url": url}));
        self.until("location.protocol != 'about:' && document.readyState == 'complete'");
    }

    #[track_caller]
    pub fn until(&mut self, condition: &str) {
        eventually(condition, || self.eval(&format!("!!({condition})")) == true);
    }

    /// Waits until an element has these words, and gives all its text.
    #[track_caller]
    pub fn sees(&mut self, selector: &str, words: &str) -> String {
        let (script, mut text) =
            (format!("$({})?.innerText ?? ''", json!(selector)), String::new());
        eventually(&format!("{selector} has `{words}`"), || {
            let before = std::mem::replace(&mut text, self.eval(&script).as_str().unwrap().into());
            if before != text {
                println!("{selector}: {text:.200}");
            }
            text.contains(words)
        });
        text
    }

    /// With the mouse, on the middle of the last of these elements whose text begins so.
    /// While that is covered, or moves from under the mouse, it aims again.
    #[track_caller]
    pub fn click(&mut self, selector: &str, label: &str) {
        let all = format!("$$({})", json!(selector));
        let found = format!(
            "{all}.findLast(it => it.textContent.startsWith({}) && !it.disabled && !it.ariaBusy)",
            json!(label)
        );
        eventually(&format!("a click lands on {found}"), || {
            let place = serde_json::from_value(self.eval(&format!("({AIM})({found})")));
            place.is_ok_and(|place| {
                self.drag(place, place);
                self.eval("aim.abort(); aim.hasHit") == true
            })
        });
    }

    pub fn press(&mut self, label: &str) {
        self.click("button, a", label);
    }

    pub fn drag(&mut self, from: [f64; 2], to: [f64; 2]) {
        for (kind, [x, y]) in [("mousePressed", from), ("mouseMoved", to), ("mouseReleased", to)] {
            let event = json!({"type": kind, "x": x, "y": y, "button": "left", "buttons": u8::from(kind != "mouseReleased"), "clickCount": 1});
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    /// In place of what the control has.
    pub fn write(&mut self, id: &str, text: &str) {
        self.until(&format!("$('#{id}')"));
        self.eval(&format!("$('#{id}').focus(); $('#{id}').select()"));
        self.call("Input.insertText", json!({"text": text}));
    }

    /// `code` is Windows's for the key.
    pub fn key(&mut self, key: &str, code: u8) {
        let text = if key == "Enter" {
            "\r"
        } else if key.len() == 1 {
            key
        } else {
            ""
        };
        for kind in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text}),
            );
        }
    }

    pub fn upload(&mut self, id: &str, files: &[PathBuf]) {
        let input = self.call(
            "Runtime.evaluate",
            json!({"expression": format!("document.getElementById('{id}')")}),
        );
        self.call(
            "DOM.setFileInputFiles",
            json!({"objectId": input["result"]["objectId"], "files": files}),
        );
    }

    /// For a step that is meant to fail, of which the browser's log tells.
    pub fn allowing_errors(&mut self, step: impl FnOnce(&mut Self)) {
        self.allows_errors = true;
        step(self);
        self.allows_errors = false;
    }

    /// Fails if the view is wider than a laptop or a phone. With `VINI_PICTURES`, it saves what they show in that folder.
    #[track_caller]
    pub fn look(&mut self, name: &str) {
        for (device, width, height, scheme) in
            [("phone", 390, 800, "dark"), ("laptop", 1366, 768, "light")]
        {
            let screen =
                json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
            self.call("Emulation.setDeviceMetricsOverride", screen);
            self.prefer(scheme);
            self.call("Runtime.evaluate", json!({"expression": "new Promise(it => requestAnimationFrame(() => setTimeout(it)))", "awaitPromise": true}));
            assert_eq!(
                self.eval("document.documentElement.scrollWidth <= innerWidth"),
                true,
                "{name} on a {device}"
            );
            if let Some(folder) = std::env::var_os("VINI_PICTURES") {
                let picture = self.picture();
                std::fs::write(PathBuf::from(folder).join(format!("{name}-{device}.png")), picture)
                    .unwrap();
            }
        }
    }

    /// Of the whole page, as PNG.
    pub fn picture(&mut self) -> Vec<u8> {
        let clip = self.eval("scrollTo(0, 0); ({x: 0, y: 0, width: innerWidth, height: document.documentElement.scrollHeight, scale: 1})");
        let taken = self
            .call("Page.captureScreenshot", json!({"captureBeyondViewport": true, "clip": clip}));
        BASE64_STANDARD.decode(taken["data"].as_str().unwrap()).unwrap()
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
                || message["params"]["type"] == "error"
                || message["params"]["entry"]["level"] == "error" && !self.allows_errors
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
