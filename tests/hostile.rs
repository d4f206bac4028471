//! Files that are past a limit, for the tests and the benchmark.

/// A little under the most that is read at all.
const BYTES: usize = (16 << 20) - 1000;
const SCRIPT: &str = "set ns [new Simulator]\n";

pub struct File {
    pub name: &'static str,
    pub command: &'static str,
    pub text: fn() -> String,
    /// Of its refusal.
    pub words: &'static str,
}

pub const FILES: [File; 22] = [
    checked("large.yaml", || "#".repeat(40 << 20), "16 MiB"),
    checked("flat.yaml", || filled("nodes: [", "a,"), "2000000 keys and values"),
    checked(
        "keys.yaml",
        || counted("", 900_000, |it| format!("k{it}: 1\n")),
        "100000 are the most",
    ),
    checked(
        "links.yaml",
        || {
            "nodes: [a, b]\nlinks:\n".to_owned()
                + &"- {ends: [a, b], delay: 1ms, weight: 1}\n".repeat(99_000)
        },
        "50000 is the most",
    ),
    // Just under the limit on values, so that all of it is parsed.
    checked(
        "full.yaml",
        || {
            counted("nodes: [a]\nlinks:\n", 99_000, |it| {
                format!("- [{}x]\n", format!("x{it},").repeat(18))
            })
        },
        "50000 is the most",
    ),
    checked("deep.yaml", || filled("", "{"), "32 levels"),
    checked(
        "laughs.yaml",
        || {
            counted("params: {x: 1}\na0: &a0 [x]\n", 12, |it| {
                format!("a{0}: &a{0} [{1}]\n", it + 1, format!("*a{it},").repeat(9))
            })
        },
        "aliases",
    ),
    checked(
        "merges.yaml",
        || {
            counted(&(counted("a: &a {", 2000, |it| format!("k{it}: 1,")) + "}\n"), 90_000, |it| {
                format!("a{it}: {{<<: *a}}\n")
            })
        },
        "aliases",
    ),
    checked(
        "texts.yaml",
        || {
            counted(&format!("nodes:\n  a: {{run: &c {}}}\n", "x".repeat(90_000)), 4000, |it| {
                format!("  n{it}: {{run: *c}}\n")
            })
        },
        "aliases",
    ),
    checked(
        "anchors.yaml",
        || counted("", 90_000, |it| format!("- [&a{it} x, &b{it} x, &c{it} x]\n")),
        "too many anchors",
    ),
    imported(
        "record.csv",
        || filled("source,target\n", &format!("{}\"\n\"", ",".repeat(60_000))),
        "65536 bytes",
    ),
    imported("deep.graphml", || filled("<graphml>", "<a>"), "32 levels"),
    imported(
        "laughs.graphml",
        || "<!DOCTYPE g [<!ENTITY a 'aa'><!ENTITY b '&a;&a;'>]><graphml>&b;</graphml>".into(),
        "does not expand",
    ),
    imported(
        "nodes.graphml",
        || counted("<graphml><graph>", 700_000, |it| format!("<node id='{it}'/>")),
        "5000 nodes",
    ),
    imported("deep.gml", || filled("graph [ ", "a [ "), "32 levels"),
    imported(
        "edges.gml",
        || filled("graph [ directed 1\n", "edge [ source 1 target 2 ]\n"),
        "50000 links",
    ),
    imported("rows.csv", || filled("source,target\n", "p,q\n"), "50000 links"),
    imported("nodes.ns", || format!("{SCRIPT}while 1 {{$ns node}}"), "5000 nodes"),
    imported("memory.ns", || format!("{SCRIPT}set s x\nwhile 1 {{append s $s}}"), "128 MiB"),
    imported(
        "ports.cfg",
        || counted("", 800_000, |it| format!("interface e{it}\n")),
        "10000 interfaces",
    ),
    imported("deep.conf", || filled("system {\n", "a {"), "nested too deeply"),
    imported(
        "defaults.yml",
        || {
            counted(
                &format!("topology:\n  defaults:\n    exec: [{}]\n  nodes:\n", "id,".repeat(900)),
                4000,
                |it| format!("    n{it}:\n"),
            )
        },
        "over 16 MiB",
    ),
];

const fn checked(name: &'static str, text: fn() -> String, words: &'static str) -> File {
    File { name, command: "check", text, words }
}

const fn imported(name: &'static str, text: fn() -> String, words: &'static str) -> File {
    File { name, command: "import", text, words }
}

fn filled(start: &str, part: &str) -> String {
    start.to_owned() + &part.repeat(BYTES / part.len())
}

fn counted(start: &str, count: usize, part: fn(usize) -> String) -> String {
    start.to_owned() + &String::from_iter((0..count).map(part))
}
