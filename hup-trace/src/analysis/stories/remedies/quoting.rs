//! The one way to quote a word. It means the same in all nine shells.

/// Inside single quotes fish reads backslashes, and tcsh reads `!`. Outside, all shells agree on both.
const OUTSIDE: [char; 3] = ['\'', '\\', '!'];

pub fn quote(word: &str) -> String {
    if word.is_empty() {
        return "''".into();
    }
    // `a=b` could be taken for an assignment, which an option cannot.
    let is_plain = |c: char| c.is_alphanumeric() || "_-./:,+@".contains(c) || (c == '=' && word.starts_with('-'));
    if word.chars().all(is_plain) {
        return word.into();
    }
    let mut quoted = String::new();
    let mut is_open = false;
    for c in word.chars() {
        let belongs_inside = !OUTSIDE.contains(&c);
        if belongs_inside != is_open {
            quoted.push('\'');
            is_open = belongs_inside;
        }
        if !belongs_inside {
            quoted.push('\\');
        }
        quoted.push(c);
    }
    if is_open {
        quoted.push('\'');
    }
    quoted
}

pub fn join(words: &[String]) -> String {
    words.iter().map(|word| quote(word)).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_shells_disagree_on_stands_outside_the_quotes() {
        for (word, quoted) in [
            ("./a-b.c", "./a-b.c"),
            ("--lr=0.1", "--lr=0.1"),
            ("a=b", "'a=b'"),
            ("", "''"),
            ("a b", "'a b'"),
            (r"dir\", r"'dir'\\"),
            ("it's", r"'it'\''s'"),
            ("!!", r"\!\!"),
            (";touch x;#", "';touch x;#'"),
        ] {
            assert_eq!(quote(word), quoted);
        }
    }
}
