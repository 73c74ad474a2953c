//! The parts that programs other than shells play.

use super::{COMM_LENGTH, Naming};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// It passes SIGHUP to its command, and ends when that does.
    Relay,
    /// It ends when its command does.
    Wrapper,
    /// It replaces itself with its command.
    Launcher,
    /// It signals, or runs a command that does, only as it was told to.
    Sender,
    /// Its SIGHUP handler exits.
    Client,
    /// It passes SIGHUP to a container, by way of a [`Role::ContainerRuntime`].
    ContainerClient,
    /// It starts or watches a container, from outside it.
    ContainerRuntime,
    /// It has its clients' terminals open, and outlives them.
    Multiplexer,
    /// It shows a terminal in a window, and may send the shell SIGHUP itself as that closes.
    Emulator,
    /// It is meant to open a terminal and control it.
    Getty,
    /// It closes a master so slowly that a shell often reads the end of its input first.
    SshServer,
    ServiceManager,
    /// It runs commands at set times.
    Scheduler,
    /// It kills when memory runs short.
    MemoryKiller,
}

/// sudo and sudo-rs, and the name that Ubuntu gives the first beside the second.
const SUDO: [&str; 3] = ["sudo", SUDO_RS, "sudo.ws"];
pub const SUDO_RS: &str = "sudo-rs";
/// The second is Ubuntu's name for GNU's, beside that of uutils.
const TIMEOUT: [&str; 2] = ["timeout", "gnutimeout"];
const SU: [&str; 4] = ["su", "su-rs", "runuser", "doas"];
const PKEXEC: &str = "pkexec";

const PROGRAMS: [(Role, &[&str]); 15] = [
    (Role::Relay, &SUDO),
    (Role::Relay, &TIMEOUT),
    (Role::Wrapper, &SU),
    (Role::Wrapper, &["script", "unshare", "nsenter", "time", "flock"]),
    (Role::Launcher, &["nohup", "setsid", "env", "nice", "ionice", "chrt", "taskset", "stdbuf", "setpriv", PKEXEC]),
    (Role::Sender, &["kill", "pkill", "pgrep", "killall", "killall5", "skill", "fuser", "xargs", "start-stop-daemon"]),
    (Role::Client, &["tmux", "screen", "ssh"]),
    (Role::ContainerClient, &["docker", "podman", "nerdctl", "ctr"]),
    (Role::ContainerRuntime, &["runc", "crun", "conmon"]),
    (
        Role::Emulator,
        &[
            "xterm",
            "urxvt",
            "st",
            "gnome-terminal-server",
            "kgx",
            "ptyxis-agent",
            "xfce4-terminal",
            "mate-terminal",
            "lxterminal",
            "tilix",
            "konsole",
            "qterminal",
            "alacritty",
            "kitty",
            "foot",
            "wezterm-gui",
            "ghostty",
        ],
    ),
    (Role::Getty, &["agetty", "getty", "mingetty", "mgetty", "login", "sulogin"]),
    (Role::SshServer, &["sshd", "sshd-session", "dropbear"]),
    (Role::ServiceManager, &["systemd"]),
    (Role::Scheduler, &["cron", "crond", "anacron", "atd"]),
    (Role::MemoryKiller, &["systemd-oomd", "oomd", "earlyoom"]),
];

/// Those that only `comm` tells: they rename themselves, or are scripts.
const TITLES: [(Role, &str); 5] = [
    (Role::Multiplexer, "tmux: server"),
    (Role::Multiplexer, "SCREEN"),
    (Role::Client, "tmux: client"),
    (Role::ContainerRuntime, "containerd-shim"),
    (Role::MemoryKiller, "nohang"),
];

pub fn role(names: Naming) -> Option<Role> {
    if let Some(&(role, _)) = TITLES.iter().find(|(_, title)| *title == names.comm) {
        return Some(role);
    }
    let program = names.program();
    // screen's server is a fork of its client. It renames only its first argument, which a trace does not show.
    if program == "screen" && (names.arguments[0] == "SCREEN" || names.is_detached) {
        return Some(Role::Multiplexer);
    }
    // Its forks, such as (sd-pam), manage nothing.
    if program == "systemd" && names.comm != "systemd" {
        return None;
    }
    let is_it = |name: &&str| *name == program || (program == names.comm && is_cut_to(name, program));
    let is_listed = |listed: &[&str]| listed.iter().any(is_it) || listed.contains(&names.exe);
    PROGRAMS.iter().find(|(_, listed)| is_listed(listed)).map(|&(role, _)| role)
}

fn is_cut_to(name: &str, comm: &str) -> bool {
    comm.len() == COMM_LENGTH && name.starts_with(comm)
}

#[derive(Clone, Copy)]
pub enum Multiplexer {
    Tmux,
    Screen,
}

pub fn multiplexer(names: Naming) -> Option<Multiplexer> {
    match (names.program(), names.comm) {
        ("tmux", _) | (_, "tmux: server") => Some(Multiplexer::Tmux),
        ("screen", _) | (_, "SCREEN") => Some(Multiplexer::Screen),
        _ => None,
    }
}

pub fn is_sudo(program: &str) -> bool {
    SUDO.contains(&program)
}

pub fn is_timeout(program: &str) -> bool {
    TIMEOUT.contains(&program)
}

/// Whether it runs its command as another user.
pub fn changes_user(program: &str) -> bool {
    is_sudo(program) || SU.contains(&program) || program == PKEXEC
}

#[cfg(test)]
mod cases {
    use super::{Role::*, *};

    #[test]
    fn a_program_is_known_however_it_is_installed() {
        for (exe, comm, arguments, expected) in [
            ("sudo", "sudo", ["sudo", "job"], Some(Relay)),
            ("sudo.ws", "sudo", ["sudo", "job"], Some(Relay)),
            ("", "sudo-rs", ["", ""], Some(Relay)),
            ("sleep", "sudo", ["sudo", "600"], None),
            ("coreutils", "timeout", ["timeout", "9"], Some(Relay)),
            ("coreutils", "coreutils", ["/usr/bin/coreutils", "timeout"], Some(Relay)),
            ("coreutils", "sleep", ["sleep", "timeout"], None),
            ("busybox", "killall", ["killall", "job"], Some(Sender)),
            ("killall5", "killall5", ["killall5", "-9"], Some(Sender)),
            ("screen", "screen", ["SCREEN", "job"], Some(Multiplexer)),
            ("screen-4.9.1", "screen", ["SCREEN", "job"], Some(Multiplexer)),
            ("screen", "screen", ["screen", "job"], Some(Client)),
            ("sleep", "sleep", ["SCREEN", "600"], None),
            ("tmux", "tmux: server", ["tmux", "new"], Some(Multiplexer)),
            ("tmux", "tmux: client", ["tmux", "new"], Some(Client)),
            ("", "gnome-terminal-", ["", ""], Some(Emulator)),
            ("", "gnome", ["", ""], None),
            ("systemd", "systemd", ["/sbin/init", ""], Some(ServiceManager)),
            ("systemd", "(sd-pam)", ["(sd-pam)", ""], None),
            ("systemd-oomd", "systemd-oomd", ["", ""], Some(MemoryKiller)),
            ("cron", "cron", ["/usr/sbin/CRON", "-f"], Some(Scheduler)),
            ("conmon", "conmon", ["conmon", ""], Some(ContainerRuntime)),
        ] {
            assert_eq!(
                role(Naming { exe, comm, arguments, is_detached: false }),
                expected,
                "{exe} {comm} {arguments:?}"
            );
        }
    }

    #[test]
    fn the_manual_lists_every_program() {
        let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/programs.md")).unwrap();
        let titles = TITLES.iter().map(|(_, title)| title);
        for name in PROGRAMS.iter().flat_map(|(_, listed)| *listed).chain(titles) {
            assert!(manual.contains(&format!("`{name}`")), "{name}");
        }
    }
}
