//! Containers that are only a pid namespace. The server guest has Docker's.

use super::*;

const SERVER: &str = "process.on('SIGTERM', () => process.exit(0));
require('fs').writeFileSync('logged-pid', `${process.pid}\\n`);
setInterval(() => {}, 1000);";

/// Returns its pid 1.
fn container(lab: &Lab, command: &str) -> Process {
    first_child(lab.start(&format!("unshare --pid --fork --mount-proc {command}")))
}

/// Returns pid 1, once node handles SIGTERM.
fn start_node(lab: &Lab, script: &str) -> Process {
    lab.write("server.js", SERVER);
    lab.write("logged-pid", "");
    lab.write("entrypoint.sh", script);
    let init = container(lab, "sh entrypoint.sh");
    wait_until("node is ready", || lab.read("logged-pid").ends_with('\n'));
    init
}

fn stop(lab: &Lab, init: Process) -> Process {
    run_script(lab, "sh", "stop.sh", &format!("kill {init}\nsleep 0.5\nkill -KILL {init}\nexit\n"))
}

#[test]
fn a_stop_that_a_script_as_pid_1_discards_is_told_whole_and_exec_mends_it() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    let init = start_node(&lab, "node server.js\necho done\n");
    let node = first_child(init);
    let stopper = stop(&lab, init);
    init.wait_for_death();
    history.catch_up();

    let answer = history.why(node);
    assert_eq!([&answer["cause"], &answer["signal"]], ["namespace-exit", "SIGKILL"]);
    assert_eq!(answer["instigator"]["pid"], stopper.pid);
    let events = told(&answer);
    events.none(json!({ "signal": "SIGTERM", "target": node }));
    let request = events.one(json!({ "signal": "SIGTERM", "target": init, "outcome": "discarded" }));
    let force = events.one(json!({ "kind": "signal", "signal": "SIGKILL", "target": init }));
    assert!(request["when"].as_str() < force["when"].as_str());
    assert_eq!([&request["instigator"]["pid"], &force["instigator"]["pid"]], [stopper.pid; 2]);

    let lines = remedies(&answer);
    assert!(lines[0].starts_with("exec ") && !lines.concat().contains("setsid"), "{lines:?}");
    let mended = start_node(&lab, &format!("{}\necho done\n", lines[0]));
    mended.signal(SIGTERM);
    mended.wait_for_death();
    history.catch_up();
    assert_eq!(history.why(mended)["code"], 0);
}

#[test]
fn a_pid_1_that_keeps_sigterm_to_itself_is_told_but_one_that_passes_it_on_is_not_blamed() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    let keeps = container(&lab, "fixture catch=TERM child as=deprived");
    let passes = container(&lab, "fixture catch=TERM block=TERM relay=TERM,passes unblock=TERM as=stubborn");
    let (deprived, stubborn) = (lab.find("deprived"), lab.find("stubborn"));
    for init in [keeps, passes] {
        init.signal(SIGTERM);
        wait_until("it has taken the signal", || init.is_at_rest());
    }
    lab.find("relayed");
    history.catch_up();
    for init in [keeps, passes] {
        init.signal(SIGKILL);
        init.wait_for_death();
    }
    history.catch_up();

    let events = told(&history.why(deprived));
    events.one(json!({ "signal": "SIGTERM", "target": keeps, "outcome": "handled" }));
    events.none(json!({ "signal": "SIGTERM", "target": deprived }));
    let answer = history.why(stubborn);
    told(&answer).one(json!({ "signal": "SIGTERM", "target": stubborn, "outcome": "handled", "actor": passes }));
    assert_eq!(remedies(&answer), [""; 0]);
}

#[test]
fn a_pid_from_a_containers_own_log_is_found_while_it_lives_and_afterwards() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    let init = start_node(&lab, "echo 4320 > /proc/sys/kernel/ns_last_pid\nnode server.js\nexec sleep 600\n");
    let node = first_child(init);
    let inside: i32 = lab.read("logged-pid").trim().parse().unwrap();
    let process = json!({ "pid": node.pid, "ns_pid": inside });
    history.ask(&format!("why {inside}")).one(json!({ "process": process, "state": "running" }));

    let killer = run_script(&lab, "sh", "sweep.sh", &format!("kill -KILL {node}\nexit\n"));
    node.wait_for_death();
    history.catch_up();
    history.ask(&format!("why {inside}")).one(json!({ "process": process, "state": "dead", "instigator": killer }));
    history.ask(&format!("log {inside}")).one(json!({ "kind": "end", "target": process }));
}

#[test]
fn the_exit_of_a_child_that_pid_1_adopted_is_among_its_events() {
    let lab = Lab::new();
    // As PostgreSQL does, it takes any child's failure for a worker's.
    let text = "import os, subprocess\nworker = subprocess.Popen(['fixture', 'as=worker'])\n\
                os.wait()\nworker.terminate()\nworker.wait()\nos._exit(1)\n";
    lab.write("master.py", text);
    let init = container(&lab, "python3 master.py");
    let worker = lab.find("worker");
    // A process that is older than the watcher counts as long-lived.
    let history = History::keep(&lab);
    lab.start(&format!("nsenter --target {init} --pid fixture child as=probe cue status=2"));
    let probe = lab.find("probe");
    let check = Process::descendants().into_iter().find(|it| it.pid == probe.stat().unwrap().ppid).unwrap();
    check.signal(SIGKILL);
    wait_until("pid 1 adopts it", || probe.stat().unwrap().ppid == init.pid);
    probe.cue();
    init.wait_for_death();
    history.catch_up();

    assert_eq!(history.why(worker)["actor"]["pid"], init.pid);
    let answer = history.why(init);
    assert_eq!(answer["code"], 1);
    told(&answer).one(json!({ "kind": "child-end", "actor": probe, "code": 2 }));
    told(&history.why(probe)).one(json!({ "kind": "parent-end", "actor": check, "signal": "SIGKILL" }));
}
