//! Expands compound elements, until only real ones and the connections between them are left.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::rc::Rc;

use super::class::Class;
use super::parser::{self, ClassName, Compound, MOST_DEPTH, Mention, Name, Statement};
use super::words;
use crate::flaw::Flaw;

/// These two keep a small file from expanding without end.
const MOST_ELEMENTS: usize = 10_000;
const MOST_BYTES: usize = 16 << 20;

/// A real element.
pub(super) struct Declared {
    pub name: String,
    pub class: &'static Class,
    pub configuration: String,
    pub span: Range<usize>,
    /// By port: the element and the input that it leads to, and where that is written.
    pub outputs: BTreeMap<usize, (usize, usize, Range<usize>)>,
}

/// Packets enter a compound element by its `Way::In`, and leave by its `Way::Out`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Way {
    Real(usize),
    In(usize),
    Out(usize),
}

type Port = (Way, usize);
/// Where connections to an element end, and where those from it start.
type Ends = [Option<Way>; 2];

#[derive(Clone)]
enum Meaning<'a> {
    Real(&'static Class),
    /// With the scope in which it was defined.
    Compound(Rc<Compound<'a>>, Rc<Scope<'a>>),
}

/// A chain of definitions, the latest first.
enum Scope<'a> {
    Top,
    Class(&'a str, Meaning<'a>, Rc<Self>),
    Variable(String, String, Rc<Self>),
}

struct Flattener<'c> {
    classes: &'c [&'static Class],
    elements: Vec<Declared>,
    compounds: Vec<(String, Range<usize>)>,
    connections: BTreeMap<Port, (Port, Range<usize>)>,
    bytes: usize,
}

pub(super) fn flatten(text: &str, classes: &[&'static Class]) -> Result<Vec<Declared>, Flaw> {
    let (elements, compounds, connections, bytes) = Default::default();
    let mut flattener = Flattener { classes, elements, compounds, connections, bytes };
    flattener.expand(&parser::parse(text)?, Scope::Top.into(), None, 0)?;
    flattener.resolve()
}

impl Flattener<'_> {
    /// `within` is the compound element whose body this is.
    fn expand<'a>(
        &mut self,
        body: &[Statement<'a>],
        mut scope: Rc<Scope<'a>>,
        within: Option<usize>,
        depth: usize,
    ) -> Result<(), Flaw> {
        let prefix =
            within.map_or(String::new(), |compound| format!("{}/", self.compounds[compound].0));
        let mut named = BTreeMap::<&str, Ends>::new();
        named.extend(within.map(|compound| ("input", [None, Some(Way::In(compound))])));
        named.extend(within.map(|compound| ("output", [Some(Way::Out(compound)), None])));
        let mut chains = Vec::new();
        // Declarations first, so that an element can be used above its own.
        for statement in body {
            match statement {
                Statement::Class(name, class) => {
                    scope = Scope::Class(name.text, self.meaning(class, &scope)?, scope).into();
                }
                Statement::Define(values, span) => {
                    scope = define(values, span, scope, &mut self.bytes)?
                }
                Statement::Chain(lists) => {
                    for mention in lists.iter().flat_map(|(_, list)| list) {
                        let (Some(name), Some((class, arguments))) =
                            (&mention.name, &mention.class)
                        else {
                            continue;
                        };
                        let (full, meaning) =
                            (format!("{prefix}{}", name.text), self.meaning(class, &scope)?);
                        let ends =
                            self.make(full, meaning, arguments, &mention.span, &scope, depth)?;
                        if named.insert(name.text, ends).is_some() {
                            let message = format!("`{}` is declared twice", name.text);
                            return Err(Flaw::new(
                                name.span.clone(),
                                message,
                                "rename one of them",
                            ));
                        }
                    }
                    chains.push((lists, scope.clone()));
                }
            }
        }
        for (lists, scope) in chains {
            let mut before = Vec::new();
            for (place, (is_pairwise, list)) in lists.iter().enumerate() {
                let each = list.iter().map(|mention| {
                    Ok((mention, self.find(mention, &named, &prefix, &scope, depth)?))
                });
                let list = each.collect::<Result<Vec<_>, Flaw>>()?;
                let (is_first, is_last) = (place == 0, place + 1 == lists.len());
                let dangles = |(it, _): &&(&Mention, _)| {
                    is_first && !it.inputs.is_empty() || is_last && !it.outputs.is_empty()
                };
                if let Some((mention, _)) = list.iter().find(dangles) {
                    let help = "an output is written after its element and an input before: `a[1] -> [0]b`";
                    return Err(Flaw::new(
                        mention.span.clone(),
                        "nothing is connected to this port",
                        help,
                    ));
                }
                if !is_first {
                    self.join(&before, &list, *is_pairwise)?;
                }
                before = list;
            }
        }
        Ok(())
    }

    /// Makes it if it is anonymous.
    fn find<'a>(
        &mut self,
        mention: &Mention<'a>,
        named: &BTreeMap<&str, Ends>,
        prefix: &str,
        scope: &Rc<Scope<'a>>,
        depth: usize,
    ) -> Result<Ends, Flaw> {
        let (class, arguments) = match (&mention.name, &mention.class) {
            (Some(name), _) if named.contains_key(name.text) => return Ok(named[name.text]),
            (Some(name), _) => (ClassName::Named(name.clone()), ""),
            (None, Some((class, arguments))) => (class.clone(), arguments.as_str()),
            (None, None) => return Ok([None; 2]),
        };
        let meaning = self.meaning(&class, scope).map_err(|flaw| match &mention.name {
            Some(name) => self.unknown(name, named.keys().copied()),
            None => flaw,
        })?;
        let kind = if let ClassName::Named(name) = &class { name.text } else { "compound" };
        let name = format!("{prefix}{kind}@{}", self.elements.len() + self.compounds.len() + 1);
        self.make(name, meaning, arguments, &mention.span, scope, depth)
    }

    fn make<'a>(
        &mut self,
        name: String,
        meaning: Meaning<'a>,
        arguments: &str,
        span: &Range<usize>,
        scope: &Scope<'a>,
        depth: usize,
    ) -> Result<Ends, Flaw> {
        let configuration = scope.substitute(arguments, span)?;
        self.bytes += name.len() + configuration.len();
        if self.elements.len() + self.compounds.len() >= MOST_ELEMENTS || self.bytes > MOST_BYTES {
            return Err(too_large(span));
        }
        match meaning {
            Meaning::Real(class) => {
                self.elements.push(Declared {
                    name,
                    class,
                    configuration,
                    span: span.clone(),
                    outputs: BTreeMap::new(),
                });
                Ok([Some(Way::Real(self.elements.len() - 1)); 2])
            }
            Meaning::Compound(..) if depth == MOST_DEPTH => Err(parser::too_deep(span.clone())),
            Meaning::Compound(compound, home) => {
                let (scope, number) =
                    (bind(&compound, &configuration, span, home)?, self.compounds.len());
                self.compounds.push((name, span.clone()));
                self.expand(&compound.body, scope, Some(number), depth + 1)?;
                Ok([Some(Way::In(number)), Some(Way::Out(number))])
            }
        }
    }

    fn join(
        &mut self,
        from: &[(&Mention, Ends)],
        to: &[(&Mention, Ends)],
        is_pairwise: bool,
    ) -> Result<(), Flaw> {
        let (mut outputs, mut inputs) = (ports(from, 1)?, ports(to, 0)?);
        let span = from[0].0.span.start..to[to.len() - 1].0.span.end;
        // With `=>`, one element without ports has as many as the other side.
        let spread = |(way, _): Port, count| Vec::from_iter((0..count).map(|port| (way, port)));
        match (is_pairwise, from, to) {
            (true, [(only, _)], _) if only.outputs.is_empty() => {
                outputs = spread(outputs[0], inputs.len())
            }
            (true, _, [(only, _)]) if only.inputs.is_empty() => {
                inputs = spread(inputs[0], outputs.len())
            }
            (false, ..) if inputs.len() == 1 => inputs = vec![inputs[0]; outputs.len()],
            _ => {}
        }
        if outputs.len() != inputs.len()
            || !is_pairwise && inputs.iter().any(|&input| input != inputs[0])
        {
            let help = "`->` leads to one input, and `=>` pairs as many outputs as inputs; `Tee` makes copies";
            return Err(Flaw::new(span, "these outputs and inputs do not pair up", help));
        }
        for (output, input) in outputs.into_iter().zip(inputs) {
            if self.connections.insert(output, (input, span.clone())).is_some() {
                let message = format!("{} is connected twice", self.describe(output));
                return Err(Flaw::new(
                    span,
                    message,
                    "an output leads to one place; `Tee` makes copies",
                ));
            }
        }
        Ok(())
    }

    /// Leads each real output through the borders of compound elements.
    fn resolve(mut self) -> Result<Vec<Declared>, Flaw> {
        let reached = BTreeSet::from_iter(self.connections.values().map(|&(to, _)| to));
        for (&from, (to, span)) in &self.connections {
            let (mut to, mut borders) = (*to, 0);
            while let (Way::In(compound) | Way::Out(compound), _) = to {
                borders += 1;
                let next = self.connections.get(&to).filter(|_| borders <= self.connections.len());
                to = next.ok_or_else(|| self.leads_nowhere(to, compound, span))?.0;
            }
            match (from, to) {
                ((Way::Real(element), output), (Way::Real(next), input)) => {
                    self.elements[element].outputs.insert(output, (next, input, span.clone()));
                }
                _ if reached.contains(&from) => {}
                _ => {
                    let message = format!("no packet can come by {}", self.describe(from));
                    return Err(Flaw::new(
                        span.clone(),
                        message,
                        "connect something to it, if only `Idle`",
                    ));
                }
            }
        }
        Ok(self.elements)
    }

    fn leads_nowhere(&self, port: Port, compound: usize, connection: &Range<usize>) -> Flaw {
        let span =
            if matches!(port.0, Way::Out(_)) { &self.compounds[compound].1 } else { connection };
        Flaw::new(
            span.clone(),
            format!("{} leads nowhere", self.describe(port)),
            "connect it, if only to `Discard`",
        )
    }

    fn describe(&self, (way, port): Port) -> String {
        match way {
            Way::Real(element) => format!("output {port} of `{}`", self.elements[element].name),
            Way::In(compound) => format!("input {port} of `{}`", self.compounds[compound].0),
            Way::Out(compound) => format!("output {port} of `{}`", self.compounds[compound].0),
        }
    }

    fn meaning<'a>(
        &self,
        class: &ClassName<'a>,
        scope: &Rc<Scope<'a>>,
    ) -> Result<Meaning<'a>, Flaw> {
        let name = match class {
            ClassName::Compound(compound) => {
                return Ok(Meaning::Compound(compound.clone(), scope.clone()));
            }
            ClassName::Named(name) => name,
        };
        let own = scope.chain().find_map(|link| match link {
            Scope::Class(known, meaning, _) if *known == name.text => Some(meaning.clone()),
            _ => None,
        });
        let real = || {
            self.classes
                .iter()
                .find(|class| class.name == name.text)
                .map(|&class| Meaning::Real(class))
        };
        own.or_else(real).ok_or_else(|| self.unknown(name, [].into_iter()))
    }

    fn unknown<'n>(&self, name: &Name, elements: impl Iterator<Item = &'n str>) -> Flaw {
        let known = elements.chain(self.classes.iter().map(|class| class.name));
        let scored = known.map(|near| {
            (strsim::osa_distance(&name.text.to_lowercase(), &near.to_lowercase()), near)
        });
        let help = match scored.min().filter(|&(distance, _)| distance <= name.text.len() / 3) {
            Some((_, near)) => format!("did you mean `{near}`?"),
            None => {
                "declare it with `name :: Class`; `vini click elements` lists the classes".into()
            }
        };
        Flaw::new(name.span.clone(), format!("unknown element `{}`", name.text), help)
    }
}

impl Scope<'_> {
    fn chain(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |link| match link {
            Self::Top => None,
            Self::Class(.., earlier) | Self::Variable(.., earlier) => Some(earlier),
        })
    }

    fn substitute(&self, text: &str, span: &Range<usize>) -> Result<String, Flaw> {
        let value_of = |name: &str| {
            self.chain().find_map(|link| match link {
                Self::Variable(known, value, _) if known == name => Some(value.clone()),
                _ => None,
            })
        };
        let help = "a variable is a compound element's parameter, or is set above by `define($name value)`";
        words::substitute(text, value_of).map_err(|why| Flaw::new(span.clone(), why, help))
    }
}

fn too_large(span: &Range<usize>) -> Flaw {
    let help = format!(
        "a graph may come to {MOST_ELEMENTS} elements, and {} MiB of arguments",
        MOST_BYTES >> 20
    );
    Flaw::new(span.clone(), "the graph is too large", help)
}

fn define<'a>(
    values: &str,
    span: &Range<usize>,
    outer: Rc<Scope<'a>>,
    bytes: &mut usize,
) -> Result<Rc<Scope<'a>>, Flaw> {
    words::split(values).into_iter().map(words::first_word).try_fold(
        outer,
        |scope, (name, value)| {
            let no_variable = || {
                Flaw::new(
                    span.clone(),
                    format!("`{name}` is not a variable"),
                    "write `define($name value)`",
                )
            };
            let name = name.strip_prefix('$').ok_or_else(no_variable)?;
            let value = scope.substitute(value, span)?;
            *bytes += name.len() + value.len();
            if *bytes > MOST_BYTES {
                return Err(too_large(span));
            }
            Ok(Scope::Variable(name.into(), value, scope).into())
        },
    )
}

fn bind<'a>(
    compound: &Compound<'a>,
    configuration: &str,
    span: &Range<usize>,
    mut scope: Rc<Scope<'a>>,
) -> Result<Rc<Scope<'a>>, Flaw> {
    let wrong = |message: String| {
        let names = Vec::from_iter(
            compound
                .parameters
                .iter()
                .map(|it| it.keyword.map_or(format!("${}", it.name), Into::into)),
        );
        Flaw::new(span.clone(), message, format!("its parameters are ({})", names.join(", ")))
    };
    let mut given = words::split(configuration);
    let by_keyword = Vec::from_iter(compound.parameters.iter().map(|parameter| {
        let place = given
            .iter()
            .position(|argument| Some(words::first_word(argument).0) == parameter.keyword)?;
        Some(words::first_word(given.remove(place)).1)
    }));
    let mut given = given.into_iter();
    for (parameter, value) in compound.parameters.iter().zip(by_keyword) {
        let value = if parameter.keyword.is_some() { value } else { given.next() };
        let value = value
            .or(parameter.default)
            .ok_or_else(|| wrong(format!("`${}` has no value", parameter.name)))?;
        scope = Scope::Variable(parameter.name.into(), value.into(), scope).into();
    }
    given
        .next()
        .map_or(Ok(scope), |extra| Err(wrong(format!("`{extra}` is one argument too many"))))
}

/// `side` is 0 for inputs and 1 for outputs.
fn ports(list: &[(&Mention, Ends)], side: usize) -> Result<Vec<Port>, Flaw> {
    let mut ports = Vec::new();
    for (mention, ends) in list {
        let backwards = || {
            Flaw::new(
                mention.span.clone(),
                "this is the wrong way round",
                "write `input -> … -> output`",
            )
        };
        let (way, written) =
            (ends[side].ok_or_else(backwards)?, [&mention.inputs, &mention.outputs][side]);
        ports.extend(
            written.iter().copied().chain(written.is_empty().then_some(0)).map(|port| (way, port)),
        );
    }
    Ok(ports)
}
