//! What a command line tells.

use std::rc::Rc;

#[derive(Debug, PartialEq)]
pub struct Program {
    /// The arguments, with a space between them.
    pub command: String,
    /// Where each ends in `command`.
    ends: Vec<u32>,
    /// If it is a shell: it was given no command or script, or was told to be interactive.
    pub interactive: bool,
    /// If it is a shell: it is a login shell.
    pub login: bool,
    pub names_ash: bool,
}

impl Program {
    pub fn new(arguments: &[String]) -> Option<Rc<Self>> {
        let bare = |path| file_name(path).rsplit('-').next().unwrap_or_default();
        let via_busybox = bare(arguments.first()?) == "busybox" && arguments.len() > 1;
        let (name, options) = arguments[usize::from(via_busybox)..].split_first()?;
        let takes_value = |option: &str| ["--rcfile", "--init-file", "-o", "+o", "-O", "+O"].contains(&option);
        let operand = (0..options.len()).find(|&index| {
            !options[index].starts_with(['-', '+']) && (index == 0 || !takes_value(&options[index - 1]))
        });
        let options = &options[..operand.unwrap_or(options.len())];
        let has_flag = |flag: char| {
            options.iter().any(|option| option.starts_with('-') && !option.starts_with("--") && option.contains(flag))
        };
        let ends = arguments.iter().scan(0_u32, |next, argument| {
            *next += argument.len() as u32 + 1;
            Some(*next)
        });
        Some(Rc::new(Self {
            command: arguments.join(" "),
            ends: ends.map(|next| next - 1).collect(),
            interactive: has_flag('i') || operand.is_none(),
            login: name.starts_with('-') || has_flag('l') || options.iter().any(|o| o == "--login"),
            names_ash: matches!(bare(name), "ash" | "sh" | "hush"),
        }))
    }

    pub fn arguments(&self) -> impl Iterator<Item = &str> {
        let starts = [0].into_iter().chain(self.ends.iter().map(|end| end + 1));
        starts.zip(&self.ends).map(|(start, &end)| &self.command[start as usize..end as usize])
    }

    /// Whether the trace holds only the start of it.
    pub fn is_cut(&self) -> bool {
        self.command.ends_with('…')
    }

    /// The file name of the script or module, if this is the command line of an interpreter.
    pub fn script(&self) -> Option<&str> {
        const INTERPRETERS: [&str; 13] = [
            "python", "pypy", "perl", "ruby", "node", "php", "lua", "java", "Rscript", "julia", "tclsh", "deno", "bun",
        ];
        let mut arguments = self.arguments();
        let name = file_name(arguments.next()?).trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
        let is_shell = crate::programs::Family::of_executable(name).is_some();
        let operand = arguments.find(|word| !word.starts_with('-') || ["-c", "-e"].contains(word))?;
        ((is_shell || INTERPRETERS.contains(&name)) && !operand.starts_with('-')).then(|| file_name(operand))
    }

    /// Whether any word of it, even inside `sh -c '…'`, names this file.
    pub fn mentions(&self, name: &str) -> bool {
        self.command.split(|c: char| c.is_whitespace() || ";&|()<>'\"".contains(c)).any(|word| file_name(word) == name)
    }
}

pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}
