//! The statements of Click's language, as a tree.

use std::ops::Range;
use std::rc::Rc;

use super::lexer::{Kind, Token, tokens};
use crate::flaw::Flaw;

/// Of compound elements within each other.
pub(super) const MOST_DEPTH: usize = 32;
const MOST_PORTS: usize = 4096;
/// Of classes and variables, each of which lengthens every look-up after it.
const MOST_DEFINITIONS: usize = 1000;

pub(super) enum Statement<'a> {
    /// `elementclass NAME …`
    Class(Name<'a>, ClassName<'a>),
    /// `define($name value, …)`
    Define(String, Range<usize>),
    /// Lists of elements. The flag of each says that `=>` leads to it.
    Chain(Vec<(bool, Vec<Mention<'a>>)>),
}

#[derive(Clone)]
pub(super) struct Name<'a> {
    pub text: &'a str,
    pub span: Range<usize>,
}

#[derive(Clone)]
pub(super) enum ClassName<'a> {
    Named(Name<'a>),
    Compound(Rc<Compound<'a>>),
}

pub(super) struct Compound<'a> {
    pub parameters: Vec<Parameter<'a>>,
    pub body: Vec<Statement<'a>>,
}

pub(super) struct Parameter<'a> {
    pub keyword: Option<&'a str>,
    pub name: &'a str,
    pub default: Option<&'a str>,
}

/// An element in a chain, with the ports that are written before and after it.
pub(super) struct Mention<'a> {
    pub inputs: Vec<usize>,
    /// A word alone has no `class`, though it may turn out to name one.
    pub name: Option<Name<'a>>,
    pub class: Option<(ClassName<'a>, String)>,
    pub outputs: Vec<usize>,
    pub span: Range<usize>,
}

struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    at: usize,
}

pub(super) fn parse(text: &str) -> Result<Vec<Statement<'_>>, Flaw> {
    let (tokens, mut definitions) = (tokens(text)?, 0);
    for pair in tokens.windows(2) {
        definitions += match (&pair[0].kind, &pair[1].kind) {
            (Kind::Word("define"), Kind::Configuration(values)) => 1 + values.matches(',').count(),
            (Kind::Word("elementclass") | Kind::Variable(..), _) => 1,
            _ => 0,
        };
        if definitions > MOST_DEFINITIONS {
            let help = format!("{MOST_DEFINITIONS} are the most");
            return Err(Flaw::new(
                pair[0].span.clone(),
                "there are too many classes and variables",
                help,
            ));
        }
    }
    Parser { tokens, at: 0 }.statements(&Kind::End, 0)
}

impl<'a> Parser<'a> {
    fn statements(&mut self, end: &Kind, depth: usize) -> Result<Vec<Statement<'a>>, Flaw> {
        let mut statements = Vec::new();
        while self.peek().kind != *end {
            let Token { kind, span } = self.peek().clone();
            match kind {
                Kind::Sign(";") => self.at += 1,
                Kind::Word("elementclass") => {
                    self.at += 1;
                    statements
                        .push(Statement::Class(self.name("the class's name")?, self.class(depth)?));
                }
                Kind::Word("define") => {
                    self.at += 1;
                    let values =
                        self.configuration().ok_or_else(|| self.unexpected("`($name value)`"))?;
                    statements.push(Statement::Define(values, span));
                }
                Kind::Word("require") => {
                    let help = "put all of a graph in one file, and name further elements' `engine` in the experiment";
                    return Err(Flaw::new(span, "`require` is not supported", help));
                }
                Kind::Sign("||") => {
                    let help = "give a parameter a default, as in `$size=100`, or make two classes";
                    return Err(Flaw::new(span, "a class cannot have several definitions", help));
                }
                Kind::End => return Err(self.unexpected("`}`")),
                _ => statements.push(self.chain(depth)?),
            }
        }
        Ok(statements)
    }

    fn chain(&mut self, depth: usize) -> Result<Statement<'a>, Flaw> {
        let mut lists = vec![(false, self.list(depth)?)];
        while let Some(arrow) = ["->", "=>"].into_iter().find(|arrow| self.take(arrow)) {
            lists.push((arrow == "=>", self.list(depth)?));
        }
        // `a, b :: Class` declares both.
        if let [(_, list)] = &mut lists[..] {
            let mut declared = None;
            for mention in list.iter_mut().rev() {
                mention.class = mention.class.take().or(declared);
                declared = mention.class.clone().filter(|_| mention.name.is_some());
            }
        }
        Ok(Statement::Chain(lists))
    }

    fn list(&mut self, depth: usize) -> Result<Vec<Mention<'a>>, Flaw> {
        let mut list = vec![self.mention(depth)?];
        while self.take(",") {
            list.push(self.mention(depth)?);
        }
        Ok(list)
    }

    fn mention(&mut self, depth: usize) -> Result<Mention<'a>, Flaw> {
        let (inputs, span) = (self.ports()?, self.peek().span.clone());
        let (name, class) = match self.class(depth)? {
            ClassName::Named(name) if self.take("::") => (Some(name), Some(self.class(depth)?)),
            ClassName::Named(name) if !matches!(self.peek().kind, Kind::Configuration(_)) => {
                (Some(name), None)
            }
            anonymous => (None, Some(anonymous)),
        };
        let class = class.map(|class| (class, self.configuration().unwrap_or_default()));
        let span = span.start..self.tokens[self.at - 1].span.end;
        Ok(Mention { inputs, name, class, outputs: self.ports()?, span })
    }

    fn class(&mut self, depth: usize) -> Result<ClassName<'a>, Flaw> {
        let span = self.peek().span.clone();
        if !self.take("{") {
            return self.name("an element").map(ClassName::Named);
        }
        if depth == MOST_DEPTH {
            return Err(too_deep(span));
        }
        let (parameters, body) =
            (self.parameters()?, self.statements(&Kind::Sign("}"), depth + 1)?);
        self.at += 1;
        Ok(ClassName::Compound(Compound { parameters, body }.into()))
    }

    fn parameters(&mut self) -> Result<Vec<Parameter<'a>>, Flaw> {
        let mut parameters = Vec::new();
        loop {
            let (keyword, name, default) = match &self.tokens[self.at..] {
                [Token { kind: Kind::Variable(name, default), .. }, ..] => (None, *name, *default),
                [
                    Token { kind: Kind::Word(keyword), .. },
                    Token { kind: Kind::Variable(name, default), .. },
                    ..,
                ] => (Some(*keyword), *name, *default),
                _ if parameters.is_empty() => return Ok(parameters),
                _ => return Err(self.unexpected("a parameter such as `$size`")),
            };
            self.at += 1 + usize::from(keyword.is_some());
            parameters.push(Parameter { keyword, name, default });
            if self.take("|") {
                return Ok(parameters);
            } else if !self.take(",") {
                return Err(self.unexpected("`|` after the parameters"));
            }
        }
    }

    fn ports(&mut self) -> Result<Vec<usize>, Flaw> {
        let mut ports = Vec::new();
        while self.take(if ports.is_empty() { "[" } else { "," }) {
            let number =
                if let Kind::Word(word) = self.peek().kind { word.parse().ok() } else { None };
            let number = number.filter(|&number| number < MOST_PORTS);
            ports.push(number.ok_or_else(|| self.unexpected("the number of a port"))?);
            self.at += 1;
        }
        if ports.is_empty() || self.take("]") { Ok(ports) } else { Err(self.unexpected("`]`")) }
    }

    fn name(&mut self, what: &str) -> Result<Name<'a>, Flaw> {
        let Token { kind: Kind::Word(text), span } = self.peek().clone() else {
            return Err(self.unexpected(what));
        };
        self.at += 1;
        Ok(Name { text, span })
    }

    fn configuration(&mut self) -> Option<String> {
        let Kind::Configuration(text) = self.peek().kind.clone() else { return None };
        self.at += 1;
        Some(text)
    }

    fn take(&mut self, sign: &str) -> bool {
        let is_there = matches!(self.peek().kind, Kind::Sign(found) if found == sign);
        self.at += usize::from(is_there);
        is_there
    }

    /// Nothing moves past `End`.
    fn peek(&self) -> &Token<'a> {
        &self.tokens[self.at]
    }

    fn unexpected(&self, wanted: &str) -> Flaw {
        let help = match self.peek().kind {
            Kind::End => "the file ends here",
            Kind::Configuration(_) => {
                "parentheses follow a class; to group elements, use `{ input -> … -> output }`"
            }
            _ => "a statement is like `name :: Class(arguments);` or `a[1] -> [0]b;`",
        };
        Flaw::new(self.peek().span.clone(), format!("expected {wanted}"), help)
    }
}

pub(super) fn too_deep(span: Range<usize>) -> Flaw {
    Flaw::new(
        span,
        "compound elements are nested too deeply",
        format!("{MOST_DEPTH} levels are the most"),
    )
}
