//! An ordinary user asks the service's history.

use super::*;

fn lose_job(server: &Server, name: &str) -> Process {
    let mut login = server.log_in();
    login.terminal.enter(&format!("fixture as={name}"));
    let job = server.started(name);
    login.terminal.leader().signal(SIGKILL);
    job.wait_for_death();
    job
}

#[test]
#[ignore = "runs in the server guest"]
fn a_user_gets_the_answer_without_sudo_after_a_thousand_sessions_and_a_flood() {
    let server = Server::new();
    let job = lose_job(&server, "thesis");
    // Each is a session with a terminal, which ends as a login does. An emulated sshd would take half an hour.
    let sessions = "import os\nfor _ in range(1000):\n  pid, master = os.forkpty()\n  pid or os._exit(0)\n  os.waitpid(pid, 0); os.close(master)";
    server.write("sessions.py", sessions);
    server.run("setpriv --reuid=1001 --regid=1001 --clear-groups python3 sessions.py").exits(0);
    server.run("setpriv --reuid=1001 --regid=1001 --clear-groups fixture catch=HUP storm=20000 exit").exits(0);

    let answers = server.log_in().report(&server, "hup-trace why thesis --json");
    answers.one(json!({ "process": job, "state": "dead", "cause": "hangup" }));
    answers.one(json!({ "type": "coverage", "omitted": 0 }));
    server.run("setpriv --reuid=1001 --regid=1001 --clear-groups /usr/bin/hup-trace why thesis").exits(1);
}

#[test]
#[ignore = "runs in the server guest"]
fn dates_follow_a_step_of_the_clock() {
    let server = Server::new();
    server.run("date --set '10 days'").exits(0);
    let job = server.fixture("");
    job.signal(SIGTERM);
    server.why(job, json!({ "cause": "kill" }));
    let asked = ["", &format!("--from {RECORDINGS}")]
        .map(|source| server.run(&format!("/usr/bin/hup-trace why {job} --since 1h {source}")));
    server.run("date --set '10 days ago'").exits(0);
    for ran in asked {
        ran.exits(0).prints("was killed").omits("days ago");
    }
}

#[test]
#[ignore = "runs in the server guest"]
fn across_a_power_cut_a_job_was_running_when_the_machine_went_down() {
    let server = Server::new();
    let Some(notes) = server.notes_of_last_boot() else {
        let job = server.fixture("");
        let is_noted = format!(r#"grep -q '"at-work".*"pid":{job},' /var/lib/hup-trace/all/0.jsonl && sync"#);
        wait_until("it is noted as running", || server.run(&is_noted).code == Some(0));
        server.go_down(json!({ "job": job }));
    };
    let job = Former::of(&notes["job"]);
    server.why(job, json!({ "state": "dead", "cause": "shutdown", "evidence": { "basis": "inferred" } }));
    server.why_names(job, &["when the machine went down"]);
}
