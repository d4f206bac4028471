//! Text as editors save it: UTF-8 with or without a byte-order mark, or UTF-16 with one.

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
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => {
            (String::from_utf8_lossy(rest).into_owned(), str::from_utf8(rest).is_ok())
        }
    };
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let bad = text.char_indices().find(|&(_, c)| c == '\0' || c == '\u{fffd}' && !is_valid);
    let error = bad.map(|(at, c)| {
        Diagnostic::new(at..at + c.len_utf8(), "this is not UTF-8 text")
            .help("save the file as UTF-8")
    });
    (text, error)
}
