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
        .prints("master held by unknown")
        .prints("job table cannot be read");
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
