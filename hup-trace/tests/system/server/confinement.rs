//! The unit's confinement holds, and hides nothing that a verdict needs.

use super::*;
use crate::service::sockets::survivor_of_socket_pair;

#[test]
#[ignore = "runs in the server guest"]
fn the_unit_is_confined_and_watched_and_still_sees_socket_pairs() {
    let server = Server::new();
    let writer = survivor_of_socket_pair(&server, "");
    server.stories(writer, json!({ "type": "survivor", "process": writer, "risks": [{ "kind": "broken-pipe" }] }));

    let shown =
        |name: &str| server.run(&format!("systemctl show -P {name} hup-trace")).stdout.trim().parse::<u64>().unwrap();
    let status = procfs::process::Process::new(shown("MainPID") as i32).unwrap().status().unwrap();
    let (dac_read_search, sys_ptrace, filtered) = (1 << 2, 1 << 19, 2);
    assert_eq!((status.capprm, status.capbnd, status.seccomp), (dac_read_search | sys_ptrace, Some(0), Some(filtered)));
    // systemd sets the watchdog's time as it starts the service, and again at each ping.
    assert!(shown("WatchdogTimestampMonotonic") > shown("ActiveEnterTimestampMonotonic"));
    server.run("systemd-analyze security --threshold=30 hup-trace.service").exits(0);
}
