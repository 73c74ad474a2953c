//! A kept job's log.

use super::*;

#[test]
fn a_full_disk_does_not_block_the_job() {
    let lab = Lab::new();
    tmux(&lab, "bash --norc -i", &format!("{JOB}; {OUTPUT}; : > finished"));
    let job = lab.find("job");
    let keep = format!("mount -t tmpfs -o size=8k none tmp && hup-trace keep {job} --log tmp/log");
    lab.run(&format!("unshare --mount sh -c '{keep}'")).exits(0);
    let holder = lab.find("hup-trace-keep");
    lab.run(&format!("{TMUX} kill-server")).exits(0);
    wait_until_it_alone_holds(holder);
    job.cue();
    holder.wait_for_death();
    assert!(lab.path("finished").exists());
}

#[test]
fn a_log_is_bounded_and_keeps_its_start_and_its_end() {
    let lab = Lab::new();
    let (job, holder) = abandoned(&lab, &format!("{JOB}; {OUTPUT}"), "--log-size 64k");
    job.cue();
    holder.wait_for_death();
    let log = lab.read("log").replace('\r', "");
    assert!(lab.read("log").len() <= 64_000);
    for part in ["holding pts/", "\n1\n2\n3\n", "bytes were dropped here", "\n29999\n30000\n", "the job has ended"] {
        assert!(log.contains(part), "{part:?} is not in {log:.600}");
    }
}

#[test]
fn a_log_that_cannot_be_written_is_refused_while_the_user_is_there() {
    let lab = Lab::new();
    tmux(&lab, "bash --norc -i", JOB);
    let keep = format!("hup-trace keep {}", lab.find("job"));
    lab.write("roots", "root's");
    lab.run(&format!("{NOBODY} ln -s ../roots tmp/link; mkdir disk")).exits(0);
    lab.run(&format!("{keep} --log tmp/link")).exits(2).tells("it is a symlink");
    assert_eq!(lab.read("roots"), "root's");
    lab.run(&format!("{keep} --log /dev/stdout")).exits(2).tells("not a regular file");
    lab.run(&format!("{keep} --log-size 1k")).exits(2).tells("at least 64k");
    let fill = "mount -t tmpfs -o size=8k none disk; echo old > disk/log; cat /dev/zero > disk/full";
    lab.run(&format!("unshare --mount sh -c '{fill}; {keep} --log disk/log'")).exits(2).tells("its disk is full");
    lab.run("hup-trace keep --list").exits(0).omits(&lab.path("").display().to_string());
}

#[test]
fn a_redirected_job_is_said_to_write_to_its_own_file_and_a_terminated_holder_says_so() {
    let lab = Lab::new();
    let (job, holder) = abandoned(&lab, &format!("{JOB} >o.log 2>&1 &"), "");
    lab.run(&format!("hup-trace keep {job}")).prints(&format!("goes on to {}", lab.path("o.log").display()));
    let list = lab.run("hup-trace keep --list --json").exits(0).trace();
    list.one(json!({ "process": job, "holder": holder, "files": [lab.path("o.log")], "state": "running" }));
    holder.signal(SIGTERM);
    job.wait_for_death();
    let last = format!("SIGTERM from pid {}; letting go", std::process::id());
    assert!(lab.read("log").lines().last().unwrap().contains(&last), "{}", lab.read("log"));
}
