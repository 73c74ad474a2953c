//! Each remedy for a death: the fault is staged, and then staged again with the remedy as printed.

use proptest::{
    collection::vec,
    sample::select,
    strategy::{Strategy, ValueTree},
    test_runner::TestRunner,
};

use super::*;

const SHELLS: [&str; 9] = [
    "bash --norc -i",
    "zsh -f",
    "dash -i",
    "ksh -i",
    "mksh -i",
    "fish --no-config",
    "tcsh -f",
    // As its usual start-up file does. Its line editor would otherwise take é for two keys with Meta.
    "yash --norcfile -o lenoconvmeta",
    "busybox ash",
];

/// Types the line, waits for `job`, and returns the remedy for its death in `end`.
#[track_caller]
fn remedy_for(lab: &Lab, watcher: &Watcher, line: &str, cause: &str, end: impl Fn(Terminal, Process)) -> String {
    let terminal = Terminal::bash(lab, line);
    let job = lab.find("job");
    end(terminal, job);
    remedy(&ask_recorded(lab, watcher, job, json!({ "state": "dead", "cause": cause })), "keep")
}

/// Returns the job, which has survived with no risk.
#[track_caller]
fn assert_kept(lab: &Lab, watcher: &Watcher, line: &str, end: impl Fn(Terminal, Process)) -> Process {
    let terminal = Terminal::bash(lab, line);
    let job = lab.find("job");
    end(terminal, job);
    assert_eq!(watcher.expect(json!({ "type": "survivor", "process": job }))["risks"], json!([]), "{line}");
    assert!(job.is_alive(), "{line}");
    job
}

/// The shell is gone before the job goes on.
fn close_and_cue(terminal: Terminal, job: Process) {
    let shell = terminal.leader();
    terminal.close();
    shell.wait_for_death();
    if job.is_alive() {
        job.cue();
    }
}

#[test]
fn setsid_keeps_a_job_from_a_hangup_with_every_word_as_it_was() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let line = r#"fixture as=job cue 'a b' "it's" '$(touch oops)' '*' '' '~' '!x' é '' &"#;
    let close = |terminal: Terminal, _| terminal.close();
    let job = assert_kept(&lab, &watcher, &remedy_for(&lab, &watcher, line, "hangup", close), close);
    let words = std::fs::read_to_string(format!("/proc/{job}/cmdline")).unwrap();
    assert!(words.ends_with("fixture\0as=job\0cue\0a b\0it's\0$(touch oops)\0*\0\0~\0!x\0é\0\0"), "{words:?}");
    assert!(!lab.path("oops").exists());
}

#[test]
fn a_command_line_that_cannot_be_shown_as_it_is_gets_no_remedy() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::bash(&lab, r"fixture as=job cue $'\e[2J' & fixture as=long cue $(seq 4000) &");
    let jobs = ["job", "long"].map(|name| lab.find(name));
    terminal.close();
    for job in jobs {
        assert_eq!(ask_recorded(&lab, &watcher, job, json!({ "cause": "hangup" }))["remedies"], json!([]));
        let text = lab.run(&format!("hup-trace why {job} --from {}", watcher.recording)).exits(0).stdout;
        assert!(!text.contains('\x1b'));
        assert!(says(&text, "There is no line to start it again"), "{text}");
    }
}

#[test]
fn redirection_keeps_a_job_from_a_dead_terminal() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let line = "fixture ignore=HUP as=job cue chatter=10 &";
    let job =
        assert_kept(&lab, &watcher, &remedy_for(&lab, &watcher, line, "dead-terminal", close_and_cue), close_and_cue);
    wait_until("it writes to its log", || lab.read("job.log").len() > 4);
    assert!(job.is_alive());
}

#[test]
fn a_pipeline_is_kept_whole() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let line = "nohup fixture as=job cue chatter=10 | tee -a 'my log' &";
    let end = |terminal, job| {
        let tee = lab.find("tee");
        let will_die = tee.stat().unwrap().tty_nr != 0;
        Terminal::close(terminal);
        wait_until("tee has had its hangup", || !will_die || !tee.is_alive());
        Process::cue(job);
    };
    let job = assert_kept(&lab, &watcher, &remedy_for(&lab, &watcher, line, "broken-pipe", end), end);
    wait_until("tee copies", || lab.read("my log").len() > 4);
    assert!(job.is_alive());
}

#[test]
fn setsid_keeps_a_job_from_a_terminal_that_kills_its_group_and_a_plain_kill_has_no_remedy() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let end = |terminal: Terminal, job: Process| {
        let shell = terminal.leader();
        terminal.close();
        shell.wait_for_death();
        if job.stat().unwrap().session == shell.pid {
            job.signal(SIGKILL);
        }
    };
    let job = assert_kept(&lab, &watcher, &remedy_for(&lab, &watcher, "nohup fixture as=job &", "kill", end), end);
    job.signal(SIGTERM);
    assert_eq!(ask_recorded(&lab, &watcher, job, json!({ "cause": "kill" }))["remedies"], json!([]));
}

#[test]
fn a_parent_that_stays_keeps_a_job_that_dies_with_its_parent() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let (line, close) = ("fixture ignore=HUP parent-death=TERM as=job &", |terminal: Terminal, _| terminal.close());
    assert_kept(&lab, &watcher, &remedy_for(&lab, &watcher, line, "parent-death", close), close);
}

#[test]
fn a_job_is_kept_from_a_namespaces_end_by_starting_it_outside() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let inside = "unshare -pf sh -c 'setsid -f fixture as=job; read line'";
    let mended = remedy_for(&lab, &watcher, inside, "namespace-exit", |mut terminal, job| {
        terminal.enter("");
        job.wait_for_death();
    });
    assert_kept(&lab, &watcher, &mended, |terminal, _| terminal.close());
}

#[test]
fn a_job_is_got_out_of_the_way_of_a_script_that_leads_its_session() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    lab.write("start.sh", "fixture as=job & read line");
    let mut terminal = Terminal::open(&lab, "sh start.sh");
    let job = lab.find("job");
    terminal.enter("");
    lab.write("start.sh", remedy(&ask_recorded(&lab, &watcher, job, json!({ "cause": "hangup" })), "keep"));
    for _ in 0..10 {
        let terminal = Terminal::open(&lab, "sh start.sh");
        terminal.leader().wait_for_death();
        terminal.close();
        let job = lab.find("job");
        job.signal(SIGKILL);
        job.wait_for_death();
    }
}

#[test]
fn unsetting_tmout_keeps_an_idle_shell() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let idle = Terminal::bash(&lab, "TMOUT=1");
    let mended = remedy(&ask_recorded(&lab, &watcher, idle.leader(), json!({ "cause": "idle-timeout" })), "keep");
    let mut kept = Terminal::bash(&lab, &format!("TMOUT=1\n{mended}; echo do''ne"));
    kept.wait_for("done");
    let witness = Terminal::bash(&lab, "TMOUT=2");
    witness.leader().wait_for_death();
    assert!(kept.leader().is_alive());
}

/// After the name of the program.
fn arguments_of(job: Process) -> Vec<String> {
    let words = std::fs::read_to_string(format!("/proc/{job}/cmdline")).unwrap();
    words.split_terminator('\0').skip(1).map(String::from).collect()
}

fn end(job: Process) {
    job.signal(SIGKILL);
    job.wait_for_death();
}

/// From /proc, for a job that is at risk.
fn forecast_remedy(lab: &Lab, job: Process) -> String {
    let trace = lab.run(&format!("hup-trace inspect {job} --json")).exits(0).trace();
    remedy(trace.one(json!({ "type": "forecast", "process": job })), "keep")
}

#[test]
fn odd_arguments_arrive_as_they_were_in_all_nine_shells() {
    let pieces = r#"\ \\ ' '' " ! !! !$ $ $x ${d} $(id) ` * ? [a] {a,b} ~ # ; & | < > ( ) % ^ = - a é"#;
    let pieces: Vec<&str> = pieces.split(' ').chain([" "]).collect();
    let words = vec(vec(select(pieces), 0..4).prop_map(|word| word.concat()), 14);
    let mut seeded = TestRunner::deterministic();
    for shell in SHELLS {
        let lab = Lab::new();
        let mut terminal = Terminal::shell(&lab, shell, "");
        // In a pipeline, each word is quoted twice.
        for line in ["bash start.sh &", "bash start.sh &", "bash start.sh | cat &"] {
            let fixed = ["as=job", "cue", r"dir\", ";touch oops;#"].map(String::from);
            let sent = [&fixed[..], &words.new_tree(&mut seeded).unwrap().current()].concat();
            lab.write("words", sent.join("\0") + "\0");
            lab.write("start.sh", r#"mapfile -d '' words < words; exec fixture "${words[@]}""#);
            terminal.enter(line);
            let job = lab.find("job");
            if line.contains("cat") {
                lab.find("cat");
            }
            let mended = forecast_remedy(&lab, job);
            end(job);
            terminal.enter(&mended);
            let is_job = |process: &Process| process.stat().is_some_and(|stat| stat.comm == "job");
            let again = poll(|| {
                terminal.screen();
                Process::descendants().into_iter().find(is_job)
            });
            let again = again.unwrap_or_else(|| panic!("{shell}: {mended}\n{}", terminal.screen()));
            assert_eq!(arguments_of(again), sent, "{shell}: {mended}");
            assert_eq!(again.stat().unwrap().tty_nr, 0, "{shell}: {mended}");
            assert!(!lab.path("oops").exists());
            end(again);
        }
    }
}

#[test]
fn from_a_new_login_it_is_the_same_job() {
    let lab = Lab::new();
    // As a virtualenv's python is, the program is a symlink that only the job's PATH finds.
    lab.run("mkdir -p 'my exp/deeper' venv; ln -s /bin/dash venv/python; echo input > 'my exp/in'").exits(0);
    lab.write("my exp/run.py", "cat; echo $0 $# in $PWD; echo trouble >&2; cd deeper; fixture as=job; :");
    let watcher = Watcher::start(&lab, "");
    let lean = Watcher::start(&lab, "--lean");
    let line = "PATH=$PWD/venv:$PATH; cd 'my exp' && CUDA=secret python run.py $(seq 300) '' <in >out.log 2>../errors";
    let terminal = Terminal::bash(&lab, line);
    let job = lab.find("job");
    wait_until("the launch is read", || lab.read(&watcher.recording).contains("venv/python"));
    // A lean recording shows nothing yet, but a younger process is read a second later still.
    lab.run("ln -s fixture younger").exits(0);
    lab.start("younger");
    wait_until("that is read too", || lab.read(&watcher.recording).contains("/younger\""));
    terminal.close();
    let answer = ask_recorded(&lab, &watcher, job, json!({ "cause": "hangup" }));
    assert_eq!(ask_recorded(&lab, &lean, job, json!({ "cause": "hangup" }))["remedies"], answer["remedies"]);
    assert_says(&answer, "whose values are not kept: CUDA, PATH.");
    assert!(!lab.read(&watcher.recording).contains("secret"));

    let _login = Terminal::bash(&lab, &format!("cd /; {}", remedy(&answer, "keep")));
    lab.find("job");
    let run = format!("input\nrun.py 301 in {}\n", lab.path("my exp").display());
    assert_eq!([lab.read("my exp/out.log"), lab.read("errors")], [run.repeat(2), "trouble\n".repeat(2)]);
    let python = lab.find("python");
    assert!(std::fs::read_to_string(format!("/proc/{python}/cmdline")).unwrap().contains("/venv/python\0"));
}

#[test]
fn a_job_is_got_out_of_a_group_that_its_tool_kills() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let run_as_tool = |line: &str| {
        lab.write("command.sh", format!("{line}\nfixture as=command; :"));
        lab.start("fixture child group exec bash command.sh");
        let [command, job] = ["command", "job"].map(|name| lab.find(name));
        nix::sys::signal::killpg(nix::unistd::Pid::from_raw(command.stat().unwrap().pgrp), SIGKILL).unwrap();
        command.wait_for_death();
        job
    };
    let job = run_as_tool("nohup fixture as=job &");
    let mended = remedy(&ask_recorded(&lab, &watcher, job, json!({ "cause": "kill" })), "keep");
    assert!(mended.contains("setsid -w sh -c"), "{mended}");
    assert!(run_as_tool(&mended).is_alive());
}

#[test]
fn a_loops_redirections_are_not_taken_for_its_scripts() {
    for shell in ["bash", "dash"] {
        let lab = Lab::new();
        lab.write("list", "one\n");
        lab.write("loop.sh", "while read item; do fixture as=looping; done <list >data");
        lab.write("plain.sh", "fixture as=plain; :");
        let _terminal = Terminal::bash(&lab, &format!("{shell} loop.sh & {shell} plain.sh >data &"));
        let [looping, plain] = ["looping", "plain"].map(|name| forecast_remedy(&lab, lab.find(name)));
        assert!(looping.ends_with("sh loop.sh </dev/null >>loop.log 2>&1"), "{looping}");
        assert!(plain.ends_with("/data 2>>plain.log"), "{plain}");
    }
}

#[test]
fn a_program_that_takes_a_title_is_started_as_it_was_executed() {
    let lab = Lab::new();
    lab.write("npm.pl", "$0 = 'npm run dev'; sleep 600");
    lab.run("hup-trace try -- 'perl npm.pl run dev'").exits(0).prints("setsid -f perl npm.pl run dev <");
    // /proc alone has only the title.
    let _terminal = Terminal::bash(&lab, "perl npm.pl run dev");
    lab.run(&format!("hup-trace inspect {}", lab.find("npm run dev"))).exits(0).omits("setsid");
}

#[test]
fn what_a_tool_runs_in_a_new_group_is_ended_whole_and_gets_a_session_next_time() {
    let lab = Lab::new();
    // As git does, it asks on /dev/tty from two processes down.
    lab.write("clone.sh", "sh -c 'head -1 /dev/tty; :'; : > finished");
    let as_tool = |command: &str| Terminal::bash(&lab, &format!("fixture as=tool child group exec {command}"));
    let _terminal = as_tool("sh clone.sh");
    let asker = stopped("head");
    let group = asker.stat().unwrap().pgrp;
    let mut members = Process::descendants();
    members.retain(|process| process.stat().is_some_and(|stat| stat.pgrp == group));
    assert_eq!(members.len(), 3);
    wait_until("all have stopped", || members.iter().copied().all(is_stopped));
    let answer = ask(&lab, asker, json!({ "state": "stopped" }));
    lab.run(&remedy(&answer, "end")).exits(0);
    members.into_iter().for_each(Process::wait_for_death);
    assert!(lab.find("tool").is_alive() && !lab.path("finished").exists());

    let _terminal = as_tool(&remedy(&answer, "keep"));
    wait_until("it goes on without an answer", || lab.path("finished").exists());
}
