use crate::click::{Argument, Arguments, Class};
use crate::element::{Context, Element};
use crate::packet::Packet;

pub(super) const CLASSIFIER: Class = Class::new(
    "Classifier",
    "Sends a packet by the output of the first pattern that it matches, and discards one that matches none.",
    make,
)
.outputs(1, Class::ANY)
.arguments(&[Argument::list(
    "PATTERN",
    "`-` for all, or clauses that must all hold: `12/0800` for these bytes at this offset, `14/4?` with any digit \
     for `?`, `47/02%12` under a mask, and `!12/0806` for the opposite",
)]);

struct Classifier(Vec<Vec<Clause>>);

struct Clause {
    is_negated: bool,
    offset: usize,
    /// Each with its mask.
    bytes: Vec<(u8, u8)>,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let pattern = |text: &&str| match *text {
        "-" => Ok(Vec::new()),
        "" => Err("a pattern is empty".into()),
        _ => (text.split_whitespace())
            .map(|word| {
                Clause::parse(word).ok_or_else(|| format!("`{word}` is not like `12/0800`"))
            })
            .collect(),
    };
    let patterns = arguments.list().iter().map(pattern).collect::<Result<Vec<_>, String>>()?;
    arguments.need_outputs(patterns.len())?;
    Ok(Box::new(Classifier(patterns)))
}

impl Element for Classifier {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        match self
            .0
            .iter()
            .position(|clauses| clauses.iter().all(|clause| clause.holds(packet.data())))
        {
            Some(output) => cx.emit(output, packet),
            None => cx.discard(packet),
        }
    }
}

impl Clause {
    fn parse(word: &str) -> Option<Self> {
        let (offset, rest) = word.strip_prefix('!').unwrap_or(word).split_once('/')?;
        let (value, mask) =
            rest.split_once('%').map_or((rest, None), |(value, mask)| (value, Some(mask)));
        let (value, mask) = (hex(value)?, mask.map_or(Some(Vec::new()), hex)?);
        (mask.is_empty() || mask.len() == value.len()).then_some(())?;
        let masks = mask.iter().map(|&(mask, _)| mask).chain(std::iter::repeat(0xff));
        let bytes =
            value.into_iter().zip(masks).map(|((byte, known), mask)| (byte & mask, known & mask));
        Some(Self {
            is_negated: word.starts_with('!'),
            offset: offset.parse::<u16>().ok()?.into(),
            bytes: bytes.collect(),
        })
    }

    fn holds(&self, data: &[u8]) -> bool {
        let found = data.get(self.offset..self.offset + self.bytes.len());
        let is_equal = |found: &[u8]| {
            found.iter().zip(&self.bytes).all(|(found, (byte, mask))| found & mask == *byte)
        };
        found.is_some_and(is_equal) != self.is_negated
    }
}

/// Each byte with the bits of it that are not `?`.
fn hex(text: &str) -> Option<Vec<(u8, u8)>> {
    let digit = |c: char| {
        if c == '?' { Some((0, 0)) } else { c.to_digit(16).map(|digit| (digit as u8, 0xf)) }
    };
    let digits = text.chars().map(digit).collect::<Option<Vec<_>>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    (!pairs.is_empty()).then(|| {
        pairs.iter().map(|[high, low]| (high.0 << 4 | low.0, high.1 << 4 | low.1)).collect()
    })
}
