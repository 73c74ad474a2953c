//! `try` under a real sudo, which must give the command what the user had, and nobody else.

use crate::support::*;

const USER: &str = "setpriv --reuid=65534 --regid=65534 --groups=54321";

fn lab_with_a_tool(defaults: &str) -> Lab {
    let lab = Lab::new();
    let path = lab.path("").display().to_string();
    let defaults = format!("{defaults}, !fqdn, !syslog, !pam_session, secure_path=\"{path}:/usr/bin:/bin\"");
    lab.write("sudoers", format!("Defaults {defaults}\nALL ALL=(ALL) NOPASSWD: ALL\n"));
    lab.write("tool", "#!/bin/sh\n(id -u; id -G; pwd; env) > $OUT; exec fixture as=job");
    lab.run("chmod 440 sudoers; mkdir own; mv tool own/mytool; chmod 755 own/mytool").exits(0);
    lab
}

/// A command line in which a shell of the user's runs `command`, with variables of their own.
fn as_user(command: &str) -> String {
    let variables = "PATH=$PWD/own:$PATH OUT=$PWD/out SECRET=$'hunter2\\xff'";
    let mount = "unshare --mount sh -c 'mount --bind sudoers /etc/sudoers && exec \"$@\"' -";
    format!("{mount} {USER} env {variables} sh -c \"{command}; exit\"")
}

#[test]
fn the_command_gets_the_users_variables_groups_and_folder() {
    for (defaults, sudo, options) in [
        ("!use_pty", "sudo", ""),
        ("use_pty", "sudo", "--leader"),
        ("use_pty", "sudo timeout 100", "--shell dash --login"),
    ] {
        let lab = lab_with_a_tool(defaults);
        let mut terminal =
            Terminal::open(&lab, &as_user(&format!("{sudo} hup-trace try {options} -o kept --expect dies -- mytool")));
        terminal.wait_for("✓");
        assert_eq!(terminal.leader().exit_code(), 0);
        let (out, folder) = (lab.read("out"), lab.path("out").parent().unwrap().display().to_string());
        assert!(out.starts_with(&format!("65534\n65534 54321\n{folder}\n")), "{out}");
        assert!(out.contains("\nSECRET=hunter2\u{fffd}\n") && out.contains(&format!("\nHOME={folder}\n")), "{out}");
        assert!(!out.contains("SUDO_"), "{out}");
        assert!(lab.read("kept").contains("mytool") && !lab.read("kept").contains("hunter2"));
    }
}

#[test]
fn no_process_of_roots_gets_them_and_no_scenario_does() {
    let lab = lab_with_a_tool("!use_pty");
    lab.write("mine.toml", format!("[[step]]\ntype = 'env > {}'", lab.path("staged").display()));
    lab.run(&as_user("sudo hup-trace run mine.toml")).exits(0);
    assert!(lab.read("staged").contains("PATH=") && !lab.read("staged").contains("hunter2"));

    lab.start(&as_user("sudo hup-trace try --after 100s -- mytool"));
    let knows = |name| lab.run(&format!("grep -q hunter2 /proc/{}/environ", lab.find(name))).code;
    assert_eq!(["job", "hup-trace", "hup-trace-reap"].map(knows), [Some(0), Some(1), Some(1)]);
}

#[test]
fn they_come_only_from_a_real_sudo_that_this_user_ran() {
    let lab = lab_with_a_tool("!use_pty");
    let show = "hup-trace try -- 'env > shown; sleep 1000'";
    // Root's own shell under that name, and a real sudo of another user.
    let named_sudo =
        format!("cp /bin/dash sudo; SECRET=hunter2 ./sudo -c \"env -u SECRET SUDO_UID=65534 {show}; exit\"; rm sudo");
    for command in [named_sudo, as_user(&format!("sudo env SUDO_UID=54322 {show}"))] {
        lab.run(&format!("rm -f shown; {command}")).exits(0).tells("found no sudo");
        assert!(lab.read("shown").contains("PATH=") && !lab.read("shown").contains("hunter2"));
    }
    assert_eq!(lab.run(&format!("rm shown; {}", as_user(&format!("sudo {show}")))).exits(0).stderr, "");
    assert!(lab.read("shown").contains("hunter2"));
}

#[test]
fn under_doas_the_command_runs_as_the_user_and_under_su_root_is_announced() {
    let lab = Lab::new();
    let trial = "hup-trace try --no-trace --after 100ms -- 'id -u > ran-as; sleep 600'";
    lab.run(&format!("DOAS_USER=nobody {trial}")).exits(0);
    assert_eq!(lab.read("ran-as"), "65534\n");
    lab.run(&format!("rm ran-as; cp /bin/dash su; ./su -c \"{trial}; exit\"")).exits(0).tells("runs as root");
    assert_eq!(lab.read("ran-as"), "0\n");
}
