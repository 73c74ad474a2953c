//! The programs that close terminals in real life, each started by the test with its own socket.

use std::os::{
    linux::net::SocketAddrExt,
    unix::net::{SocketAddr, UnixStream},
};

use x11rb::{
    protocol::xproto::{ClientMessageEvent, ConnectionExt, EventMask},
    rust_connection::{DefaultStream, RustConnection},
};

use crate::support::*;

/// Brings about the end of the terminal of the process called `job`, and traces that.
fn trace_end(lab: &Lab, end: impl FnOnce()) -> (Process, Trace) {
    let job = lab.find("job");
    let (session, watcher) = (job.stat().unwrap().session, Watcher::start(lab, "--signal HUP,CONT,TERM,KILL"));
    end();
    watcher.expect(json!({ "type": "episode", "sessions": [{ "sid": session }] }));
    (job, watcher.stop())
}

/// The job died because its shell passed on the kernel's hangup of a master that `closer` closed.
#[track_caller]
fn assert_forwarded((job, trace): (Process, Trace), closer: &str) {
    let death = trace.one(hup_to(job, json!({ "origin": "shell", "cause": "forward", "outcome": "killed" })));
    let hangup =
        json!({ "id": death["because"], "origin": "kernel", "cause": "terminal-hangup", "how": "master-closed" });
    let actor = &trace.one(hangup)["actor"];
    assert!(actor["comm"].as_str().unwrap().starts_with(closer), "{actor}");
}

const TMUX: &str = "tmux -S socket -f /dev/null";

fn tmux_with_job(lab: &Lab) {
    lab.run(&format!("{TMUX} new -d 'exec bash --norc -i' \\; send 'fixture as=job' Enter")).exits(0);
}

#[test]
fn tmux_only_closes_the_master() {
    for command in ["kill-pane", "kill-server"] {
        let lab = Lab::new();
        tmux_with_job(&lab);
        assert_forwarded(trace_end(&lab, || _ = lab.run(&format!("{TMUX} {command}")).exits(0)), "tmux");
    }
}

#[test]
fn leaving_tmux_touches_nothing_inside_it() {
    let lab = Lab::new();
    tmux_with_job(&lab);
    let job = lab.find("job");
    for detach in [true, false] {
        let mut client = Terminal::open(&lab, &format!("{TMUX} attach"));
        client.wait_for("as=job");
        let (leader, watcher) = (client.leader(), Watcher::start(&lab, ""));
        if detach {
            client.press("\x02d")
        } else {
            client.close()
        }
        watcher.until_closed(leader).none(json!({ "target": { "sid": job.stat().unwrap().session } }));
        assert!(job.is_alive());
    }
}

#[test]
fn screen_only_closes_the_master() {
    let lab = Lab::new();
    let screen = "SCREENDIR=$PWD/sockets screen -c /dev/null -S test";
    lab.run(&format!("mkdir -m 700 sockets; {screen} -dm bash --norc -i")).exits(0);
    wait_until("screen listens", || lab.run(&format!("{screen} -p 0 -X stuff 'fixture as=job\\n'")).code == Some(0));
    assert_forwarded(trace_end(&lab, || _ = lab.run(&format!("{screen} -X quit")).exits(0)), "screen");
}

#[test]
fn a_killed_ssh_client_makes_sshd_close_the_master() {
    let lab = Lab::new();
    let client = Terminal::shell(&lab, &format!("{} exec bash --norc -i", sshd(&lab, "-tt")), "fixture as=job");
    assert_forwarded(trace_end(&lab, || client.leader().signal(SIGKILL)), "sshd");
}

#[test]
fn a_clean_ssh_logout_spares_a_background_job() {
    let lab = Lab::new();
    let mut client = Terminal::shell(&lab, &format!("{} exec bash --norc -i", sshd(&lab, "-tt")), "fixture as=job &");
    let (job, trace) = trace_end(&lab, || client.enter("exit"));
    trace.none(hup_to(job, json!({})));
    trace.one(survivor(job, "background"));
}

#[test]
fn ssh_with_a_pty_and_no_job_control_kills_even_a_background_command() {
    let lab = Lab::new();
    lab.start(&format!("{} 'fixture as=job & exec fixture as=leader cue exit'", sshd(&lab, "-tt")));
    let leader = lab.find("leader");
    let (job, trace) = trace_end(&lab, || leader.cue());
    trace.one(hup_to(job, json!({ "origin": "kernel", "cause": "leader-exit", "actor": leader, "outcome": "killed" })));
}

#[test]
fn ssh_with_no_pty_hangs_up_nobody() {
    let lab = Lab::new();
    let client = lab.start(&format!("{} 'exec fixture as=job'", sshd(&lab, "-T")));
    let (job, watcher) = (lab.find("job"), Watcher::start(&lab, ""));
    let parent = job.stat().unwrap().ppid;
    client.signal(SIGKILL);
    wait_until("its sshd exits", || job.stat().unwrap().ppid != parent);
    watcher.stop().none(json!({ "target": job }));
    lab.run(&format!("hup-trace inspect {job}")).exits(0).prints("no terminal to lose");
}

#[test]
fn sudo_relays_a_hangup_into_its_own_pty() {
    let lab = Lab::new();
    lab.write("sudoers", "Defaults use_pty, !fqdn\nroot ALL=(ALL) ALL\n");
    lab.run("chmod 440 sudoers").exits(0);
    let shell = "unshare --mount sh -c 'mount --bind sudoers /etc/sudoers && exec bash --norc -i'";
    let terminal = Terminal::shell(&lab, shell, "sudo ./fixture as=job");
    let shell = terminal.leader();
    assert_ne!(lab.find("job").stat().unwrap().session, shell.pid);
    let (job, trace) = trace_end(&lab, || terminal.close());
    let relayed = json!({ "origin": "process", "actor": { "comm": "sudo" }, "outcome": "killed" });
    let relayed = trace.one(hup_to(job, relayed));
    assert_eq!(relayed["cause"], "forward");
    trace.one(hup_to(shell, json!({ "cause": "terminal-hangup", "id": trace.root_of(relayed)["id"] })));
}

#[test]
fn script_blocks_the_hangup_and_so_shields_its_own_terminal() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "script -q -c 'exec fixture as=job' /dev/null");
    let (job, script, watcher) = (lab.find("job"), lab.find("script"), Watcher::start(&lab, ""));
    terminal.close();
    watcher.expect(survivor(script, "blocked"));
    watcher.expect(survivor(job, "other-session"));
    script.signal(SIGKILL);
    watcher.expect(hup_to(job, json!({ "cause": "terminal-hangup", "actor": script, "outcome": "killed" })));
}

#[test]
fn a_closed_xterm_calls_kill_itself() {
    let lab = Lab::new();
    lab.start("Xvfb -displayfd 3 -nolisten tcp -nolisten unix -nolock 3> display 2> /dev/null");
    wait_until("Xvfb listens", || lab.read("display").contains('\n'));
    let display = lab.read("display").trim().to_owned();
    let xterm =
        lab.start(&format!("xterm -display :{display} -ut -e sh -c 'echo $WINDOWID > window; exec fixture as=job'"));
    let (job, trace) = trace_end(&lab, || press_close_button(&display, lab.read("window").trim().parse().unwrap()));
    trace.one(hup_to(job, json!({ "origin": "process", "cause": "kill", "actor": xterm, "outcome": "killed" })));
}

/// Sends the message that a window manager would.
fn press_close_button(display: &str, window: u32) {
    let address = SocketAddr::from_abstract_name(format!("/tmp/.X11-unix/X{display}")).unwrap();
    let (stream, _) = DefaultStream::from_unix_stream(UnixStream::connect_addr(&address).unwrap()).unwrap();
    let server = RustConnection::connect_to_stream(stream, 0).unwrap();
    let atom = |name: &str| server.intern_atom(false, name.as_bytes()).unwrap().reply().unwrap().atom;
    let message = ClientMessageEvent::new(32, window, atom("WM_PROTOCOLS"), [atom("WM_DELETE_WINDOW"), 0, 0, 0, 0]);
    server.send_event(false, window, EventMask::NO_EVENT, message).unwrap().check().unwrap();
}

#[test]
fn a_terminal_in_a_pid_namespace_has_both_kinds_of_pid() {
    let lab = Lab::new();
    lab.start("unshare --pid --fork fixture child terminals=1x1 as=emulator");
    let (emulator, leader, watcher) = (lab.find("emulator"), lab.find("leader"), Watcher::start(&lab, ""));
    emulator.signal(SIGKILL);
    let (actor, target) =
        (json!({ "pid": emulator.pid, "ns_pid": 2 }), json!({ "pid": leader.pid, "ns_pid": 3, "sid": leader.pid }));
    watcher
        .until_closed(leader)
        .one(json!({ "signal": "SIGHUP", "cause": "terminal-hangup", "actor": actor, "target": target }));
}
