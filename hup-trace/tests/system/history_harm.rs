//! What `why` says when the history has been harmed, or its watcher has.

use crate::support::*;

const KEPT: &str = "--history history";

/// Kills a job of the user nobody's, and waits until the history has that.
fn killed_job(lab: &Lab, name: &str) -> Process {
    let job = unrecorded_kill(lab, name);
    wait_until("the kill is kept", || lab.run(&format!("hup-trace why {job} --from history")).code == Some(0));
    job
}

fn unrecorded_kill(lab: &Lab, name: &str) -> Process {
    lab.start(&format!("{NOBODY} fixture as={name}"));
    let job = lab.find(name);
    job.signal(SIGKILL);
    job.wait_for_death();
    job
}

/// A write that has failed is tried again only after a second, and the kills until then fall into the gap.
fn wait_until_it_goes_on(lab: &Lab) {
    wait_until("it goes on", || {
        let next = unrecorded_kill(lab, &lab.fresh_name("after"));
        lab.run(&format!("hup-trace why {next} --from history")).code == Some(0)
    });
}

/// The kinds of the gaps, for a question that finds no answer and does not say that nothing was recorded.
#[track_caller]
fn gaps_in_place_of(lab: &Lab, how: &str, job: Process, folder: &str) -> Vec<String> {
    let asked = lab.run(&format!("{how} hup-trace why {job} --from {folder} --json")).exits(1).tells("has gaps");
    let gaps = asked.trace().one(json!({ "type": "coverage" }))["gaps"].as_array().unwrap().clone();
    gaps.iter().map(|gap| gap["kind"].as_str().unwrap().into()).collect()
}

#[test]
fn lost_files_are_a_gap_and_the_watcher_goes_on() {
    let lab = Lab::new();
    lab.start(&format!("hup-trace watch {KEPT} --json > report 2> log"));
    wait_until("it starts", || lab.read("report").contains('\n'));
    let emptied = ": > history/all/65534.jsonl; : > history/65534/own.jsonl";
    for (round, harm) in [emptied, "rm -rf history/* || rm -rf history/*", "mv history moved"].into_iter().enumerate() {
        let lost = killed_job(&lab, &format!("lost-{round}"));
        lab.run(harm);
        wait_until_it_goes_on(&lab);
        for how in ["", NOBODY] {
            assert!(gaps_in_place_of(&lab, how, lost, "history").contains(&"missing".into()), "{harm}");
        }
        lab.run(&format!("hup-trace watch {KEPT}")).exits(2).tells("another hup-trace is keeping it");
    }
    assert!(says(&lab.read("log"), "answers are missing from history/all/65534.jsonl"), "{}", lab.read("log"));
}

#[test]
fn a_watcher_whose_folder_cannot_be_made_again_exits_and_names_it() {
    let lab = Lab::new();
    lab.run("mkdir above").exits(0);
    let watch = lab.start("hup-trace watch --history above/history --json > report 2> log");
    wait_until("it starts", || lab.read("report").contains('\n'));
    lab.run("mv above elsewhere").exits(0);
    wait_until("it exits", || lab.run("true").code == Some(0) && !watch.is_alive());
    assert_eq!(watch.exit_code(), 2);
    assert!(says(&lab.read("log"), "cannot go on keeping a history in above/history"), "{}", lab.read("log"));
}

#[test]
fn copies_are_read_however_they_were_made_and_what_they_lack_is_a_gap() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, KEPT);
    let job = killed_job(&lab, "job");
    watcher.stop();
    lab.run("cp -r history zipped; gzip zipped/all/* zipped/*.jsonl; rm -r zipped/65534").exits(0);
    lab.run("mkdir sent; cp -r history/coverage.jsonl history/65534 sent").exits(0);
    lab.run("mkdir flat; cp history/coverage.jsonl history/65534/own.jsonl flat").exits(0);
    for sources in ["zipped", "sent", "flat", "history --from history", "sent --from history"] {
        let trace = lab.run(&format!("hup-trace why {job} --from {sources} --json")).exits(0).trace();
        trace.one(json!({ "type": "answer", "cause": "kill", "repeats": 1 }));
    }
    lab.run("truncate -s 60 zipped/all/65534.jsonl.gz; mv flat/own.jsonl flat/renamed").exits(0);
    for folder in ["zipped", "flat"] {
        assert!(gaps_in_place_of(&lab, "", job, folder).contains(&"missing".into()));
        lab.run(&format!("hup-trace why --from {folder}")).omits("Nothing was killed");
    }
}

#[test]
fn a_stopped_watcher_covers_only_the_time_until_it_last_worked() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, KEPT);
    killed_job(&lab, "seen");
    watcher.process.stop();
    let job = unrecorded_kill(&lab, "late");
    assert!(gaps_in_place_of(&lab, NOBODY, job, "history").contains(&"stalled".into()));
    watcher.process.signal(SIGCONT);
    wait_until("it catches up", || lab.run(&format!("hup-trace why {job} --from history")).code == Some(0));
    lab.run(&format!("hup-trace why {job} --from history")).prints("until now").omits("Gap");
}

#[test]
fn files_that_cannot_be_written_for_a_while_are_a_gap_with_that_cause() {
    let lab = Lab::new();
    let watch = lab.start(&format!("env --ignore-signal=XFSZ hup-trace watch {KEPT} &> /dev/null"));
    wait_until("it starts", || lab.read("history/all/0.jsonl").contains('\n'));
    killed_job(&lab, "before");
    // Beyond this limit every write fails, in files that are open too.
    let limit = |bytes| lab.run(&format!("prlimit --pid {watch} --fsize={bytes}:")).exits(0);
    limit("0");
    let job = unrecorded_kill(&lab, "unwritten");
    assert!(!gaps_in_place_of(&lab, "", job, "history").is_empty());
    limit("unlimited");
    wait_until_it_goes_on(&lab);
    assert!(gaps_in_place_of(&lab, "", job, "history").iter().all(|kind| kind == "write-failed"));
}

#[test]
fn a_worker_that_changed_its_user_shows_that_user_none_of_roots_arguments() {
    let lab = Lab::new();
    let _watcher = Watcher::start(&lab, KEPT);
    let worker = "os.setuid(65534); print(os.getpid(), flush=True)";
    lab.write("app.py", format!("import os, time\nif not os.fork(): {worker}\ntime.sleep(600)\n"));
    lab.start("python3 app.py root-word > worker");
    wait_until("the worker runs", || lab.read("worker").ends_with('\n'));
    let worker = lab.read("worker").trim().to_owned();
    lab.run(&format!("kill -KILL {worker}")).exits(0);
    let ask = |how: &str| lab.run(&format!("{how} hup-trace why {worker} --from history --json"));
    wait_until("the kill is kept", || ask("").stdout.contains(r#""cause":"kill""#));
    ask("").prints("root-word");
    ask(NOBODY).exits(0).omits("root-word");
    assert!(!lab.read("history/65534/own.jsonl").contains("root-word"));
}

#[test]
fn a_limit_is_a_detail_of_the_answer_and_of_the_exit() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, KEPT);
    let job = lab.start("prlimit --fsize=1000 head -c 5000 /dev/zero > large");
    let detail = json!({ "kind": "file-size-limit", "bytes": 1000 });
    watcher.expect(json!({ "type": "exit", "process": job, "detail": detail }));
    watcher.stop();
    let trace = lab.run(&format!("hup-trace why {job} --from history --json")).exits(0).trace();
    let steps = json!([{ "kind": "signal", "signal": "SIGXFSZ", "outcome": "killed" }, { "kind": "end" }]);
    trace.one(json!({ "cause": "limit", "detail": detail, "steps": steps }));
}
