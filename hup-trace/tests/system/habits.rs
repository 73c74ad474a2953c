//! How it behaves in a terminal.

use crate::support::*;

#[test]
fn colour_is_for_a_terminal_that_wants_it() {
    let lab = Lab::new();
    for (command, coloured) in [
        ("hup-trace run disc", true),
        ("env NO_COLOR=1 hup-trace run disc", false),
        ("hup-trace run disc --color never", false),
        ("bash -c 'hup-trace run disc | cat'", false),
        ("bash -c 'hup-trace run disc --color always | cat'", true),
    ] {
        let mut terminal = Terminal::open(&lab, command);
        terminal.wait_for("leader");
        assert_eq!(terminal.screen().contains('\x1b'), coloured, "{command}");
    }
}

#[test]
fn every_report_and_help_fits_80_columns_and_is_ascii_without_utf_8() {
    let lab = Lab::new();
    let commands = ["run", "list", "try", "watch", "why", "explain", "inspect", "doctor", "generate"];
    for command in commands {
        lab.run(&format!("hup-trace {command} --help")).exits(0).prints("Example");
    }
    let helps = commands.map(|command| format!("{command} --help"));
    let reports = [
        "--help",
        "run --all -o all",
        "explain all",
        "explain -v all",
        "list",
        "why",
        "why $$",
        "why --from all same",
        "why --from all",
        "doctor",
        "inspect $$",
        "try 'sleep 9 &'",
    ];
    for arguments in helps.iter().map(String::as_str).chain(reports) {
        let ran = lab.run(&format!("LC_ALL=C hup-trace {arguments}")).exits(0);
        assert_eq!(ran.stdout.lines().find(|line| line.len() > 80 || !line.is_ascii()), None, "{arguments}");
    }
    lab.run("hup-trace --version").exits(0).prints(env!("CARGO_PKG_VERSION"));
}

#[test]
fn man_and_each_shell_accept_what_is_generated() {
    let lab = Lab::new();
    let page = lab.run("hup-trace generate man | LC_ALL=C man --warnings -l -").exits(0);
    assert_eq!(page.prints("HUP-TRACE WATCH").prints("--max-size").prints("Exit status").stderr, "");
    let bash = "source <(hup-trace generate bash); COMP_WORDS=(hup-trace wa) COMP_CWORD=1";
    lab.run(&format!("{bash}; $(complete -p hup-trace | grep -o '_[a-z_-]*') hup-trace wa hup-trace; echo $COMPREPLY"))
        .prints("watch");
    lab.run("hup-trace generate zsh | zsh -n").exits(0);
    lab.run("fish -N -c 'hup-trace generate fish | source; complete -C \"hup-trace watch --max-s\"'")
        .prints("--max-size");
}
