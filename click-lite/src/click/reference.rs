//! The reference of elements, in Markdown, written from their declarations.

use super::class::{Class, Form, Ports};

pub(crate) fn reference(classes: &[&Class]) -> String {
    let mut classes = classes.to_vec();
    classes.sort_by_key(|class| class.name.to_lowercase());
    let head = "# Elements\n\n`vini click elements` prints this page. An argument in brackets may be left out, and any \
        but a list can be\ngiven by name, as in `Strip(LENGTH 14)`. A packet that is sent to an unconnected output is discarded.\n";
    classes.into_iter().fold(head.into(), |page, class| page + &section(class))
}

/// Such as `Queue([CAPACITY])`.
pub(super) fn synopsis(class: &Class) -> String {
    let arguments = Vec::from_iter(class.arguments.iter().map(|argument| match argument.form {
        Form::Required => argument.name.into(),
        Form::Optional(_) => format!("[{}]", argument.name),
        Form::Keyword(_) => format!("[{} value]", argument.name),
        Form::List => format!("{}, …", argument.name),
    }));
    if arguments.is_empty() {
        class.name.into()
    } else {
        format!("{}({})", class.name, arguments.join(", "))
    }
}

pub(super) fn ports(range: Ports) -> String {
    match range {
        (0, 0) => "none".into(),
        (0, Class::ANY) => "any number".into(),
        (least, Class::ANY) => format!("{least} or more"),
        (least, most) if least == most => least.to_string(),
        (least, most) => format!("{least} to {most}"),
    }
}

fn section(class: &Class) -> String {
    let arguments = class.arguments.iter().map(|argument| match argument.form {
        Form::Optional(default) | Form::Keyword(default) if !default.is_empty() => {
            format!("- `{}`: {} (default `{default}`)\n", argument.name, argument.doc)
        }
        _ => format!("- `{}`: {}\n", argument.name, argument.doc),
    });
    let handlers = class.handlers.iter().map(|handler| {
        let access = match (handler.is_readable, handler.is_writable) {
            (true, true) => "read, write",
            (true, false) => "read",
            (false, _) => "write",
        };
        format!("- handler `{}` ({access}): {}\n", handler.name, handler.doc)
    });
    let (name, list) = (class.name, String::from_iter(arguments.chain(handlers)));
    format!(
        "\n## {name}\n\n`{}`. Inputs: {}. Outputs: {}.\n\n{}\n{}{list}",
        synopsis(class),
        ports(class.inputs),
        ports(class.outputs),
        class.doc,
        if list.is_empty() { "" } else { "\n" }
    )
}
