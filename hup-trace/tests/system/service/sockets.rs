//! A survivor that writes to a socket pair, as the children of Node.js do.

use crate::support::*;

const PARENT: &str = "\
import os, socket, subprocess
ours, theirs = socket.socketpair()
subprocess.Popen(['fixture', 'ignore=HUP', 'away', 'as=writer'], stdout=theirs)
os.dup2(ours.fileno(), 0)
os.execvp('fixture', ['fixture', 'catch=HUP', 'as=reader'])
";

/// Closes a terminal, whose hangup the reader handles, and so may exit. `wrapper` is a command that execs the leader.
pub fn survivor_of_socket_pair(lab: &Lab, wrapper: &str) -> Process {
    lab.write("parent.py", PARENT);
    let terminal = Terminal::open(lab, &format!("{wrapper} python3 parent.py"));
    let writer = lab.find("writer");
    lab.find("reader");
    terminal.close();
    writer
}

#[test]
fn a_socket_pair_in_another_network_namespace_is_said_to_be_unchecked() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let writer = survivor_of_socket_pair(&lab, "unshare --net");
    let told = watcher.expect(json!({ "type": "survivor", "process": writer }));
    assert!(told["risks"].to_string().contains("could not be checked"), "{told}");
}

#[test]
fn a_socket_pair_whose_reader_may_exit_is_a_risk() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let writer = survivor_of_socket_pair(&lab, "");
    let told = watcher.expect(json!({ "type": "survivor", "process": writer, "risks": [{ "kind": "broken-pipe" }] }));
    assert!(!told["risks"].to_string().contains("could not be checked"), "{told}");
}
