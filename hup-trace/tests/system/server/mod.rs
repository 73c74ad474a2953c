//! A server with systemd, logind, sshd and Docker, on which the .deb is installed and its unit enabled.
//!
//! `cargo xtask test-vm server cgroup-v1` runs these. They ask afterwards, of what the service recorded.
//!
//! A test whose name begins with `across_a_reboot` or `across_a_power_cut` runs twice: up to [`Server::go_down`], and
//! from the top again in the next boot. All of a kind share one restart, so each must leave the others' jobs alone.

mod confinement;
mod containers;
mod docker_stop;
mod history;
mod journal;
mod keep;
mod logind;
mod serial;
mod shutdown;
mod trial;
mod units;
mod upgrade;

use std::{
    env,
    fmt::{self, Display},
    fs::{self, File},
    ops::Deref,
    thread,
};

use serde::Serialize;

use crate::support::*;

const RECORDINGS: &str = "/var/log/hup-trace";
/// The service prints a header once its probe is attached.
const HEADERS: &str = r#"journalctl -q -b -o cat -u hup-trace.service | grep '"type":"header"'"#;

struct Server {
    lab: Lab,
    console: String,
}

/// A process of the boot before this one. It stands for its pid, as a [`Process`] does.
#[derive(Clone, Copy, Serialize)]
struct Former {
    pid: i64,
}

impl Former {
    /// From a [`Process`] in the notes.
    fn of(noted: &Value) -> Self {
        Self { pid: noted["pid"].as_i64().expect("no process was noted") }
    }
}

impl Display for Former {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pid.fmt(f)
    }
}

/// An interactive login over ssh.
struct Login {
    terminal: Terminal,
    shell: Process,
    /// logind's name for it.
    session: String,
}

impl Server {
    fn new() -> Self {
        // Only the guest sets it, so these tests cannot touch a real machine.
        let console = env::var("HUP_TRACE_SERVER_CONSOLE").expect("this test runs in `cargo xtask test-vm server`");
        let server = Self { lab: Lab::new(), console };
        server.wait_for_service();
        server
    }

    /// Waits for the service's probe to be attached, which is when it gives up CAP_BPF.
    #[track_caller]
    fn wait_for_service(&self) {
        const CAP_BPF: u64 = 1 << 39;
        let is_attached = || {
            let shown = self.run("systemctl show -P MainPID hup-trace.service").stdout;
            let service = procfs::process::Process::new(shown.trim().parse().ok()?).ok()?;
            (service.status().ok()?.capeff & CAP_BPF == 0).then_some(())
        };
        let attached = (0..3).find_map(|_| poll(is_attached));
        assert!(attached.is_some(), "the service did not start:\n{}", self.run("systemctl status hup-trace").stdout);
    }

    fn log_in(&self) -> Login {
        self.log_in_as("tester")
    }

    /// The users are `tester` (1000) and `other` (1001). Both may use sudo.
    fn log_in_as(&self, user: &str) -> Login {
        let mut terminal = Terminal::open(self, &format!("ssh {user}@127.0.0.1"));
        terminal.wait_for(&format!("{user}@server"));
        let file = self.fresh_name("login");
        terminal.enter(&format!("cd {}; echo $$ $XDG_SESSION_ID > {file}", self.path("").display()));
        wait_until("the shell answers", || self.read(&file).ends_with('\n'));
        let answer = self.read(&file);
        let (shell, session) = answer.trim().split_once(' ').expect("logind gave it no session");
        let shell = Process::of(&procfs::process::Process::new(shell.parse().unwrap()).unwrap().stat().unwrap());
        Login { terminal, shell, session: session.into() }
    }

    /// Waits for a process of this name or command line. Those that systemd or Docker starts are not the lab's.
    #[track_caller]
    fn started(&self, name: &str) -> Process {
        let find = || {
            procfs::process::all_processes().unwrap().flatten().find_map(|process| {
                let stat = process.stat().ok()?;
                let is_it = stat.comm == name || process.cmdline().ok()?.join(" ") == name;
                Some(Process::of(&stat)).filter(|process| is_it && process.is_alive() && process.is_at_rest())
            })
        };
        // Under emulation, Docker can take several deadlines.
        (0..6).find_map(|_| poll(find)).unwrap_or_else(|| panic!("{name} did not start"))
    }

    /// Waits for `why` to give an answer like the pattern, and returns that answer.
    #[track_caller]
    fn why(&self, process: impl Display + Serialize, mut pattern: Value) -> Value {
        pattern["type"] = json!("answer");
        pattern["process"] = json!(process);
        self.until(&format!("why {process}"), pattern.clone()).one(pattern).clone()
    }

    /// What a person reads, when they ask.
    #[track_caller]
    fn why_names(&self, process: impl Display, phrases: &[&str]) {
        phrases.iter().fold(self.run(&format!("/usr/bin/hup-trace why {process}")).exits(0), |ran, it| ran.prints(it));
    }

    /// Waits for the stories about a process to have a record like the pattern.
    #[track_caller]
    fn stories(&self, process: impl Display, pattern: Value) -> Trace {
        self.until(&format!("explain {RECORDINGS} --pid {process}"), pattern)
    }

    /// The service writes a moment after the fact.
    #[track_caller]
    fn until(&self, question: &str, pattern: Value) -> Trace {
        let ask = || self.run(&format!("/usr/bin/hup-trace {question} --json"));
        poll(|| {
            Some(ask()).filter(|ran| {
                ran.stderr.contains("Usage") || ran.code == Some(0) && !ran.trace().all(pattern.clone()).is_empty()
            })
        });
        let trace = ask().exits(0).trace();
        trace.first(pattern);
        trace
    }

    /// Leaves notes for the next boot, and keeps all that the test holds until the machine goes down.
    ///
    /// For a reboot, the user `other` logs in and runs `sudo systemctl reboot`. A power cut loses what was not synced.
    fn go_down(&self, notes: Value) -> ! {
        let path = notes_path();
        let draft = "/var/lib/tests/draft";
        fs::write(draft, notes.to_string()).unwrap();
        File::open(draft).unwrap().sync_all().unwrap();
        fs::rename(draft, path).unwrap();
        loop {
            thread::park();
        }
    }

    /// What the test gave to `go_down`. `None` before the restart.
    fn notes_of_last_boot(&self) -> Option<Value> {
        let notes = fs::read_to_string(notes_path()).ok()?;
        Some(notes.parse().unwrap())
    }

    /// Has the host do something to the hardware.
    fn ask_host(&self, request: &str) {
        fs::write(&self.console, format!("@host {request}\n")).unwrap();
    }
}

fn notes_path() -> String {
    env::var("HUP_TRACE_NOTES").expect("the test's name must begin with across_a_reboot or across_a_power_cut")
}

impl Deref for Server {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        &self.lab
    }
}

/// So that the next test starts with nobody logged in.
impl Drop for Server {
    fn drop(&mut self) {
        self.run(
            "rm -f /var/lib/systemd/linger/{tester,other}; loginctl disable-linger tester other
            systemctl kill -s KILL 'user-100[01].slice'; systemctl stop 'user-100[01].slice'; systemctl reset-failed",
        );
    }
}

/// Until it is dropped, the service is stopped and what it kept is out of the way.
struct Unrecorded<'a>(&'a Server);

impl<'a> Unrecorded<'a> {
    fn begin(server: &'a Server) -> Self {
        let script = "set -e; systemctl stop hup-trace
            for kept in /var/{lib,log}/hup-trace; do [ ! -e $kept ] || mv $kept $kept.aside; done";
        server.run(script).exits(0);
        Self(server)
    }
}

impl Drop for Unrecorded<'_> {
    fn drop(&mut self) {
        self.0.run(
            "systemctl stop hup-trace
            cmp -s /usr/bin/hup-trace /tests/hup-trace || dpkg --install /tests/hup-trace.deb
            for kept in /var/{lib,log}/hup-trace; do rm -rf $kept; mv $kept.aside $kept; done
            systemctl enable --now hup-trace",
        );
    }
}

impl Login {
    /// Runs a command in the session, and returns the JSON that it printed.
    #[track_caller]
    fn report(&mut self, server: &Server, command: &str) -> Trace {
        let [report, status] = ["report", "status"].map(|stem| server.fresh_name(stem));
        self.terminal.enter(&format!("{command} > {report}; echo $? > {status}"));
        server.run(&format!("until [ -s {status} ]; do sleep 0.2; done"));
        assert_eq!(server.read(&status), "0\n", "{}", self.terminal.screen());
        Trace::parse(&server.read(&report))
    }

    fn log_out(&mut self) {
        self.terminal.enter("exit");
        self.shell.wait_for_death();
        self.terminal.leader().wait_for_death();
    }
}

#[track_caller]
fn remedy<'a>(answer: &'a Value, goal: &str) -> &'a str {
    let remedy = answer["remedies"].as_array().unwrap().iter().find(|remedy| remedy["goal"] == goal);
    remedy.and_then(|remedy| remedy["command"].as_str()).unwrap_or_else(|| panic!("no remedy to {goal} in {answer}"))
}

#[test]
#[ignore = "runs in the server guest"]
fn a_dropped_connection_is_in_the_recording_and_in_the_journal() {
    let server = Server::new();
    let mut login = server.log_in();
    login.terminal.enter("fixture as=job");
    let job = server.started("job");
    login.terminal.leader().signal(SIGKILL);
    job.wait_for_death();
    server.why(job, json!({ "state": "dead", "cause": "hangup" }));
    let closed = json!({ "type": "episode", "sessions": [{ "sid": login.shell.pid }] });
    let journal = || server.run("journalctl -q -o cat -t hup-trace | grep '^{'").trace();
    wait_until("the journal has the story", || !journal().all(closed.clone()).is_empty());
    journal().one(hup_to(login.shell, json!({ "cause": "terminal-hangup", "actor": { "comm": "sshd" } })));
    server.run("systemctl show -p NRestarts hup-trace.service").prints("NRestarts=0");
}
