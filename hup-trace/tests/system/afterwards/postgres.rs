//! PostgreSQL, whose processes signal each other all the time.

use super::*;

const BIN: &str = "/usr/lib/postgresql/15/bin";

/// Runs as nobody, and listens on a socket file.
struct Postgres<'a> {
    lab: &'a Lab,
    postmaster: Process,
}

impl<'a> Postgres<'a> {
    /// `wrapper` forks once, or is empty.
    fn start(lab: &'a Lab, wrapper: &str) -> Self {
        lab.run(&format!("{NOBODY} {BIN}/initdb --no-sync --no-locale --auth=trust data")).exits(0);
        let options = "-D data -k $PWD -c listen_addresses= -c dynamic_shared_memory_type=mmap -c fsync=off";
        let started = lab.start(&format!("{wrapper} {NOBODY} {BIN}/postgres {options} 2> postgres.log"));
        let postgres = Self { lab, postmaster: if wrapper.is_empty() { started } else { first_child(started) } };
        postgres.wait_for_log("ready to accept connections", 1);
        postgres
    }

    #[track_caller]
    fn wait_for_log(&self, phrase: &str, times: usize) {
        wait_until(phrase, || self.lab.read("postgres.log").matches(phrase).count() == times);
    }
}

/// A SIGKILL would leave its shared memory behind.
impl Drop for Postgres<'_> {
    fn drop(&mut self) {
        if self.postmaster.is_alive() {
            self.postmaster.signal(SIGQUIT);
            poll(|| (!self.postmaster.is_alive()).then_some(()));
        }
    }
}

#[test]
fn eight_reloads_through_pg_ctl_are_those_of_the_postmaster_by_the_script() {
    let lab = Lab::new();
    let postgres = Postgres::start(&lab, "");
    let history = History::keep(&lab);
    let text = format!(
        "import subprocess, time
for done in range(8):
    subprocess.run(['{BIN}/pg_ctl', 'reload', '-D', 'data'], check=True)
    while open('postgres.log').read().count('received SIGHUP') == done:
        time.sleep(0.01)
"
    );
    let manager = run_script(&lab, &format!("{NOBODY} python3"), "manager.py", &text);
    history.catch_up();

    let history = history.as_nobody();
    let script = json!({ "pid": manager.pid, "script": "manager.py" });
    let reload = json!({ "signal": "SIGHUP", "target": postgres.postmaster, "actor": { "comm": "pg_ctl" }, "instigator": script });
    assert_eq!(total(&history.ask("log postgres --signal HUP").all(reload.clone())), 8);
    assert_eq!(history.ask("log postgres --count").one(reload.clone())["count"], 8);
    let reply = history.ask("why postgres");
    let first = reply.first(json!({ "type": "answer" }));
    assert_eq!(first["process"]["pid"], postgres.postmaster.pid);
    assert_eq!(total(&told(first).all(reload)), 8);
    assert!(!history.advises_kill("why postgres"));
}

#[test]
fn a_killed_backend_leads_the_answer_and_the_deaths_of_the_others_are_tied_to_it() {
    let lab = Lab::new();
    let postgres = Postgres::start(&lab, "");
    let history = History::keep(&lab);
    let query = "-c 'select pg_backend_pid()' -c '\\! touch connected' -c 'select pg_sleep(600)'";
    lab.start(&format!("{NOBODY} {BIN}/psql -h $PWD -At postgres -o backend {query}"));
    wait_until("it is connected", || lab.path("connected").exists());
    let (backends, others): (Vec<Process>, Vec<Process>) =
        children(postgres.postmaster).into_iter().partition(|it| it.to_string() == lab.read("backend").trim());
    let backend = backends[0];
    let killer = run_script(&lab, "sh", "sweep.sh", &format!("kill -9 {backend}\nexit\n"));
    postgres.wait_for_log("ready to accept connections", 2);
    history.catch_up();

    let history = history.as_nobody();
    told(&history.why(postgres.postmaster))
        .one(json!({ "kind": "child-end", "signal": "SIGKILL", "instigator": killer }));
    history.ask("log postgres").first(json!({ "kind": "end", "target": backend, "instigator": killer }));
    let reply = history.ask("why postgres");
    assert_eq!(
        reply.first(json!({ "type": "answer" })),
        reply.one(json!({ "process": backend, "instigator": killer }))
    );
    assert!(!history.advises_kill("why postgres"));
    assert!(others.len() >= 4);
    for other in others {
        let steps = told(&history.why(other));
        steps.first(json!({ "signal": "SIGQUIT", "target": other, "actor": postgres.postmaster }));
        steps.first(json!({ "signal": "SIGKILL", "target": backend, "instigator": killer }));
    }
}

#[test]
fn as_a_containers_pid_1_it_is_not_said_to_need_sigkill() {
    let lab = Lab::new();
    let postgres = Postgres::start(&lab, "unshare --pid --fork --mount-proc");
    let history = History::keep(&lab);
    let init = postgres.postmaster;
    let running = history.why(init);
    assert_eq!((&running["state"], &running["process"]["ns_pid"]), (&json!("running"), &json!(1)));
    assert!(!remedies(&running).concat().contains("-KILL"), "{running}");
    assert!(!history.advises_kill(&format!("why {init}")));

    let stop = run_script(&lab, "sh", "stop.sh", &format!("kill {init}\nexit\n"));
    init.wait_for_death();
    history.catch_up();
    let dead = history.why(init);
    assert_eq!(dead["code"], 0);
    told(&dead).one(json!({ "signal": "SIGTERM", "target": init, "outcome": "handled", "instigator": stop }));
}
