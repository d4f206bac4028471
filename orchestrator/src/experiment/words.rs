//! Values that are text: names, choices and commands.

use node_agent::api::{MULTICAST_INTERFACE, is_name};

use crate::yaml::Complaint;

/// Linux passes a program at most 128 KiB in one argument.
const LONGEST_COMMAND: usize = 100_000;
/// Linux's `IFNAMSIZ`, less its closing zero.
pub const LONGEST_INTERFACE: usize = 15;
/// Those that a node has by itself, and what sysctls have beside interfaces.
pub const RESERVED_INTERFACES: [&str; 4] = ["lo", MULTICAST_INTERFACE, "all", "default"];
pub const LONGEST_NAME: usize = 63;

pub fn name(text: &str) -> Result<String, Complaint> {
    let rule = "a name is a letter followed by letters, digits, `-` and `_`, up to 63 in all";
    match text {
        _ if is_name(text) => Ok(text.into()),
        "" => Err(Complaint::new("a name is missing", rule)),
        _ => Err(Complaint::new(
            format!("`{text}` is not a name"),
            match text.is_ascii() {
                true => format!("{rule}; try `{}`", name_like(text)),
                false => format!(
                    "{rule}, and all ASCII, as it is a host name; try `{}`",
                    name_like(text)
                ),
            },
        )),
    }
}

/// A user's name may start with a digit, as that of a Kubernetes namespace can.
pub fn user(text: &str) -> Result<String, Complaint> {
    let rest = text.strip_prefix(|first: char| first.is_ascii_digit());
    if rest.is_some_and(|rest| is_name(&format!("n{rest}"))) { Ok(text.into()) } else { name(text) }
}

/// The nearest thing to `text` that is a name.
pub fn name_like(text: &str) -> String {
    let text = deunicode::deunicode_with_tofu(text, "");
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '-');
    let joined = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
    let lead = if joined.starts_with(|c: char| c.is_ascii_alphabetic()) { "" } else { "n" };
    format!("{lead}{joined}").chars().take(LONGEST_NAME).collect()
}

pub fn interface(text: &str) -> Result<String, Complaint> {
    if !is_name(text) || text.len() > LONGEST_INTERFACE || RESERVED_INTERFACES.contains(&text) {
        let help = "use a name of up to 15 letters, digits, `-` and `_`, such as `eth3`";
        return Err(Complaint::new(format!("an interface cannot be called `{text}`"), help));
    }
    Ok(text.into())
}

pub fn choice<T: Copy>(text: &str, what: &str, choices: &[(&str, T)]) -> Result<T, Complaint> {
    let found = choices.iter().find(|&&(word, _)| word == text).map(|&(_, choice)| choice);
    found.ok_or_else(|| Complaint::unknown(what, text, choices.iter().map(|&(word, _)| word)))
}

pub fn flag(text: &str) -> Result<bool, Complaint> {
    match text {
        "True" | "TRUE" => Ok(true),
        "False" | "FALSE" => Ok(false),
        _ => choice(text, "value", &[("true", true), ("false", false)]),
    }
}

/// The word for a choice.
pub fn word<T: PartialEq>(choice: T, choices: &[(&'static str, T)]) -> &'static str {
    choices.iter().find(|(_, other)| *other == choice).map_or("", |&(word, _)| word)
}

pub fn command(text: &str) -> Result<String, Complaint> {
    match text {
        _ if text.trim().is_empty() => {
            Err(Complaint::new("the command is empty", "write one for `sh`"))
        }
        _ if text.contains('\0') => {
            Err(Complaint::new("a command cannot hold a zero byte", "remove it"))
        }
        _ if text.len() > LONGEST_COMMAND => {
            Err(Complaint::new("the command is too long", "bring it in as a script, with `files`"))
        }
        _ => Ok(text.into()),
    }
}
