//! The script that an interpreter runs, by which its user knows the process.

use super::{
    Family, Invocation,
    names::{called, file_name, is_multicall, without_version},
    options::{Flag, Syntax},
};

struct Interpreter {
    names: &'static [&'static str],
    /// What its `comm` may become once it runs.
    titles: &'static [&'static str],
    /// How the names of its scripts end.
    suffixes: &'static [&'static str],
    syntax: Syntax,
    /// Every option with one dash that takes the next word is in `syntax`.
    lists_all_short: bool,
    /// The options that give the program itself, so that there is no script.
    inline: &'static [&'static str],
    /// The options whose value stands for the script.
    naming: &'static [&'static str],
    /// A word that may come before the script and its options.
    subcommand: Option<&'static str>,
}

const PLAIN: Interpreter = Interpreter {
    names: &[],
    titles: &[],
    suffixes: &[],
    syntax: Syntax::PLAIN,
    lists_all_short: false,
    inline: &["e"],
    naming: &[],
    subcommand: None,
};

const JAVASCRIPT: &[&str] = &["js", "mjs", "cjs", "ts"];
const SHELL_SUFFIXES: [&str; 2] = ["sh", "bash"];

const INTERPRETERS: [Interpreter; 11] = [
    Interpreter {
        names: &["python", "pypy"],
        titles: &["pt_main_thread"],
        suffixes: &["py"],
        syntax: Syntax {
            with_value: &["c", "m", "W", "X", "check-hash-based-pycs"],
            last: &["c", "m"],
            ..Syntax::PLAIN
        },
        lists_all_short: true,
        inline: &["c"],
        naming: &["m"],
        ..PLAIN
    },
    Interpreter {
        names: &["java"],
        suffixes: &["jar", "java"],
        syntax: Syntax {
            with_value: &[
                "jar",
                "m",
                "module",
                "cp",
                "classpath",
                "class-path",
                "p",
                "module-path",
                "upgrade-module-path",
                "add-modules",
                "add-exports",
                "add-opens",
                "add-reads",
                "limit-modules",
                "patch-module",
                "enable-native-access",
                "source",
            ],
            last: &["jar", "m", "module"],
            letters_combine: false,
            ..Syntax::PLAIN
        },
        lists_all_short: true,
        inline: &[],
        naming: &["jar", "m", "module"],
        ..PLAIN
    },
    Interpreter {
        names: &["node", "nodejs"],
        titles: &["MainThread", "node-MainThread"],
        suffixes: JAVASCRIPT,
        syntax: Syntax {
            with_value: &["r", "require", "import", "loader", "experimental-loader", "C", "conditions", "env-file"],
            ..Syntax::PLAIN
        },
        inline: &["e", "eval", "p", "print"],
        ..PLAIN
    },
    Interpreter {
        names: &["deno", "bun"],
        suffixes: JAVASCRIPT,
        syntax: Syntax { with_value: &["c", "config", "import-map", "preload", "cwd"], ..Syntax::PLAIN },
        inline: &["e", "eval", "p", "print"],
        subcommand: Some("run"),
        ..PLAIN
    },
    Interpreter {
        names: &["perl"],
        suffixes: &["pl"],
        syntax: Syntax { with_value: &["I"], with_suffix: &["M", "m", "i", "F", "x", "d", "D", "C"], ..Syntax::PLAIN },
        lists_all_short: true,
        inline: &["e", "E"],
        ..PLAIN
    },
    Interpreter {
        names: &["ruby"],
        suffixes: &["rb"],
        syntax: Syntax { with_value: &["I", "r", "C", "E"], with_suffix: &["i", "F", "x", "W"], ..Syntax::PLAIN },
        ..PLAIN
    },
    Interpreter {
        names: &["php"],
        suffixes: &["php"],
        syntax: Syntax { with_value: &["f", "c", "d", "z", "S", "t"], ..Syntax::PLAIN },
        inline: &["r", "R"],
        naming: &["f"],
        ..PLAIN
    },
    Interpreter {
        names: &["lua", "luajit"],
        suffixes: &["lua"],
        syntax: Syntax { with_value: &["l"], ..Syntax::PLAIN },
        ..PLAIN
    },
    Interpreter {
        names: &["julia"],
        suffixes: &["jl"],
        syntax: Syntax {
            with_value: &["t", "threads", "p", "procs", "L", "load", "J", "sysimage"],
            with_suffix: &["O", "g"],
            ..Syntax::PLAIN
        },
        inline: &["e", "eval", "E", "print"],
        ..PLAIN
    },
    Interpreter { names: &["Rscript"], titles: &["R"], suffixes: &["R", "r"], ..PLAIN },
    Interpreter {
        names: &["tclsh"],
        suffixes: &["tcl"],
        syntax: Syntax { with_value: &["encoding"], ..Syntax::PLAIN },
        ..PLAIN
    },
];

/// The file name of the script, or the name of the module, if this is the command line of an interpreter.
///
/// Other users are shown this name, so it is `None` wherever the word may be some other argument.
pub fn script<'a>(arguments: &[&'a str]) -> Option<&'a str> {
    let (first, words) = arguments.split_first()?;
    let name = called(first);
    if is_multicall(name) {
        return script(words);
    }
    let path = match Family::of_executable(name) {
        Some(family) => Invocation::of(family, arguments)?.script?,
        None => Interpreter::called(name)?.script(words)?,
    };
    let is_descriptor = path == "/dev/stdin" || path.rsplit_once("/fd/").is_some_and(|(_, rest)| is_number(rest));
    if is_descriptor { None } else { Some(file_name(path.trim_end_matches('/'))) }
}

/// The script that a module is given to run, as in `python -m cProfile train.py`.
pub fn script_of_module<'a>(arguments: &[&'a str]) -> Option<&'a str> {
    let (first, words) = arguments.split_first()?;
    let interpreter = Interpreter::called(called(first))?;
    let line = interpreter.syntax.read(words);
    line.find(interpreter.naming).filter(|flag| flag.name == "m")?;
    line.operands.iter().find(|word| interpreter.has_suffix(word)).map(|path| file_name(path))
}

fn is_number(word: &str) -> bool {
    word.parse::<u32>().is_ok()
}

/// Whether a process of which only `comm` is known, as in the kernel's log, could have been running this script.
pub fn may_run(comm: &str, script: &str) -> bool {
    let suffix = script.rsplit_once('.').map_or("", |(_, suffix)| suffix);
    if SHELL_SUFFIXES.contains(&suffix) {
        return Family::of_executable(comm).is_some();
    }
    let is_it = |known: &&Interpreter| known.names.contains(&without_version(comm)) || known.titles.contains(&comm);
    let Some(interpreter) = INTERPRETERS.iter().find(is_it) else { return false };
    let is_anyones = INTERPRETERS.iter().all(|known| !known.suffixes.contains(&suffix));
    is_anyones || interpreter.suffixes.contains(&suffix)
}

impl Interpreter {
    fn called(name: &str) -> Option<&'static Self> {
        INTERPRETERS.iter().find(|known| known.names.contains(&without_version(name)))
    }

    fn script<'a>(&self, words: &[&'a str]) -> Option<&'a str> {
        let mut line = self.syntax.read(words);
        if let Some((first, rest)) = line.operands.split_first()
            && Some(*first) == self.subcommand
        {
            line = self.syntax.read(rest);
        }
        // A lone dash is an option with no name, and stands for stdin.
        if line.has(self.inline) || line.has(&[""]) {
            return None;
        }
        if let Some(flag) = line.find(self.naming) {
            return flag.value;
        }
        let (first, rest) = line.operands.split_first()?;
        // An option that is not known may take the next word as its value. Only a suffix then tells the script.
        let before = words[..words.len() - line.operands.len()].last().filter(|word| **word != "--");
        let is_open = |flag: &Flag| flag.value.is_none() && !self.is_switch(flag.name, before);
        let may_be_value = before.is_some() && line.flags.last().is_some_and(is_open);
        if may_be_value && (!self.has_suffix(first) || rest.iter().any(|word| self.has_suffix(word))) {
            return None;
        }
        Some(first)
    }

    /// Whether an option is known to take no value. `word` is the argument that holds it.
    fn is_switch(&self, name: &str, word: Option<&&str>) -> bool {
        self.syntax.switches.contains(&name)
            || (self.lists_all_short && word.is_some_and(|word| !word.starts_with("--")))
    }

    fn has_suffix(&self, word: &str) -> bool {
        word.rsplit_once('.').is_some_and(|(_, suffix)| self.suffixes.contains(&suffix))
    }
}

#[cfg(test)]
mod cases {
    use super::{may_run, script};

    #[test]
    fn a_bare_name_may_have_run_only_a_script_of_its_own_language() {
        for (comm, script, expected) in [
            ("python3.11", "train.py", true),
            ("pt_main_thread", "train.py", true),
            ("python", "pkg.fit", true),
            ("java", "train", true),
            ("bun", "app.ts", true),
            ("dash", "run.sh", true),
            ("node", "train.py", false),
            ("tail", "train.py", false),
            ("bash", "train", false),
            ("python", "run.sh", false),
        ] {
            assert_eq!(may_run(comm, script), expected, "{comm} {script}");
        }
    }

    #[test]
    fn the_script_is_found_past_any_options() {
        for (line, expected) in [
            ("python3 /srv/train.py -c x", "train.py"),
            ("/venv/bin/python3.12 -u -X dev -W ignore x.py", "x.py"),
            ("python -Xdev x.py", "x.py"),
            ("python -m pkg.fit -c config", "pkg.fit"),
            ("python -um pkg.fit", "pkg.fit"),
            ("python -mpkg.fit data.csv", "pkg.fit"),
            ("python app/", "app"),
            ("java -Xms1g -Xmx2g -Da=b -server -ea -verbose:gc -XX:+UseG1GC -jar lib/app.jar -m x", "app.jar"),
            ("java -cp a.jar:b.jar -Dp=q com.example.Main", "com.example.Main"),
            ("java --add-opens java.base/java.lang=ALL-UNNAMED --class-path=lib -jar app.jar", "app.jar"),
            ("java -p mods -m app/com.example.Main", "com.example.Main"),
            ("node --require dotenv/config --max-old-space-size=4096 server.js -p 80", "server.js"),
            ("deno run --allow-net main.ts", "main.ts"),
            ("bun index.ts", "index.ts"),
            ("perl -w -I lib -Mfeature=say job.pl", "job.pl"),
            ("ruby -rbundler/setup -W:no-deprecated job.rb", "job.rb"),
            ("php -d memory_limit=1G -f job.php", "job.php"),
            ("julia -t 4 --project=. job.jl", "job.jl"),
            ("Rscript --vanilla job.R", "job.R"),
            ("/bin/bash -euo pipefail ./run.sh -c", "run.sh"),
            ("sh - run.sh", "run.sh"),
            ("sh /srv/fd/run.sh", "run.sh"),
            ("busybox sh run.sh", "run.sh"),
        ] {
            assert_eq!(script(&Vec::from_iter(line.split(' '))), Some(expected), "{line}");
        }
    }

    #[test]
    fn a_word_that_may_be_the_value_of_an_option_is_no_script() {
        for (line, expected) in [
            ("node --unknown-option VALUE app.js", None),
            ("node --unknown-option value.js app.js", None),
            ("node --inspect server", None),
            ("ruby -X folder job.rb", None),
            ("java --unknown VALUE Main", None),
            ("node --inspect app.js VALUE", Some("app.js")),
            ("node --unknown-option=VALUE server other.js", Some("server")),
            ("node --inspect -- server", Some("server")),
            ("node -r hook server", Some("server")),
            ("python3 -u manage other.py", Some("manage")),
            ("java -ea Main", Some("Main")),
        ] {
            assert_eq!(script(&Vec::from_iter(line.split(' '))), expected, "{line}");
        }
    }

    #[test]
    fn a_program_given_on_the_line_or_on_stdin_is_no_script() {
        for line in [
            "python",
            "python -c pass x",
            "python -uc pass",
            "python - x",
            "python -m",
            "java -cp lib",
            "node -pe 1",
            "node --eval 1",
            "perl -ne print file",
            "php -r exit;",
            "bash -lc job",
            "bash /dev/fd/3",
            "python /proc/self/fd/63 x",
            "sh /dev/stdin",
            "fish --init-command true",
            "cat x.py",
            "busybox",
            "python -é",
            "",
        ] {
            assert_eq!(script(&Vec::from_iter(line.split(' '))), None, "{line}");
        }
    }
}
