//! Text as editors save it: UTF-8 with or without a byte-order mark, or UTF-16.

use super::Diagnostic;

/// The text, with any bad bytes replaced, and an error at the first of those.
pub fn decode(bytes: &[u8]) -> (String, Option<Diagnostic>) {
    let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (units, odd) = bytes.as_chunks();
        let units = Vec::from_iter(units.iter().copied().map(unit));
        let text = String::from_utf16_lossy(&units) + if odd.is_empty() { "" } else { "\u{fffd}" };
        (text, odd.is_empty() && String::from_utf16(&units).is_ok())
    };
    let (text, is_valid) = match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        // Without a mark, the zero bytes of its first two letters tell.
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => wide(bytes, u16::from_le_bytes),
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => wide(bytes, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => {
            (String::from_utf8_lossy(rest).into_owned(), str::from_utf8(rest).is_ok())
        }
    };
    let text =
        if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
    let marks = [Some('\0'), (!is_valid).then_some('\u{fffd}')];
    let bad = marks.into_iter().flatten().filter_map(|c| Some((text.find(c)?, c))).min();
    let error = bad.map(|(at, c)| {
        Diagnostic::new(at..at + c.len_utf8(), "this is not UTF-8 text")
            .help("save the file as UTF-8")
    });
    (text, error)
}
