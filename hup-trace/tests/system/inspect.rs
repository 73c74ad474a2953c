//! `inspect`, and its forecast against a real close.

use crate::support::*;

#[test]
fn the_forecast_comes_true_under_every_shell() {
    let shells = [
        "bash --norc",
        "zsh -f",
        "dash",
        "ksh",
        "ksh -l",
        "mksh",
        "mksh -l",
        "fish -N",
        "tcsh -f",
        "yash --norcfile",
        "busybox ash",
    ];
    for shell in shells {
        let lab = Lab::new();
        let here = lab.path("fixture").display().to_string();
        let jobs = [
            "as=plain &",
            "ignore=HUP as=immune &",
            "block=HUP as=blocks &",
            "child setsid as=away &",
            "child group as=apart &",
            "as=front",
        ];
        let line = jobs.map(|steps| format!("{here} {steps}")).join(" ");
        let terminal = Terminal::shell(&lab, &format!("env TERM=dumb {shell} -i"), &line);
        let named = ["plain", "immune", "blocks", "away", "apart", "front"].map(|name| lab.find(name));
        let leader = terminal.leader();
        wait_until("the shell waits", || leader.is_at_rest());
        let forecast = lab.run(&format!("hup-trace inspect --tty /dev/{} --json", terminal.name)).exits(0).trace();
        let holder = json!([{ "pid": std::process::id() }]);
        forecast
            .one(json!({ "type": "session", "leader": leader, "foreground": named[5].pid, "master_holders": holder }));

        let watcher = Watcher::start(&lab, "");
        terminal.close();
        leader.wait_for_death();
        watcher.until_closed(leader);
        for process in named.into_iter().chain([leader]) {
            let foretold = forecast.one(json!({ "type": "forecast", "process": process }));
            assert_eq!(
                foretold["forecast"],
                if process.is_alive() { "survives" } else { "dies" },
                "{shell}: {foretold}"
            );
        }
    }
}

#[test]
fn a_user_sees_their_session_as_a_tree_and_is_told_what_cannot_be_known() {
    let lab = Lab::new();
    let jobs = "fixture as=job child as=child & fixture catch=HUP as=handles & fixture as=stopped";
    let mut terminal = Terminal::shell(&lab, &format!("{NOBODY} bash --norc -i"), jobs);
    let [job, child, handles, stopped] = ["job", "child", "handles", "stopped"].map(|name| lab.find(name));
    terminal.press("\x1a");
    terminal.wait_for("Stopped");
    lab.run(&format!("{NOBODY} hup-trace inspect {child}"))
        .exits(0)
        .prints(&format!("├─ job[{job}] group {job} background SIGHUP default │ └─ child[{child}]"))
        .prints(&format!("handles[{handles}] unknown"))
        .prints(&format!("stopped[{stopped}] dies"))
        .prints("master held by a process that this user cannot")
        .prints("job table cannot be read");
}

#[test]
fn the_remedies_that_are_not_shown_are_counted() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "for job in a b c d e; do fixture as=$job & done");
    let [.., last] = ["a", "b", "c", "d", "e"].map(|name| lab.find(name));
    let inspect = |options| lab.run(&format!("hup-trace inspect {} {options}", terminal.leader())).exits(0);
    let brief = inspect("").prints("the line for 2 more jobs").omits(&format!("to keep e[{last}]"));
    assert_eq!(brief.stdout.matches("hup-trace keep").count(), 1);
    inspect("--verbose").prints(&format!("to keep e[{last}] next time")).omits("more jobs");
}

#[test]
fn a_leader_that_ignores_the_hangup_shields_the_foreground() {
    let lab = Lab::new();
    let terminal = Terminal::open(&lab, "bash -c 'fixture as=child & exec fixture ignore=HUP as=leader'");
    let (leader, child) = (lab.find("leader"), lab.find("child"));
    let forecast = lab.run(&format!("hup-trace inspect {leader} --json")).exits(0).trace();
    forecast.one(json!({ "process": child, "forecast": "survives", "reason": "leader-alive" }));
    let watcher = Watcher::start(&lab, "");
    terminal.close();
    watcher.until_closed(leader).one(survivor(child, "leader-alive"));
}

#[test]
fn it_takes_a_name_or_means_the_terminal_that_it_was_typed_in() {
    let lab = Lab::new();
    lab.write("train.sh", "fixture as=work; :");
    let mut terminal = Terminal::bash(&lab, "sh train.sh &");
    let (shell, _) = (terminal.leader(), lab.find("work"));
    for name in ["work", "train.sh", "./train.sh"] {
        lab.run(&format!("hup-trace inspect {name} --json")).exits(0).trace().one(json!({ "leader": shell }));
    }
    lab.write("sudoers", "Defaults use_pty, !fqdn\nroot ALL=(ALL) ALL\n");
    let sudo = "chmod 440 sudoers; unshare -m sh -c 'mount --bind sudoers /etc/sudoers; exec sudo ./hup-trace";
    for (index, command) in ["hup-trace inspect --json".into(), format!("{sudo} inspect --json'")].iter().enumerate() {
        terminal.enter(&format!("{command} > here; echo done-$(({index}))"));
        terminal.wait_for(&format!("done-{index}"));
        let here = Trace::parse(&lab.read("here"));
        here.one(json!({ "type": "session", "leader": shell }));
        here.count(3, json!({ "type": "forecast" }));
    }
    lab.run("hup-trace inspect").exits(2).tells("not typed in a terminal");
    lab.run("hup-trace inspect no-such-thing").exits(2).tells("no living process called no-such-thing");
}

#[test]
fn where_several_terminals_have_one_name_it_takes_the_callers_own_or_lists_them() {
    let lab = Lab::new();
    let mount = "mount -t devpts devpts /dev/pts";
    let [first, second] = ["first", "second"].map(|name| {
        lab.start(&format!("unshare --mount sh -c '{mount} && exec fixture serve fixture as={name}'"));
        lab.find(name)
    });
    let ran = lab.run(&format!("unshare --mount sh -c '{mount} && hup-trace inspect --tty pts/0'")).exits(2);
    ran.tells(&format!("hup-trace inspect {first}")).tells(&format!("hup-trace inspect {second}"));
    let inside = format!("nsenter --mount -t {second} {} inspect --tty pts/0", lab.path("hup-trace").display());
    lab.run(&inside).exits(0).prints(&format!("led by second[{second}]")).tells(&format!("inspect {first}"));
}

#[test]
fn a_parent_death_signal_is_read_with_privilege_and_said_to_be_unchecked_without() {
    let lab = Lab::new();
    let line = "fixture child setsid parent-death=TERM as=job </dev/null &>log &";
    let _terminal = Terminal::shell(&lab, &format!("{NOBODY} bash --norc -i"), line);
    let job = lab.find("job");
    let parent = job.stat().unwrap().ppid;
    let forecast = lab.run(&format!("hup-trace inspect {parent} --json")).exits(0).trace();
    forecast.one(json!({ "process": job, "forecast": "dies", "risks": [{ "kind": "parent-death" }] }));
    let ran = lab.run(&format!("{NOBODY} hup-trace inspect {parent}")).exits(0);
    assert_eq!(ran.stdout.matches("PR_SET_PDEATHSIG").count(), 1, "{}", ran.stdout);
    ran.prints("Could not check");
}
