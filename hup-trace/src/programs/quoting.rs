//! The one way to quote a word. It means the same in all nine shells.

/// Inside single quotes fish reads backslashes, and tcsh reads `!`. Outside, all shells agree on both.
const OUTSIDE: [char; 3] = ['\'', '\\', '!'];

pub fn quote(word: &str) -> String {
    if word.is_empty() {
        return "''".into();
    }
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

pub fn join(words: &[impl AsRef<str>]) -> String {
    let mut quoted = Vec::new();
    for word in words.iter().map(AsRef::as_ref) {
        // After the program, `a=b` is no assignment. zsh expands a leading `=`.
        let is_setting = !quoted.is_empty() && !word.starts_with('=') && word.contains('=');
        let is_bare = is_setting && word.chars().all(|c| is_plain(c) || c == '=');
        quoted.push(if is_bare { word.into() } else { quote(word) });
    }
    quoted.join(" ")
}

fn is_plain(c: char) -> bool {
    c.is_alphanumeric() || "_-./:,+@".contains(c)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_shells_disagree_on_stands_outside_the_quotes() {
        for (word, quoted) in [
            ("./a-b.c", "./a-b.c"),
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

    #[test]
    fn an_equals_sign_is_quoted_only_where_a_shell_would_act_on_it() {
        assert_eq!(join(&["a=b", "if=/x", "--lr=0.1", "=ls", "x=~", ""]), "'a=b' if=/x --lr=0.1 '=ls' 'x=~' ''");
    }
}
