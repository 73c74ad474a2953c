//! What `why` finds in the system's own log, with the unit off.

use super::*;

const FORGED: &str = "Out of memory: Killed process 4242 (forged) total-vm:9kB, anon-rss:8kB, file-rss:0kB, \
                      shmem-rss:0kB, UID:0 pgtables:4kB oom_score_adj:0";
/// Its stack overflows in C.
const CRASH: &str = "import sys\nsys.setrecursionlimit(10**9)\nx = []\nfor _ in range(10**5): x = [x]\nrepr(x)\n";

impl Server {
    /// Once journald has written all that it was sent.
    fn ask_log(&self, question: &str) -> Trace {
        self.run(&format!("journalctl --sync; hup-trace why {question} --json")).trace()
    }

    /// The kernel's lines reach journald in their own time.
    #[track_caller]
    fn logged(&self, question: &str, mut pattern: Value) -> Value {
        pattern["type"] = json!("logged");
        poll(|| self.ask_log(question).all(pattern.clone()).first().map(|_| ()));
        self.ask_log(question).first(pattern).clone()
    }
}

#[test]
#[ignore = "runs in the server guest"]
fn the_log_tells_of_oom_kills_and_crashes() {
    let server = Server::new();
    let _unrecorded = Unrecorded::begin(&server);
    let hog = "systemd-run --unit=trainer -p MemoryMax=32M /usr/local/bin/fixture as=hog cue exec tail /dev/zero";
    server.run(hog).exits(0);
    let hog = server.started("hog");
    hog.cue();
    hog.wait_for_death();
    let killed = json!({ "certain": true, "pid": hog.pid, "cause": "out-of-memory", "signal": "SIGKILL" });
    server.logged(&hog.to_string(), killed.clone());
    server.logged("trainer", json!({ "certain": true, "pid": null, "cause": "out-of-memory" }));
    server.why_names(hog, &["memory limit", "status 137", "the journal says"]);

    server.write("train.py", CRASH);
    server.run("ulimit -s 256; python3 train.py; echo $?").prints("139");
    server.logged("train.py", json!({ "certain": false, "comm": "python3", "cause": "crash" }));
    server.run("hup-trace why train.py").exits(1).prints("possibly").prints("whether python3 was running train.py");

    let no_journal = format!("PATH=/nowhere /usr/bin/hup-trace why {hog}");
    server.run(&no_journal).exits(0).prints("memory limit").prints("the kernel's log says");
    let as_user = format!("{NOBODY} hup-trace why {hog}");
    server.run(&as_user).exits(1).prints("may not read the system's journal").omits("Checked");

    // These share this test's stop and start of the service, which take an emulated machine long.
    systemd_coredump_tells_of_an_abort_in_any_time_zone(&server);
    earlyoom_tells_of_its_kill(&server);
}

#[test]
#[ignore = "runs in the server guest"]
fn systemds_lines_tell_of_whom_it_killed_and_no_one_elses_count() {
    let server = Server::new();
    let _unrecorded = Unrecorded::begin(&server);
    let unit = "systemd-run --unit=deaf -p TimeoutStopSec=1 sh -c 'trap \"\" TERM; exec fixture as=stubborn'";
    server.run(unit).exits(0);
    let job = server.started("stubborn");
    server.run("systemctl stop deaf").exits(0);
    server.logged("stubborn", json!({ "certain": true, "pid": job.pid, "cause": "kill", "signal": "SIGKILL" }));

    let mut login = server.log_in();
    server.write(
        "forged",
        "MESSAGE=a.service: Killing process 4242 (forged) with signal SIGKILL.\nUNIT=a.service\n\
                            PRIORITY=5\n_PID=1\n_UID=0\n",
    );
    login
        .terminal
        .enter(&format!("logger -t kernel -p kern.err '{FORGED}'; logger --journald=forged; fixture as=left"));
    let left = server.started("left");
    server.run(&format!("loginctl terminate-session {}", login.session)).exits(0);
    left.wait_for_death();
    let ended = server.logged("left", json!({ "certain": false, "cause": "session-cleanup" }));
    assert!(says(ended["summary"].as_str().unwrap(), &format!("login session {},", login.session)), "{ended}");

    server.run("journalctl -o cat | grep -c '4242 .forged'").prints("2");
    server.ask_log("forged").none(json!({ "type": "logged", "comm": "forged" }));
    server.run("hup-trace why forged").exits(1).prints("A hangup or a plain kill leaves no line");
}

/// The kernel logs no abort.
fn systemd_coredump_tells_of_an_abort_in_any_time_zone(server: &Server) {
    server.run("date +%z").prints("+0530");
    server.start("prlimit --core=0 fixture as=aborts cue abort");
    let job = server.find("aborts");
    server.run("sysctl -p /usr/lib/sysctl.d/50-coredump.conf").exits(0);
    job.cue();
    job.wait_for_death();
    server.run("sysctl kernel.core_pattern=core").exits(0);
    server.logged(&job.to_string(), json!({ "certain": true, "cause": "crash", "signal": "SIGABRT" }));
    let abroad = format!("TZ=America/New_York LC_ALL=de_DE.UTF-8 hup-trace why {job} --since 10m");
    server.run(&abroad).exits(0).prints("dumped core on SIGABRT").prints("the journal says");
}

fn earlyoom_tells_of_its_kill(server: &Server) {
    // With these thresholds it kills all that it sees, so it gets a pid namespace with only the job in it.
    let script = "choom -n 1000 -- fixture as=glutton & read go < go; exec earlyoom -m 99,1 -s 100,1 -r 0";
    let start = format!("unshare --pid --fork --mount-proc sh -c '{script}'");
    let unit =
        format!("[Service]\nKillSignal=KILL\nWorkingDirectory={}\nExecStart={start}\n", server.path("").display());
    server.write("/run/systemd/system/earlyoom.service", unit);
    server.run("mkfifo go && systemctl start earlyoom").exits(0);
    let job = server.started("glutton");
    server.write("go", "\n");
    job.wait_for_death();
    server.run("systemctl stop earlyoom && rm /run/systemd/system/earlyoom.service").exits(0);
    server.logged("glutton", json!({ "certain": true, "cause": "out-of-memory" }));
}

/// Returns the summary of the newest end of a boot.
fn end_of_last_boot(cause: &str) -> String {
    let server = Server::new();
    let Some(notes) = server.notes_of_last_boot() else {
        server.run("journalctl --sync").exits(0);
        server.go_down(json!(server.run("date '+%F %T' -d '-1 minute'").stdout.trim()));
    };
    let _unrecorded = Unrecorded::begin(&server);
    let end = server.logged(&format!("unseen --since {notes}"), json!({ "certain": false, "cause": cause }));
    end["summary"].as_str().unwrap().into()
}

#[test]
#[ignore = "runs in the server guest"]
fn across_a_reboot_the_shutdown_is_a_possibility() {
    assert!(end_of_last_boot("shutdown").contains("shut down or rebooted"));
}

#[test]
#[ignore = "runs in the server guest"]
fn across_a_power_cut_no_shutdown_is_claimed() {
    assert!(end_of_last_boot("unknown").contains("as by a power cut"));
}
