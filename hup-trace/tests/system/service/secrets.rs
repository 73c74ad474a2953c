//! No secret of a command line reaches a file or a report.

use crate::support::*;

#[test]
fn a_secret_is_in_no_history_recording_or_report() {
    let lab = Lab::new();
    // The last argument makes the line too long for the probe, so it is read from /proc too.
    let arguments = "--api-key hunter2 pg://u:hunter2@db 'Authorization: Bearer hunter2' --max-tokens 4096";
    lab.write("app", "#!/bin/sh\nfixture as=$1\n");
    lab.run("chmod +x app").exits(0);
    let older = Terminal::bash(&lab, &format!("./app older {arguments} $(printf %0600d 0)"));
    let older_job = lab.find("older");
    let watcher = Watcher::start(&lab, "--history history");
    let newer = Terminal::bash(&lab, &format!("sh -c 'TOKEN=hunter2 fixture as=newer; :' {arguments}"));
    let newer_job = lab.find("newer");
    lab.run(&format!("hup-trace inspect {newer_job} --json > inspected")).exits(0);
    for (terminal, job) in [(older, older_job), (newer, newer_job)] {
        terminal.close();
        watcher.expect(json!({ "type": "exit", "process": job }));
    }
    let report = json!(watcher.stop().0).to_string();
    assert!(report.contains("TOKEN=[masked] fixture"), "{report}");
    let why = lab.run("hup-trace why app --from history").exits(0);
    why.prints("--api-key '[masked]' 'pg://u:[masked]@db'").prints("--max-tokens 4096");
    lab.run(&format!("hup-trace explain {} --format html > page", watcher.recording)).exits(0);
    // A shell splits the word, so that this very command line does not hold it.
    lab.run("grep -rl hun''ter2 history inspected page re[cp]o*").exits(1);
}
