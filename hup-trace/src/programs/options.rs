//! Splits a command line into its options and its operands, as its program would.

/// How a program reads its options. Each is named without its dashes.
pub struct Syntax {
    /// Those that take a value, in the same word or in the next.
    pub with_value: &'static [&'static str],
    /// Letters that take the rest of their word, if there is any, and never the next word.
    pub with_suffix: &'static [&'static str],
    /// Long options that take no value.
    pub switches: &'static [&'static str],
    /// Those after which the rest of the line is for the script.
    pub last: &'static [&'static str],
    /// Whether `-ab` is `-a -b`.
    pub letters_combine: bool,
}

pub struct Flag<'a> {
    pub name: &'a str,
    pub value: Option<&'a str>,
    /// It began with a plus, as in `+o history`.
    pub turns_off: bool,
}

pub struct CommandLine<'a, 'w> {
    pub flags: Vec<Flag<'a>>,
    pub operands: &'w [&'a str],
}

impl Syntax {
    pub const PLAIN: Self = Self { with_value: &[], with_suffix: &[], switches: &[], last: &[], letters_combine: true };

    /// `words` are the arguments after the program's name.
    pub fn read<'a, 'w>(&self, words: &'w [&'a str]) -> CommandLine<'a, 'w> {
        let mut line = CommandLine { flags: Vec::new(), operands: words };
        while let Some(word) = line.operands.first().filter(|word| word.starts_with(['-', '+'])) {
            line.take_word();
            if *word == "--" {
                break;
            }
            self.read_word(word, &mut line);
            if line.flags.last().is_some_and(|flag| self.last.contains(&flag.name)) {
                break;
            }
        }
        line
    }

    pub fn knows(&self, long_option: &str) -> bool {
        self.with_value.contains(&long_option) || self.switches.contains(&long_option)
    }

    fn read_word<'a>(&self, word: &'a str, line: &mut CommandLine<'a, '_>) {
        let turns_off = word.starts_with('+');
        let body = &word[1..];
        // bash and java take a long option after one dash, too.
        if body.is_empty() || body.starts_with('-') || self.knows(body) || !self.letters_combine {
            let body = body.trim_start_matches('-');
            let flag = match body.split_once('=') {
                Some((name, value)) => Flag { name, value: Some(value), turns_off },
                None if self.with_value.contains(&body) => Flag { name: body, value: line.take_word(), turns_off },
                None => Flag { name: body, value: None, turns_off },
            };
            line.flags.push(flag);
            return;
        }
        for (index, letter) in body.char_indices() {
            let (name, rest) = body[index..].split_at(letter.len_utf8());
            let value = if self.with_value.contains(&name) && rest.is_empty() {
                line.take_word()
            } else if self.with_value.contains(&name) || self.with_suffix.contains(&name) {
                Some(rest)
            } else {
                None
            };
            line.flags.push(Flag { name, value, turns_off });
            if value.is_some() {
                return;
            }
        }
    }
}

impl<'a> CommandLine<'a, '_> {
    /// The first option that is turned on under one of these names.
    pub fn find(&self, names: &[&str]) -> Option<&Flag<'a>> {
        self.flags.iter().find(|flag| !flag.turns_off && names.contains(&flag.name))
    }

    pub fn has(&self, names: &[&str]) -> bool {
        self.find(names).is_some()
    }

    fn take_word(&mut self) -> Option<&'a str> {
        let (word, rest) = self.operands.split_first()?;
        self.operands = rest;
        Some(word)
    }
}
