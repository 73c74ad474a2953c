//! The ways in which a serial line goes away.

use super::*;

fn leader_on(server: &Server, line: &str) -> Process {
    Terminal::lead(server, line, "fixture as=leader");
    server.find("leader")
}

/// Returns the hangup that killed it.
#[track_caller]
fn assert_hung_up(server: &Server, leader: Process, how: &str) -> Value {
    leader.wait_for_death();
    server.why(leader, json!({ "state": "dead", "cause": "hangup" }));
    let hangup = hup_to(leader, json!({ "origin": "kernel", "cause": "terminal-hangup", "how": how }));
    server.stories(leader, hangup.clone()).one(hangup).clone()
}

#[test]
#[ignore = "runs in the server guest"]
fn a_getty_hangs_up_a_line_that_is_in_use() {
    let server = Server::new();
    let leader = leader_on(&server, "/dev/ttyS1");
    server.run("systemctl start serial-getty@ttyS1").exits(0);
    let getty = server.started("agetty");
    server.run("systemctl stop serial-getty@ttyS1").exits(0);
    let hangup = assert_hung_up(&server, leader, "vhangup");
    assert_eq!(hangup["actor"]["pid"], getty.pid, "{hangup}");
    server.why_names(leader, &["getty", "ttyS1"]);
}

#[test]
#[ignore = "runs in the server guest"]
fn a_modem_loses_its_carrier() {
    let server = Server::new();
    let leader = leader_on(&server, "/dev/ttyS2");
    server.run("stty -F /dev/ttyS2 -clocal").exits(0);
    server.ask_host("drop-carrier modem");
    assert_eq!(assert_hung_up(&server, leader, "carrier-loss")["actor"], Value::Null);
    server.why_names(leader, &["carrier"]);
}

#[test]
#[ignore = "runs in the server guest"]
fn an_unplugged_usb_adapter_is_no_loss_of_carrier() {
    let server = Server::new();
    let leader = leader_on(&server, "/dev/ttyUSB0");
    server.ask_host("unplug adapter");
    assert_eq!(assert_hung_up(&server, leader, "device-removed")["actor"], Value::Null);
    server.run(&format!("hup-trace why {leader}")).prints("ttyUSB0").omits("carrier");
}
