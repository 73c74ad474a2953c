//! `keep` and `attach` for ordinary users, over a real sshd and under the manual's sudoers line.

use super::*;

const HIDEPID: &str = "mount -t proc -o hidepid=2 proc /proc";

/// The manual's line, for both users and the binary under test.
fn sudoers(lab: &Lab) -> String {
    let manual = include_str!("../../../../docs/keep.md");
    let rule = manual.lines().find_map(|line| line.strip_prefix("%users ")).unwrap();
    format!("first, second {}", rule.replace("/usr/bin/hup-trace", lab.path("hup-trace").to_str().unwrap()))
}

/// Keeps the process called `job` from another connection, and cuts the login's. Returns the job and its holder.
fn keep_and_cut(lab: &Lab, host: &SharedHost, login: &Terminal) -> (Process, Process) {
    let job = lab.find("job");
    lab.run(&host.command(lab, "first", "sudo hup-trace keep job --log log")).exits(0).prints("hup-trace attach");
    let holder = lab.find("hup-trace-keep");
    login.leader().signal(SIGKILL);
    wait_until_it_alone_holds(holder);
    (job, holder)
}

#[test]
fn a_pipeline_is_kept_answered_left_and_interrupted_and_a_second_user_is_kept_out() {
    for mounts in ["true", HIDEPID] {
        let lab = Lab::new();
        let host = SharedHost::start(&lab, &sudoers(&lab), mounts);
        let run = |user, script: &str| lab.run(&host.command(&lab, user, script));
        lab.write("asks.sh", format!("{JOB}; printf 'overwrite? [y/n] '; read word; echo got-$word; fixture as=rest"));
        let login = host.log_in(&lab, "first", "sh asks.sh | cat");
        let (job, holder) = keep_and_cut(&lab, &host, &login);
        let device = fs::read_link(format!("/proc/{job}/fd/0")).unwrap().display().to_string();
        job.cue();
        wait_until("it has asked", || lab.read("log").contains("overwrite?"));
        let list = run("first", "hup-trace keep --list --json").exits(0).trace();
        list.one(json!({ "type": "kept", "state": "waiting-for-input", "log": lab.path("log") }));

        // Even if its user opens the socket to everyone, the holder goes by the kernel's credentials.
        let socket = run("first", "chmod 666 /run/hup-trace-keep/*; ls /run/hup-trace-keep/*").exits(0).stdout;
        let socket = socket.trim();
        let connects = format!("import socket as s; c = s.socket(s.AF_UNIX, s.SOCK_SEQPACKET); c.connect('{socket}')");
        let greeting = format!("python3 -c \"{connects}; print('greeted', c.recv(14))\"");
        run("first", &greeting).prints("greeted b'hup-trace-keep'");
        let tries = format!(
            "{greeting}; for try in ': < {device}' ': > {device}' ': < log' 'rm {socket}'; do eval $try || echo no; done"
        );
        run("second", &format!("{tries}; hup-trace keep --list")).prints("greeted b'' no no no no No kept job");
        let mut other = host.log_in(&lab, "second", &format!("hup-trace attach {holder}; echo status=$?"));
        other.wait_for(if mounts == HIDEPID { "status=2" } else { "only they and root may attach status=1" });

        let mut login = host.log_in(&lab, "first", "hup-trace attach asks.sh; echo status=$?");
        login.wait_for("overwrite? [y/n]");
        login.press("y\r");
        login.wait_for("got-y");
        let rest = lab.find("rest");
        login.press("\x1d");
        login.wait_for("status=0");

        let mut login = host.log_in(&lab, "first", "hup-trace attach");
        login.wait_for("got-y");
        assert!(rest.is_alive());
        login.press("\x03");
        rest.wait_for_death();
        login.leader().signal(SIGKILL);
        holder.wait_for_death();
    }
}

#[test]
fn under_the_sudoers_line_a_user_reaches_and_learns_nothing_of_anothers() {
    let lab = Lab::new();
    let host = SharedHost::start(&lab, &sudoers(&lab), "true");
    let second = |script: &str| lab.run(&host.command(&lab, "second", script));
    let login = host.log_in(&lab, "first", &format!("{JOB} >secret-file"));
    let (job, detached) = (lab.find("job"), lab.fixture(""));
    for subject in [job.to_string(), "job".into(), detached.to_string()] {
        let refusal = second(&format!("sudo hup-trace keep {subject} --json")).exits(2).tells("is not yours");
        assert_eq!(refusal.stdout, "");
    }
    let first = SharedHost::FIRST;
    for line in ["hup-trace try -- id", "hup-trace -v keep", &format!("SUDO_UID={first} hup-trace keep {job}")] {
        second(&format!("sudo -n {line}")).exits(1).tells("sudo:");
    }
    keep_and_cut(&lab, &host, &login);
    second("sudo hup-trace keep --list").exits(0).prints("No kept job");

    let mut own = host.log_in(&lab, "second", "sudo hup-trace keep; fixture as=own");
    own.wait_for("no job to keep");
    lab.find("own");
    lab.run("mkdir -m 700 closed; echo root > roots; chmod 666 roots").exits(0);
    for log in ["closed/log", "roots", "/proc/self/mem"] {
        second(&format!("sudo hup-trace keep own --log {log}")).exits(2).tells("cannot use the log");
    }
    assert_eq!((lab.read("roots").as_str(), lab.path("closed/log").exists()), ("root\n", false));
}

#[test]
fn a_looser_rule_does_not_let_a_user_pass_for_another_and_hidepid_stays_closed() {
    let lab = Lab::new();
    let rules = format!("{}\nfirst ALL=(root) NOPASSWD: /bin/sh", sudoers(&lab).replace("NOSETENV", "SETENV"));
    let host = SharedHost::start(&lab, &rules, HIDEPID);
    let login = host.log_in(&lab, "first", &format!("sudo /bin/sh -c './{JOB}'"));
    let job = lab.find("job");
    for uid in [0, SharedHost::FIRST] {
        let keep = host.command(&lab, "second", &format!("sudo SUDO_UID={uid} hup-trace keep {job}"));
        lab.run(&keep).exits(2).tells("there is no living process");
    }
    let (_, holder) = keep_and_cut(&lab, &host, &login);
    // sudo's own process is root's too.
    lab.run(&host.command(&lab, "first", "hup-trace keep --list")).tells(&format!("hup-trace attach {holder}"));
    // Under this name it would otherwise be a stage's keeper, which runs commands.
    lab.run("exec -a hup-trace-keeper hup-trace keep").exits(2).tells("not typed in a terminal");
}

#[test]
fn a_job_that_sudo_runs_is_shown_without_its_files_and_can_be_answered() {
    let lab = Lab::new();
    let host = SharedHost::start(&lab, &format!("{}\nfirst ALL=(root) NOPASSWD: /bin/sh", sudoers(&lab)), "true");
    lab.write(
        "asks.sh",
        format!("exec 2>secret-file; ./{JOB}; printf 'sure? '; read word; echo got-$word-as-$(id -u)"),
    );
    let login = host.log_in(&lab, "first", "sudo /bin/sh asks.sh");
    let job = lab.find("job");
    let kept = lab.run(&host.command(&lab, "first", &format!("sudo hup-trace keep {job} --log log --json")));
    kept.exits(0)
        .omits("secret-file")
        .trace()
        .one(json!({ "type": "kept", "process": { "comm": "sudo", "exe": null } }));
    keep_and_cut(&lab, &host, &login);
    job.cue();
    // Root's pty and system calls are closed to the user.
    let list = lab.run(&host.command(&lab, "first", "hup-trace keep --list --json")).exits(0).trace();
    assert_ne!(list.one(json!({ "type": "kept", "process": { "comm": "sudo" } }))["state"], "stopped");
    let mut login = host.log_in(&lab, "first", "hup-trace attach");
    login.wait_for("sure?");
    login.press("y\r");
    login.wait_for("got-y-as-0");
}
