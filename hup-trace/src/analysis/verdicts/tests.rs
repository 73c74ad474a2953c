//! A recording of the catalogue from each kernel, read on whatever machine this is.

use std::collections::BTreeSet;

use crate::{
    analysis::Record,
    testing::{SAMPLES, analyse, read},
    trace::Fact,
};

/// What the scenarios did: scenario, signal, target, origin, cause and outcome.
const STAGED: [&str; 20] = [
    "disc SIGHUP leader kernel terminal-hangup killed",
    "disc SIGHUP same-1 kernel leader-exit handled",
    "disc SIGCONT same-1 kernel leader-exit no-effect",
    "background SIGHUP bash kernel terminal-hangup handled",
    "background SIGHUP job shell forward killed",
    "background SIGHUP bash shell re-raise killed",
    "nohup SIGHUP job shell forward ignored",
    "huponexit SIGHUP job shell logout killed",
    "leader-exit SIGHUP exits-fg kernel leader-exit killed",
    "orphan-stopped SIGHUP child kernel orphaned-group handled",
    "orphan-stopped SIGCONT child kernel orphaned-group resumed",
    "orphan-tstp SIGTSTP child process kill discarded",
    "ctrl-z SIGTSTP job kernel keyboard stopped",
    "ctrl-z SIGCONT job shell kill resumed",
    "ttin SIGTTIN reader kernel background-read stopped",
    "ttou SIGTTOU after kernel background-write stopped",
    "cont-discards SIGUSR1 waits process kill merged",
    "detach SIGHUP same kernel terminal-detach killed",
    "vhangup SIGHUP leader kernel terminal-hangup killed",
    "parent-death SIGHUP child kernel parent-death killed",
];

/// Each signal of a recording, in the form of [`STAGED`].
fn verdicts(recording: &str) -> BTreeSet<String> {
    let ((header, facts), mut verdicts) = (read(recording), BTreeSet::new());
    for facts in facts.chunk_by(|_, next| !matches!(next, Fact::Scene(_))) {
        let Fact::Scene(scene) = &facts[0] else { panic!("a fact comes before the first scene") };
        for one in analyse(&header, facts.to_vec()).iter().filter_map(Record::as_signal) {
            let (cause, outcome) = (one.cause.value, one.outcome.value);
            let (scenario, target) = (&scene.scenario, &one.target.comm);
            verdicts.insert(format!("{scenario} {} {target} {} {cause} {outcome}", one.signal, one.origin));
        }
    }
    verdicts
}

#[test]
fn every_kernel_and_architecture_gets_the_verdicts_that_were_staged_and_no_unknown() {
    for (kernel, arch, recording) in SAMPLES {
        let (header, verdicts) = (read(recording).0, verdicts(recording));
        assert!(header.kernel.starts_with(kernel) && header.arch == arch, "{header:?}");
        let missing: Vec<_> = STAGED.iter().filter(|&&staged| !verdicts.contains(staged)).collect();
        assert!(missing.is_empty(), "{} lacks {missing:?} in {verdicts:#?}", header.kernel);
        // Linux 7.3 passes kill(2) the sentinel that TIOCNOTTY has.
        let is_astray = |verdict: &&String| verdict.contains("terminal-detach") && !verdict.starts_with("detach ");
        let wrong = verdicts.iter().find(|verdict| verdict.contains("unknown") || is_astray(verdict));
        assert_eq!(wrong, None, "on {}", header.kernel);
    }
}

#[test]
fn the_calls_of_an_architecture_that_is_not_known_name_no_sender() {
    for (_, arch, recording) in SAMPLES {
        let name = serde_json::to_string(&arch).unwrap();
        let verdicts = verdicts(&recording.replacen(&format!(r#""arch":{name}"#), r#""arch":"riscv64""#, 1));
        assert!(verdicts.contains("background SIGHUP job unknown unknown killed"), "{verdicts:#?}");
        assert!(verdicts.contains("detach SIGHUP same unknown unknown killed"), "{verdicts:#?}");
    }
}
