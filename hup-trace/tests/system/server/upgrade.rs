//! Installing, upgrading and removing the .deb.

use super::*;

const INSTALL: &str = "dpkg --install /tests/hup-trace.deb";

#[test]
#[ignore = "runs in the server guest"]
fn an_upgrade_restarts_the_service_and_keeps_its_answers() {
    let server = Server::new();
    let _unrecorded = Unrecorded::begin(&server);
    let hangup = || json!({ "state": "dead", "cause": "hangup" });
    let running_version = || server.run("/proc/$(systemctl show -P MainPID hup-trace)/exe --version");

    server.run("dpkg --install /tests/previous.deb && systemctl daemon-reload && systemctl start hup-trace").exits(0);
    server.wait_for_service();
    running_version().prints("0.2.0");
    let before = hung_up_job(&server, "before");
    server.why(before, hangup());
    let users = server.start("setpriv --reuid=tester --regid=tester --clear-groups fixture as=users-job");
    server.find("users-job").signal(SIGKILL);
    server.why(users, json!({ "cause": "kill" }));

    server.run(INSTALL).exits(0);
    server.wait_for_service();
    running_version().prints(env!("CARGO_PKG_VERSION"));
    server.run("systemctl is-enabled hup-trace && systemctl show -P NeedDaemonReload hup-trace").exits(0).prints("no");
    server.why(hung_up_job(&server, "after"), hangup());
    server.why(before, hangup());
    // A user can read no recording, so this answer is from the history that the old version wrote.
    let asked = format!("setpriv --reuid=tester --regid=tester --clear-groups hup-trace why {users} --json");
    server.run(&asked).exits(0).trace().one(json!({ "type": "answer", "process": users, "cause": "kill" }));

    server.run("dpkg --remove hup-trace").exits(0);
    server.run("pgrep -x hup-trace").exits(1);
    server.run("find /etc/systemd").omits("hup-trace");
    server.run("ls /var/log/hup-trace/*").exits(0);
    server.run("dpkg --purge hup-trace").exits(0);
    server.run("test -e /var/log/hup-trace || test -e /var/lib/hup-trace").exits(1);

    // The control: a service that was not running is not started.
    server.run(INSTALL).exits(0);
    server.run("systemctl is-active hup-trace; systemctl is-enabled hup-trace").prints("inactive disabled");
}
