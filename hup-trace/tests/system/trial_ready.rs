//! `try --ready` and `--ready-port`.

use std::net::TcpListener;

use crate::support::*;

/// It rests, as far as can be seen from outside, for a second before it starts a child that it will leak.
const LAUNCHER: &str = "import signal, socket, subprocess, sys
signal.signal(signal.SIGALRM, lambda *_: None); signal.alarm(1); signal.pause()
subprocess.Popen(['sleep', '600'])
server = socket.create_server(('127.0.0.1', int(sys.argv[1])))
print('\\x1b[1mlistening\\x1b[0m now')
server.accept(); open('connected', 'w')";

fn listener() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

#[test]
fn a_late_child_is_waited_for_and_the_typed_line_is_no_sign() {
    let lab = Lab::new();
    lab.write("launcher.py", LAUNCHER);
    let port = listener().1;
    let containers_root = "setpriv --bounding-set=-sys_ptrace,-sys_admin,-bpf,-perfmon";
    for (user, options) in
        [("", "--ready 'listening now'".into()), (containers_root, format!("--no-trace --ready-port {port}"))]
    {
        let line = format!("python3 launcher.py {port} listening now");
        let ran = lab.run(&format!("{user} hup-trace try {options} --end term --expect clean -- '{line}'"));
        ran.exits(1).prints("was left running (term) $ sleep 600").prints("python3 died of SIGTERM");
    }
    assert!(!lab.path("connected").exists());
    lab.run("hup-trace try --leader --ready '^up$' --expect dies -- 'echo up; sleep 600'").exits(0);
}

#[test]
fn no_shells_echo_is_taken_for_output() {
    let lab = Lab::new();
    let line = format!("env A=needle{}needle /bin/sleep 600", "x".repeat(300));
    let trial = format!("hup-trace try --no-trace --shell $shell --ready needle --after 300ms -- '{line}'");
    let shells = "bash zsh dash ksh mksh fish yash ash";
    let ran = lab.run(&format!("for shell in {shells}; do {trial} & done; wait"));
    assert_eq!(ran.stderr.matches("was not ready within 0.3 s").count(), 8, "{}", ran.stderr);
}

#[test]
fn never_getting_ready_is_an_error_that_shows_the_output() {
    let lab = Lab::new();
    let (_strangers, port) = listener();
    let ran =
        lab.run(&format!("hup-trace try --no-trace --ready-port {port} --after 1s -- 'echo $((6*7)); sleep 600'"));
    ran.exits(2).tells(&format!("listen on TCP port {port}")).tells("42");
    lab.run("hup-trace try --no-trace --ready up -- ./missing").exits(2).tells("before it ended").tells("No such file");
    for (options, complaint) in
        [("--ready '('", "--ready"), ("--ready-port 0", "--ready-port"), ("--ready a --fix", "--fix")]
    {
        lab.run(&format!("hup-trace try {options} -- 'sleep 600'")).exits(2).tells(complaint);
    }
    lab.wait_until_nothing_is_left();
}
