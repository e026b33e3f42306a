//! The one place where files that people edit become text.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Reads UTF-8 or UTF-16. A code page is refused: a wrong guess would change item ids and passwords.
pub fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    decode(&bytes).map_err(|(before, encoding)| {
        let place = place(path, &before, before.len());
        anyhow!("{place}: this is not {} text; save the file as UTF-8", encoding.name())
    })
}

/// `FILE:LINE:COLUMN` for a byte offset.
pub fn place(path: &Path, text: &str, offset: usize) -> String {
    let before = &text[..text.floor_char_boundary(offset)];
    let column = before.chars().rev().take_while(|c| *c != '\n').count() + 1;
    format!("{}:{}:{column}", path.display(), before.matches('\n').count() + 1)
}

/// An error has the text before the fault.
fn decode(bytes: &[u8]) -> Result<String, (String, &'static Encoding)> {
    let unmarked = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or_default());
    match decoder.decode_to_string_without_replacement(&bytes[mark..], &mut text, true).0 {
        DecoderResult::InputEmpty if text.contains('\n') => Ok(text),
        // No line feed at all: the line ends of old Macs.
        DecoderResult::InputEmpty => Ok(text.replace('\r', "\n")),
        _ => Err((text, encoding)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "a = 'Rücklauf 锅炉 🏭'\r\n";

    #[test]
    fn unicode_is_read_with_or_without_a_mark() {
        for text in [TEXT.to_owned(), format!("\u{feff}{TEXT}")] {
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.into_bytes(), little, big] {
                assert_eq!(decode(&bytes).unwrap(), TEXT);
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_where_it_shows() {
        let (before, _) = decode(b"a = 1\nb = 'R\xfccklauf'").unwrap_err();
        assert_eq!(place(Path::new("f"), &before, before.len()), "f:2:7");
    }
}
