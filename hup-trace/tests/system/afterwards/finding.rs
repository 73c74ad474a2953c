//! That `why` finds the process that was meant, and no other.

use super::*;

#[test]
fn two_programs_that_differ_only_after_15_bytes_are_told_apart() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    let [orders, users] = ["backup-database-orders", "backup-database-users"].map(|name| {
        lab.run(&format!("cp /bin/sleep {name}")).exits(0);
        let job = lab.start(&format!("./{name} 600"));
        wait_until("it has started", || job.stat().is_some_and(|stat| stat.comm == "backup-database"));
        job
    });
    orders.signal(SIGTERM);
    orders.wait_for_death();
    history.catch_up();
    let answer = json!({ "type": "answer" });
    assert_eq!(history.ask("why backup-database-users").one(answer.clone())["process"]["pid"], users.pid);
    assert_eq!(history.ask("why backup-database-orders").one(answer)["process"]["pid"], orders.pid);
    lab.run("hup-trace log backup-database --from history").prints("backup-database-orders[").prints("(SIGTERM)");
}

#[test]
fn a_script_that_ends_in_exec_is_found_by_its_name_alive_and_dead() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    lab.write("start.sh", "exec fixture ignore=USR1 as=server\n");
    lab.start("sh start.sh");
    let server = lab.find("server");
    // Otherwise the history would hear of it only after 10 s.
    server.signal(SIGUSR1);
    history.catch_up();
    history.ask("why start.sh").one(json!({ "type": "answer", "process": server, "state": "running" }));
    server.signal(SIGKILL);
    server.wait_for_death();
    history.catch_up();
    history.ask("why start.sh").one(json!({ "type": "answer", "process": server, "cause": "kill" }));
    lab.run("hup-trace why start.sh --from history").prints("It began as the script start.sh");
}

#[test]
fn a_young_writer_is_kept_if_its_reader_was_killed_and_not_if_that_had_read_enough() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    lab.run("cp /usr/bin/yes producer; cp /usr/bin/yes routine; ./routine | cat | head -n 1");
    let pipeline = lab.start("sh -c './producer | fixture as=reader'");
    let reader = lab.find("reader");
    reader.signal(SIGKILL);
    pipeline.wait_for_death();
    history.catch_up();
    history.ask("why producer").one(json!({ "type": "answer", "cause": "broken-pipe", "actor": reader }));
    history.ask("why routine").none(json!({ "type": "answer" }));
}
