//! `try`: waiting for the truth, `--leader`, several rounds and `--fix`.

use crate::support::*;

const AWAY: &str = "</dev/null >/dev/null 2>&1";

/// Tries a line, which may hold any quotes.
fn trial(options: &str, line: &str) -> String {
    format!("hup-trace try {options} -- {}", shlex::try_quote(line).unwrap())
}

fn fate(comm: &str, fate: &str) -> Value {
    json!({ "type": "fate", "process": { "comm": comm }, "fate": fate })
}

#[test]
fn it_closes_only_once_the_command_has_started_up() {
    let lab = Lab::new();
    let late = |work| format!("nohup fixture as=job start-up={work} quit-on-hangup {AWAY} &");
    let script = format!("nohup sh -c 'sleep 1.5; exec fixture as=job quit-on-hangup' {AWAY} &");
    for line in ["cpu", "sleep", "poll", "futex"].map(late).into_iter().chain([script]) {
        let trace = lab.run(&trial("--json --expect dies", &line)).exits(0).trace();
        assert_eq!(trace.one(fate("job", "died"))["cause"], "hangup");
    }
    lab.run(&trial("--expect safe", &late("sleep").replace("quit-on-hangup", ""))).exits(0);
    // Nothing follows this sleep, so it is no start-up, and must not be waited out.
    lab.run(&trial("--expect dies", "sleep 3.9 &")).exits(0);
    lab.run(&trial("", "fixture chatter=100 &")).exits(0).tells("still at work after 5 s");
}

#[test]
fn it_watches_while_a_handler_works_or_a_risk_is_open() {
    let lab = Lab::new();
    for (options, line, cause) in [
        ("", "fixture as=job linger-on-hangup &", "hangup"),
        ("", "fixture as=job slow-on-hangup &", "hangup"),
        ("--after 200ms", "nohup fixture as=job chatter=1500 | cat &", "broken-pipe"),
        ("--after 200ms --end exit", "fixture as=job chatter=1500 &", "dead-terminal"),
    ] {
        let trace = lab.run(&trial(&format!("--json --expect dies {options}"), line)).exits(0).trace();
        assert_eq!(trace.one(fate("job", "died"))["cause"], cause);
    }
    let ran = lab.run(&trial("--expect safe", &format!("fixture as=job catch=HUP {AWAY} &"))).exits(0);
    assert_eq!(ran.prints("watched").stderr, "");
}

#[test]
fn safe_means_that_all_survived_and_none_has_a_risk() {
    let lab = Lab::new();
    for (line, status) in [
        (format!("setsid -f sleep 1000 {AWAY}"), 0),
        (format!("nohup sh -c 'sleep 1000 | cat' {AWAY} &"), 0),
        ("setsid -f sleep 1000".into(), 1),
        (format!("setsid -f sleep 1000 {AWAY}; sleep 1000 &"), 1),
    ] {
        lab.run(&trial("--expect safe", &line)).exits(status);
        lab.run(&trial("--expect survives", &line)).exits(0);
    }
}

#[test]
fn a_start_script_dies_as_the_leader() {
    let lab = Lab::new();
    lab.write("start.sh", format!("fixture as=job {AWAY} &\nuntil grep -q job /proc/$!/comm; do :; done\n"));
    lab.run(&trial("--expect survives", "sh start.sh")).exits(0);
    let trace = lab.run(&trial("--leader --json --expect dies", "sh start.sh")).exits(0).trace();
    assert_eq!(trace.root_of(trace.one(fate("job", "died")))["cause"], "leader-exit");
    lab.run(&trial("--leader --expect dies", "sleep 1000")).exits(0).prints("died");
    lab.run(&trial("--leader --end exit", "sleep 1000")).exits(2).tells("still running");
    lab.run(&trial("--leader", "./missing")).exits(2).tells("not found");
    for shell in ["bash", "zsh", "dash", "ksh", "mksh", "fish", "tcsh", "yash", "ash"] {
        lab.run(&trial(&format!("--leader --shell {shell} --expect dies"), "/bin/sh start.sh")).exits(0);
    }
    lab.wait_until_nothing_is_left();
}

#[test]
fn every_ending_and_round_gets_its_fates_and_expect_must_hold_in_all() {
    let (lab, line) = (Lab::new(), format!("sleep 1000 {AWAY} &"));
    let trace = lab.run(&trial("--end all --repeat 2 --json -o kept --expect survives", &line)).exits(1).trace();
    for trace in [trace, lab.run("hup-trace explain kept --json").exits(0).trace()] {
        for (end, fate) in [("close", "died"), ("exit", "survived"), ("kill", "survived")] {
            (1..=2)
                .for_each(|round| _ = trace.one(json!({ "type": "fate", "end": end, "round": round, "fate": fate })));
        }
    }
    let ran = lab.run(&trial("--end all --repeat 2 --expect safe", &line)).exits(1).tells("up to 6 times");
    let ran =
        ran.prints("close 0 0 2 sleep 1000 exit 2 0 0 sleep 1000 kill 2 0 0 sleep 1000").prints("close died of SIGHUP");
    assert!(ran.prints("in 2 of 6 runs").stdout.lines().all(|line| line.chars().count() <= 80));
    lab.run(&trial("--end all --expect dies", "sleep 1000")).exits(0).tells("`exit` was not tried");
    lab.wait_until_nothing_is_left();

    lab.run(&trial("--repeat 2 --keep", "setsid -f fixture as=kept")).exits(0);
    assert_eq!(Process::descendants(), [lab.find("kept")]);
}

#[test]
fn a_race_is_told_even_if_it_was_won() {
    let lab = Lab::new();
    // The leader gives its child time enough, but does not wait for it.
    let (won, waited) =
        (format!("setsid sleep 1000 {AWAY} & sleep 0.05"), format!("setsid -w sh -c 'sleep 1000 &' {AWAY}"));
    lab.run(&trial("--leader --repeat 3 --expect safe", &won)).exits(1).prints("This is a race");
    lab.run(&trial("--leader --repeat 3 --expect safe", &waited)).exits(0).omits("race");
}

#[test]
fn a_race_that_is_lost_is_told_as_one_and_a_sure_death_is_not() {
    let lab = Lab::new();
    // The open of a FIFO holds the child back, between its fork and nohup.
    lab.run("mkfifo gate").exits(0);
    let lost = "nohup sleep 1000 <gate >/dev/null 2>&1 &";
    lab.run(&trial("--leader --expect dies", lost)).exits(0).prints("this is a race, and it was lost");
    let trace = lab.run(&trial("--leader --json --repeat 5", &format!("nohup sleep 1000 {AWAY} &"))).exits(0).trace();
    trace.count(5, json!({ "type": "fate", "race": true }));
    let sure = "fixture as=job & until grep -q job /proc/$!/comm; do :; done";
    lab.run(&trial("--leader --expect dies", sure)).exits(0).omits("race");
}

#[test]
fn a_pipeline_of_sockets_has_the_risks_of_one_of_pipes() {
    let lab = Lab::new();
    let line = |reader| format!("/usr/bin/nohup fixture as=job | {reader} fixture away drain &");
    let trace = lab.run(&trial("--shell ksh --login --json", &line(""))).exits(0).trace();
    assert_eq!(trace.one(fate("job", "survived"))["risks"][0]["kind"], "broken-pipe");
    let trace = lab.run(&trial("--shell ksh --login --json", &line("/usr/bin/nohup"))).exits(0).trace();
    assert_eq!(trace.one(fate("job", "survived"))["risks"], json!([]));
}

#[test]
fn a_scripts_helpers_are_counted_and_do_not_bury_its_job() {
    let (lab, line) = (Lab::new(), "for n in 1 2 3 4 5; do /bin/true; done; sleep 1000 &");
    lab.run(&trial("", line)).exits(0).prints("5 more that finished").omits("true[");
    lab.run(&trial("--verbose", line)).exits(0).prints("true[");
}

#[test]
fn fix_prints_a_line_that_is_safe_and_does_the_same_work() {
    let lab = Lab::new();
    for (options, line) in [
        ("--end all", "fixture as=job &"),
        ("--after 200ms", "nohup fixture as=job chatter=100 | cat &"),
        ("--leader", "fixture as=job &"),
        ("--shell tcsh", "fixture as=job"),
        ("--shell fish", "fixture as=job &"),
        ("", "[[ -n $BASH ]] && fixture as=job & # it's a comment"),
    ] {
        let ran = lab.run(&trial(&format!("--fix --repeat 1 --json {options}"), line)).exits(0).tells("each rewrite");
        let trace = ran.trace();
        let fixed = trace.one(json!({ "type": "fix" }))["command"].as_str().unwrap_or_else(|| panic!("{}", ran.stdout));
        assert_ne!(fixed, line);
        lab.run(&trial(&format!("--json --expect safe {options}"), fixed))
            .exits(0)
            .trace()
            .first(fate("job", "survived"));
    }
    lab.run(&trial("--fix", "sleep 1000 &")).exits(0).prints("safe in every round and ending: setsid -f sleep 1000");
    lab.run(&trial("--fix", &format!("nohup sleep 1000 {AWAY} &"))).exits(0).prints("needs no fix");
    lab.wait_until_nothing_is_left();
}

#[test]
fn fix_says_so_if_no_line_was_safe() {
    let lab = Lab::new();
    // With no terminal for its input, it ends at once.
    let hopeless = "sh -c 'read line'";
    let trace = lab.run(&trial("--fix --repeat 1 --json", hopeless)).exits(0).trace();
    trace.one(json!({ "type": "fix", "command": null, "tried": [{ "safe": false }] }));
    lab.run(&trial("--fix --repeat 1", hopeless)).exits(0).prints("No rewrite was safe");
}

#[test]
fn a_terminal_shows_progress_and_ctrl_c_leaves_nothing_in_any_mode() {
    for (options, progress) in [
        ("--after 100s", "letting the command settle"),
        ("--leader --grace 100s", "watching the survivors"),
        ("--end all --repeat 50", "close 2/50"),
        ("--fix --repeat 2 --after 300ms", "rewrite 1, close 1/2"),
    ] {
        let lab = Lab::new();
        let mut terminal = Terminal::open(&lab, &trial(options, "setsid -w sh -c 'fixture as=job &'"));
        terminal.wait_for(progress);
        terminal.press("\x03");
        assert_eq!(terminal.leader().exit_code(), 130);
        lab.wait_until_nothing_is_left();
    }
}

#[test]
fn what_it_calls_safe_survives_a_real_sshd_and_what_never_does_is_not_called_safe() {
    const ROUNDS: usize = 20;
    let lab = Lab::new();
    let (ssh, mut verdicts) = (sshd(&lab, "-tt"), Vec::new());
    for pattern in [
        "JOB &",
        "nohup JOB &",
        "setsid JOB &",
        "setsid -f JOB",
        "trap '' HUP; setsid -f JOB",
        "trap '' HUP; JOB &",
        "setsid -w sh -c 'JOB &'",
    ] {
        let name = lab.fresh_name("job");
        let line = pattern.replace("JOB", &format!("fixture as={name} {AWAY}"));
        let called_safe = lab.run(&trial("--leader --repeat 5 --expect safe", &line)).code == Some(0);

        let connect = format!("{ssh} {}", shlex::try_quote(&line).unwrap());
        lab.run(&format!("for round in $(seq {ROUNDS}); do {connect} || exit; done")).exits(0);
        // A process that has not taken its name may still be on its way to do so, or to die.
        let started = || {
            let all = Process::descendants().into_iter();
            let line_of = |process: &Process| std::fs::read(format!("/proc/{process}/cmdline")).unwrap_or_default();
            all.filter(|process| String::from_utf8_lossy(&line_of(process)).contains(&format!("as={name}")))
                .collect::<Vec<_>>()
        };
        let is_ready = |process: &Process| process.is_at_rest() && process.stat().is_some_and(|stat| stat.comm == name);
        wait_until("each has started or died", || started().iter().all(is_ready));
        let survived = started().len();
        println!("{pattern:<28} survived {survived:>2} of {ROUNDS} over ssh; called safe: {called_safe}");
        assert!(!called_safe || survived == ROUNDS, "`{line}` was called safe, and survived {survived} times");
        verdicts.push(called_safe);
    }
    assert_eq!(verdicts, [false, false, false, false, true, true, true]);
}
