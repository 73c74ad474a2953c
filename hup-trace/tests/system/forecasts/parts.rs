//! The parts that sessions are built from.
//!
//! A line is typed into the shell that is then in front. Each word of [`PROGRAMS`] in it becomes a
//! fixture with a name of its own.

/// What each word stands for: the fixture's steps before its name, and after.
pub const PROGRAMS: [(&str, &str, &str); 12] = [
    ("IDLE", "", ""),
    ("AWAY", "away", ""),
    ("DAEMON", "away ignore=HUP", ""),
    ("LOGS", "away ignore=HUP", "chatter=100"),
    ("TICK", "", "chatter=100"),
    ("READ", "", "drain"),
    ("IMMUNE", "ignore=HUP", ""),
    ("BLOCKS", "away block=HUP", ""),
    ("CATCHES", "catch=HUP", ""),
    ("QUITS", "quit-on-hangup", ""),
    ("APART", "child away group", ""),
    ("BOUND", "away child ignore=HUP parent-death=TERM", ""),
];

/// At the end of a line: press Ctrl-Z once it runs.
pub const SUSPEND: &str = " ^Z";

/// Only `env` gets a pty, so that one file serves both ways to run sudo.
pub const SUDOERS: &str =
    "Defaults !use_pty, !fqdn, !syslog, !pam_session\nDefaults!/usr/bin/env use_pty\nroot ALL=(ALL) ALL\n";

pub const SHELLS: [&str; 12] = [
    "bash --norc -i",
    "zsh -f -i",
    "dash -i",
    "ksh -i",
    "mksh -i",
    "fish -N -i",
    "tcsh -f -i",
    "yash --norcfile -i",
    "busybox ash -i",
    "bash --noprofile --norc -l -i",
    "ksh -l -i",
    "mksh -l -i",
];

/// Each starts another shell to type into.
pub const NESTINGS: [&str; 10] = [
    "bash --norc -i",
    "dash -i",
    "zsh -f -i",
    "sudo /bin/bash --norc -i",
    "sudo /usr/bin/env /bin/bash --norc -i",
    "su -s /bin/dash nobody",
    "script -q -c 'bash --norc -i' /dev/null",
    "env TERM=xterm tmux -S SOCKET -f /dev/null new 'bash --norc -i'",
    "unshare -pf bash --norc -i",
    "unshare -pf sh -c 'bash --norc -i; :'",
];

/// Each gives the prompt back, in any shell.
pub const BACKGROUND: [&str; 37] = [
    "AWAY &",
    "DAEMON &",
    "LOGS | READ &",
    "LOGS | DAEMON &",
    "LOGS | AWAY &",
    "setsid -f AWAY",
    "sh -c 'AWAY &'",
    "timeout 1000 DAEMON &",
    "AWAY ^Z",
    "DAEMON ^Z",
    "IDLE &",
    "TICK &",
    "IMMUNE &",
    "BLOCKS &",
    "APART &",
    "BOUND &",
    "/usr/bin/nohup IDLE >/dev/null &",
    "/usr/bin/nohup TICK >/dev/null &",
    "TICK | READ &",
    "/usr/bin/nohup TICK | READ &",
    "/usr/bin/nohup TICK | /usr/bin/nohup READ >/dev/null &",
    "TICK | /usr/bin/nohup READ >/dev/null &",
    "setsid -f IDLE",
    "setsid -f TICK",
    "sh -c 'IDLE &'",
    "sh -c 'TICK &'",
    "sh -c 'IDLE; :' &",
    "sh -c '(IDLE; :) & IMMUNE & wait' &",
    "sh -c 'trap \"\" HUP; exec IDLE </dev/null >/dev/null 2>&1' &",
    "sh -c 'exec IDLE </dev/null >/dev/null 2>&1' &",
    "sh -c 'exec nohup sh -c \"TICK | READ\" </dev/null >/dev/null 2>&1' &",
    "sh -c 'exec setsid TICK </dev/null >/dev/null 2>&1' &",
    "timeout 1000 IDLE &",
    "IDLE ^Z",
    "IMMUNE ^Z",
    "TICK | READ ^Z",
    "sh -c 'IDLE; :' ^Z",
];

/// Each keeps the foreground.
pub const FOREGROUND: [&str; 13] = [
    "AWAY",
    "DAEMON",
    "sh -c 'AWAY & DAEMON; :'",
    "IDLE",
    "TICK",
    "READ",
    "IMMUNE",
    "QUITS",
    "TICK | READ",
    "/usr/bin/nohup TICK | READ",
    "sh -c 'IDLE & IMMUNE; :'",
    "exec IDLE",
    "exec sh -c 'IDLE & exec IMMUNE'",
];

/// These need root, so they come after no nesting.
pub const PRIVILEGED: [&str; 20] = [
    "sudo DAEMON",
    "sudo /usr/bin/env DAEMON",
    "su -s /bin/sh -c 'DAEMON' nobody",
    "script -q -c 'DAEMON' /dev/null",
    "unshare -pf sh -c 'DAEMON & exec AWAY'",
    "sudo IDLE",
    "sudo IDLE &",
    "sudo IMMUNE",
    "sudo /usr/bin/env IDLE",
    "sudo /usr/bin/env TICK",
    "sudo /usr/bin/env IMMUNE",
    "/usr/bin/nohup sudo IDLE >/dev/null &",
    "su -s /bin/sh -c 'IDLE' nobody",
    "/usr/bin/nohup su -s /bin/sh -c 'IDLE' nobody >/dev/null &",
    "script -q -c 'IDLE' /dev/null",
    "script -q -c 'TICK' /dev/null",
    "env TERM=xterm tmux -S SOCKET -f /dev/null new 'IDLE'",
    "unshare -pf IDLE &",
    "unshare -pf --kill-child IDLE &",
    "unshare -pf sh -c 'setsid -f IDLE; exec READ'",
];

/// In bash's own words.
pub const BASH_ONLY: [&str; 6] = [
    "(trap '' HUP; AWAY; :)",
    "(IDLE; :) &",
    "(IDLE &)",
    "(trap '' HUP; TICK | READ) &",
    "IDLE > >(READ) &",
    "CATCHES & QUITS &",
];
