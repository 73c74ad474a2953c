//! What a shell's command line tells it to do.

use super::{
    Family,
    names::{called, file_name, is_multicall},
    options::{CommandLine, Syntax},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    /// It was given no command or script, or was told to be interactive.
    Interactive,
    /// It runs a command or a script, and exits.
    Batch,
    /// Its command line does not show which. Such a shell is not assumed to be harmless.
    Unclear,
}

#[derive(Debug, PartialEq)]
pub struct Invocation<'a> {
    pub mode: Mode,
    pub is_login: bool,
    /// The string of `-c`.
    pub command: Option<&'a str>,
    /// The path of its script.
    pub script: Option<&'a str>,
}

const POSIX: Syntax = Syntax { with_value: &["o"], switches: &["login"], ..Syntax::PLAIN };

const BASH: Syntax = Syntax {
    with_value: &["o", "O", "rcfile", "init-file"],
    switches: &["debug", "debugger", "login", "noediting", "noprofile", "norc", "posix", "restricted", "verbose"],
    ..POSIX
};

const FISH: Syntax = Syntax {
    with_value: &[
        "c",
        "command",
        "C",
        "init-command",
        "d",
        "debug",
        "o",
        "debug-output",
        "D",
        "debug-stack-frames",
        "f",
        "features",
        "p",
        "profile",
        "profile-startup",
    ],
    switches: &["interactive", "login", "no-config", "no-execute", "private", "print-rusage-self"],
    ..POSIX
};

fn syntax(family: Family) -> Syntax {
    match family {
        Family::Bash => BASH,
        Family::Fish => FISH,
        Family::Zsh => Syntax { with_value: &["o", "emulate"], ..POSIX },
        Family::Ksh => Syntax { with_value: &["o", "R"], ..POSIX },
        Family::Mksh => Syntax { with_value: &["o", "T"], ..POSIX },
        Family::Yash => Syntax { with_value: &["o", "profile", "rcfile"], ..POSIX },
        Family::Tcsh => Syntax { with_suffix: &["D"], ..Syntax::PLAIN },
        Family::Dash | Family::Ash | Family::Other => POSIX,
    }
}

impl<'a> Invocation<'a> {
    /// `None` if there are no arguments at all.
    pub fn of(family: Family, arguments: &[&'a str]) -> Option<Self> {
        let (name, words) = match arguments {
            [binary, name, words @ ..] if is_multicall(called(binary)) => (name, words),
            _ => arguments.split_first()?,
        };
        let line = syntax(family).read(words);
        let is_login = name.starts_with('-') || file_name(name).starts_with('-') || is_set(&line, &["l", "login"]);
        let operand = line.operands.first().copied();
        let mut invocation = Self { mode: Mode::Batch, is_login, command: None, script: None };
        if let Some(flag) = line.find(&["c", "command", "cmdline"]) {
            invocation.command = flag.value.or(operand);
        } else if has_unknown_option(family, &line) {
            invocation.mode = Mode::Unclear;
        } else if operand.is_none() {
            invocation.mode = Mode::Interactive;
        } else if is_set(&line, &["s", "stdin"]) {
            // The operands are only parameters, and its input may or may not be a terminal.
            invocation.mode = Mode::Unclear;
        } else {
            invocation.script = operand;
        }
        if is_set(&line, &["i", "interactive"]) {
            invocation.mode = Mode::Interactive;
        }
        Some(invocation)
    }
}

/// As `-i`, `--interactive` or `-o interactive`.
fn is_set(line: &CommandLine, names: &[&str]) -> bool {
    let mut named = line.flags.iter().filter(|flag| flag.name == "o" && !flag.turns_off);
    line.has(names) || named.any(|flag| flag.value.is_some_and(|value| names.contains(&value)))
}

/// Such an option may hold a command, or take for its value what looks like a script.
fn has_unknown_option(family: Family, line: &CommandLine) -> bool {
    // These take each of their many `set -o` options as a long one, with no value.
    if matches!(family, Family::Zsh | Family::Ksh | Family::Yash) {
        return false;
    }
    line.flags.iter().any(|flag| flag.name.len() > 1 && !syntax(family).knows(flag.name))
}

#[cfg(test)]
mod cases {
    use super::{Family::*, Mode::*, *};

    fn read(family: Family, line: &str) -> Invocation<'_> {
        Invocation::of(family, &Vec::from_iter(line.split(' '))).unwrap()
    }

    #[test]
    fn a_shell_is_interactive_unless_it_has_a_command_or_a_script() {
        for (family, line, mode) in [
            (Bash, "bash", Interactive),
            (Bash, "bash --rcfile rc", Interactive),
            (Bash, "bash -norc", Interactive),
            (Bash, "bash -eo pipefail +O extglob", Interactive),
            (Bash, "bash -ilc job", Interactive),
            (Bash, "bash --norc run.sh -i", Batch),
            (Bash, "bash +i run.sh", Batch),
            (Bash, "bash -- -i", Batch),
            (Bash, "bash -lc job", Batch),
            (Bash, "bash -s one two", Unclear),
            (Bash, "bash --new-option value", Unclear),
            (Bash, "bash --new-option value -i", Unclear),
            (Bash, "bash -i --new-option value", Interactive),
            (Fish, "fish --init-command true", Interactive),
            (Fish, "fish --init-command=true", Interactive),
            (Fish, "fish -lC true --features qmark-noglob", Interactive),
            (Fish, "fish -Cinit", Interactive),
            (Fish, "fish --init true", Unclear),
            (Fish, "fish --command=job", Batch),
            (Fish, "fish -C true run.fish", Batch),
            (Zsh, "zsh --emulate sh --no-rcs", Interactive),
            (Zsh, "zsh -o interactive run.zsh", Interactive),
            (Zsh, "zsh +o interactive run.zsh", Batch),
            (Zsh, "zsh --no-rcs run.zsh", Batch),
            (Yash, "yash --rcfile rc", Interactive),
            (Mksh, "mksh -T /dev/tty2", Interactive),
            (Tcsh, "tcsh -f", Interactive),
            (Tcsh, "tcsh -fc job", Batch),
            (Ash, "busybox ash", Interactive),
            (Ash, "busybox ash run.sh", Batch),
            (Other, "nu --execute job", Unclear),
        ] {
            assert_eq!(read(family, line).mode, mode, "{line}");
        }
    }

    #[test]
    fn a_login_shell_has_a_dash_or_the_option() {
        for line in ["-bash", "-/bin/bash", "bash -l", "bash --login", "bash -login", "bash -ilc job"] {
            assert!(read(Bash, line).is_login, "{line}");
        }
        for line in ["bash", "bash --rcfile -l", "bash run.sh -l", "bash -c job -l", "bash -o allexport"] {
            assert!(!read(Bash, line).is_login, "{line}");
        }
    }

    #[test]
    fn the_command_string_is_no_script() {
        for line in ["bash -c job", "bash -lc job", "bash -ec job", "bash -xc job", "bash -ilc job", "bash -c -e job"] {
            assert_eq!((read(Bash, line).command, read(Bash, line).script), (Some("job"), None), "{line}");
        }
        assert_eq!(read(Fish, "fish -c job -l").command, Some("job"));
        assert_eq!(read(Bash, "bash run.sh -c job").command, None);
    }
}
