//! Filters match sender or target, and keep the chain of causes.

use crate::support::*;

const CONTAINER: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

#[test]
fn each_filter_keeps_the_causes_of_its_match_and_nothing_of_another_terminal() {
    let (lab, cgroup) = (Lab::new(), Cgroup::new(&format!("docker-{CONTAINER}.scope")));
    let wanted = Terminal::bash(&lab, &format!("{NOBODY} fixture as=a-name-longer-than-the-kernel-keeps &"));
    let other = Terminal::bash(&lab, "fixture as=other &");
    let (job, unrelated, shell, other_shell) =
        (lab.find("a-name-longer-t"), lab.find("other"), wanted.leader(), other.leader());
    cgroup.write("cgroup.procs", job);
    let filters = [
        format!("--pid {job}"),
        format!("--sid {shell}"),
        format!("--tty {}", wanted.name),
        format!("--tty /dev/{}", wanted.name),
        "--comm a-name-longer-than-the-kernel-keeps".into(),
        "--user nobody".into(),
        "--user 65534".into(),
        format!("--cgroup docker-{CONTAINER}.scope"),
        format!("--cgroup {}", cgroup.0.display()),
        "--cgroup 0123456789ab".into(),
    ];
    let watchers = filters.each_ref().map(|filter| Watcher::start(&lab, filter));
    let everything = Watcher::start(&lab, "");
    other.close();
    wanted.close();
    everything.until_closed(shell);

    for (filter, watcher) in filters.iter().zip(watchers) {
        for trace in [watcher.until_closed(shell), everything.explained(&format!("--json {filter}")).trace()] {
            let death = trace.one(hup_to(job, json!({ "outcome": "killed" })));
            assert_eq!(trace.root_of(death)["cause"], "terminal-hangup", "{filter}");
            assert_eq!(death["target"]["container"], "0123456789ab");
            trace.none(json!({ "target": unrelated }));
            trace.none(json!({ "target": other_shell }));
        }
    }
    everything.explained(&format!("--pid {job}")).prints("passed the hangup on").prints("container 0123456789ab");
    everything.explained("--pid 4194305").tells("no traced signal");
}

#[test]
fn a_filter_matches_the_sender_and_signals_are_named_in_any_way() {
    let lab = Lab::new();
    let target = lab.fixture("catch=HUP catch=USR1");
    for name in ["HUP", "sighup", "1"] {
        let watcher = Watcher::start(&lab, &format!("--comm sender --signal {name}"));
        [SIGUSR1, SIGCONT].into_iter().for_each(|signal| target.signal(signal));
        lab.run(&format!("fixture as=sender kill={target} exit")).exits(0);
        assert_eq!(watcher.stop().one(json!({ "type": "signal" }))["signal"], "SIGHUP");
    }
}
