//! The declaration of a kind of element. Checking, configuring and the reference all follow from it.

use super::Arguments;
use crate::element::Element;

/// Makes an element from its arguments. The error is shown with the line of the declaration.
pub type Make = fn(&Arguments) -> Result<Box<dyn Element>, String>;

/// A kind of element. At first it has one input, one output, no arguments and no handlers.
pub struct Class {
    pub(crate) name: &'static str,
    pub(crate) doc: &'static str,
    pub(crate) make: Make,
    pub(crate) inputs: Ports,
    pub(crate) outputs: Ports,
    pub(crate) arguments: &'static [Argument],
    pub(crate) handlers: &'static [Handler],
    pub(crate) role: Role,
}

/// The least and the most.
pub(crate) type Ports = (usize, usize);

/// What the rest of a graph must know of an element.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Plain,
    FromDevice,
    FromHost,
    Queue,
    /// Tells the queues before it when to let a packet go.
    Shaper,
    /// It goes by the length of queues.
    Dropper,
}

/// One of the arguments of a class. Any but a list can also be given as `NAME value`.
pub struct Argument {
    pub(crate) name: &'static str,
    pub(crate) form: Form,
    pub(crate) doc: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Required,
    Optional(&'static str),
    Keyword(&'static str),
    List,
}

/// A counter or a setting of a running element.
pub struct Handler {
    pub(crate) name: &'static str,
    pub(crate) is_readable: bool,
    pub(crate) is_writable: bool,
    pub(crate) doc: &'static str,
}

impl Class {
    /// For the most of [`Class::inputs`] and [`Class::outputs`].
    pub const ANY: usize = usize::MAX;

    /// `doc` is its text in the reference, in Markdown.
    pub const fn new(name: &'static str, doc: &'static str, make: Make) -> Self {
        Self {
            name,
            doc,
            make,
            inputs: (1, 1),
            outputs: (1, 1),
            arguments: &[],
            handlers: &[],
            role: Role::Plain,
        }
    }

    /// How many inputs must be connected, and how many may be.
    pub const fn inputs(self, least: usize, most: usize) -> Self {
        Self { inputs: (least, most), ..self }
    }

    /// How many outputs must be connected, and how many may be.
    pub const fn outputs(self, least: usize, most: usize) -> Self {
        Self { outputs: (least, most), ..self }
    }

    /// In the order in which they are given.
    pub const fn arguments(self, arguments: &'static [Argument]) -> Self {
        Self { arguments, ..self }
    }

    /// Those that [`Element::read`] and [`Element::write`] answer to.
    pub const fn handlers(self, handlers: &'static [Handler]) -> Self {
        Self { handlers, ..self }
    }

    pub(crate) const fn role(self, role: Role) -> Self {
        Self { role, ..self }
    }
}

impl Argument {
    /// One that must be given.
    pub const fn required(name: &'static str, doc: &'static str) -> Self {
        Self { name, form: Form::Required, doc }
    }

    /// One that may be left out.
    pub const fn optional(name: &'static str, default: &'static str, doc: &'static str) -> Self {
        Self { name, form: Form::Optional(default), doc }
    }

    /// One that can only be given by its name.
    pub const fn keyword(name: &'static str, default: &'static str, doc: &'static str) -> Self {
        Self { name, form: Form::Keyword(default), doc }
    }

    /// All the remaining ones, of which there must be at least one.
    pub const fn list(name: &'static str, doc: &'static str) -> Self {
        Self { name, form: Form::List, doc }
    }
}

impl Handler {
    /// One that can only be read.
    pub const fn counter(name: &'static str, doc: &'static str) -> Self {
        Self { name, is_readable: true, is_writable: false, doc }
    }

    /// One that can be read and written.
    pub const fn setting(name: &'static str, doc: &'static str) -> Self {
        Self { name, is_readable: true, is_writable: true, doc }
    }

    /// One that can only be written.
    pub const fn command(name: &'static str, doc: &'static str) -> Self {
        Self { name, is_readable: false, is_writable: true, doc }
    }
}
