//! Keeps text from outside, such as a process's name, from acting on whatever displays it.

use std::fmt::Write;

use memchr::{memchr_iter, memchr3_iter};

/// Text for people is wrapped to this many columns.
pub const WIDTH: usize = 80;

/// Control characters, and those that reorder or break the text around them.
fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// One line, with escapes such as `\n` and `\u{1b}`.
pub fn line(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_active(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe
}

pub fn lines(text: &str) -> String {
    text.split('\n').map(line).collect::<Vec<_>>().join("\n")
}

/// JSON escapes only the controls below U+0020 by itself.
pub fn json(text: String) -> String {
    // The first bytes of the other active characters. Most lines have none.
    let mut suspects = memchr3_iter(0xc2, 0xd8, 0xe2, text.as_bytes()).chain(memchr_iter(0x7f, text.as_bytes()));
    if !suspects.any(|at| text[at..].starts_with(is_active)) {
        return text;
    }
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let _ = if is_active(c) { write!(safe, "\\u{:04x}", c as u32) } else { safe.write_char(c) };
    }
    safe
}

pub fn html(text: &str) -> String {
    entities(text, "&#", |c| !matches!(c, '<' | '>' | '&' | '"' | '\''))
}

/// Mermaid gives a meaning to most punctuation somewhere, so little is let through.
pub fn mermaid(text: &str) -> String {
    entities(text, "#", |c| c.is_ascii_alphanumeric() || " -_.,/[]()'".contains(c))
}

fn entities(text: &str, opener: &str, is_plain: impl Fn(char) -> bool) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in line(text).chars() {
        let _ = if is_plain(c) { safe.write_char(c) } else { write!(safe, "{opener}{};", c as u32) };
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_escapes_each_active_character_and_no_other() {
        for c in ' '..'\u{3000}' {
            assert_eq!(json(format!("a{c}")).contains("\\u"), is_active(c), "{c:?}");
        }
    }
}
