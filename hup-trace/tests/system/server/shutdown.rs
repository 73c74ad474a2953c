//! A reboot, which the guest's user `other` asks for with `sudo systemctl reboot`.

use super::*;

#[test]
#[ignore = "runs in the server guest"]
fn across_a_reboot_every_job_died_of_the_shutdown_and_who_asked_is_named() {
    let server = Server::new();
    let Some(notes) = server.notes_of_last_boot() else {
        let mut login = server.log_in();
        login.terminal.enter("setsid -f fixture as=detached </dev/null &>/dev/null");
        login.terminal.enter("tmux -L reboot new -d 'exec fixture as=in-pane'");
        login.terminal.enter("fixture as=in-front");
        let jobs = ["detached", "in-pane", "in-front"].map(|name| server.started(name));
        // The control ends the same way a moment before: systemd stops it.
        server.run("systemd-run --unit=before-reboot /usr/local/bin/fixture as=stopped-first").exits(0);
        let control = server.started("stopped-first");
        server.run("systemctl stop before-reboot").exits(0);
        server.why(control, json!({ "cause": "kill" }));
        server.go_down(json!({ "jobs": jobs, "control": control }));
    };
    for job in notes["jobs"].as_array().unwrap() {
        let job = Former::of(job);
        let answer = server.why(job, json!({ "state": "dead", "cause": "shutdown" }));
        assert_eq!(answer["actor"]["comm"], "systemctl", "{answer}");
        assert_eq!(answer["remedies"], json!([]));
        server.why_names(job, &["shut down or rebooted, at the request of", "user other"]);
        server.run(&format!("hup-trace why {job}")).omits("terminate-session").omits("linger");
    }
    server.why(Former::of(&notes["control"]), json!({ "cause": "kill" }));
}
