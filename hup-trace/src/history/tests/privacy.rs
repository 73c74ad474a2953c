//! No argument of another user's reaches a user's copy.

use libc::{SIGHUP, SIGINT, SIGKILL, SIGSTOP, SIGTERM};
use proptest::prelude::*;

use crate::{
    analysis::{Analysis, cases::Case},
    history::Answer,
    testing::config,
    trace::{Moment, Pid, SECOND},
};

const USERS: [u32; 3] = [0, 1000, 2000];
/// `@` stands for a word that only its user may see.
const COMMANDS: [&str; 10] = [
    "job @",
    "python3 app.py @",
    "node --unknown-option @ app.js",
    "python3 -X @ app.py",
    "sh -c @",
    "bash -o @ run.sh",
    "nohup @",
    "sudo kill @",
    "timeout 9 @",
    "java -cp @ Main",
];

fn secret_of(uid: u32) -> String {
    format!("secret{uid}x")
}

fn act(case: &mut Case, living: &mut Vec<Pid>, (kind, one, other): (u8, usize, usize)) {
    living.retain(|&pid| !case.task(pid).has_exited);
    if living.is_empty() {
        living.push(case.login("bash"));
    }
    let (process, second) = (living[one % living.len()], living[other % living.len()]);
    match kind {
        0..3 => {
            let command = COMMANDS[other % COMMANDS.len()].replace('@', &secret_of(case.process(process).uid));
            living.push(case.child(process, &command));
        }
        3 => living.push(case.fork(process)),
        4 | 5 => case.process(process).uid = USERS[other % USERS.len()],
        6 => case.handle(process, [SIGHUP, SIGTERM][other % 2]),
        7 => _ = case.exit(process, 1),
        8 => case.wait(11 * SECOND),
        _ => case.kill(second, process, [SIGHUP, SIGTERM, SIGKILL, SIGSTOP, SIGINT][one % 5]),
    }
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn a_user_sees_no_argument_of_another(acts in prop::collection::vec((0..12_u8, 0..60_usize, 0..60_usize), 10..50)) {
        let mut case = Case::new();
        let mut living = Vec::new();
        for one in acts {
            act(&mut case, &mut living, one);
        }
        let mut analysis = Analysis::new(&case.header);
        analysis.keep_accounts(None);
        case.facts.iter().for_each(|fact| analysis.feed(fact.clone()));
        analysis.finish();
        while analysis.next_record().is_some() {}
        analysis.conclude_all();
        while let Some(account) = analysis.next_account() {
            let answer = Answer::new(account, Moment(0), "boot");
            let own = String::from_utf8(answer.line_for_owner().unwrap()).unwrap();
            for uid in USERS.into_iter().filter(|&uid| uid != answer.label.uid) {
                prop_assert!(!own.contains(&secret_of(uid)), "{own}");
            }
            let process = &answer.account().unwrap().process;
            if let Some(program) = process.program.as_ref().filter(|program| program.owner == process.uid) {
                prop_assert!(program.arguments().all(|argument| own.contains(argument)), "{own}");
            }
        }
    }
}
