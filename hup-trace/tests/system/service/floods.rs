//! The report under `--fold`, which the unit sends to the journal.

use crate::support::*;

#[test]
fn alike_kills_become_a_count_and_the_recording_keeps_each() {
    const KILLS: u64 = 300;
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--fold --lean --comm worker --comm thesis");
    lab.run("cp /bin/sleep worker").exits(0);
    // Popen returns once the child has called exec.
    lab.write("runner.py", format!("import subprocess\nfor _ in range({KILLS}):\n  job = subprocess.Popen(['worker', '600']); job.kill(); job.wait()"));
    lab.run("python3 runner.py").exits(0);
    lab.start("fixture as=thesis");
    let thesis = lab.find("thesis");
    thesis.signal(SIGKILL);
    watcher.expect(json!({ "type": "exit", "process": thesis }));

    let trace = watcher.stop();
    let killed = json!({ "type": "exit", "process": { "comm": "worker" }, "cause": "kill" });
    trace.count(20, killed.clone());
    trace.one(json!({ "type": "folded", "of": "exit", "count": KILLS - 20, "actor": { "script": "runner.py" } }));
    assert!(trace.0.len() < 100, "{}", trace.0.len());
    watcher.explained("").prints("280 more of worker died of SIGKILL (kill, from runner.py)");
    watcher.explained("--json --verbose").trace().count(KILLS as usize, killed);
}
