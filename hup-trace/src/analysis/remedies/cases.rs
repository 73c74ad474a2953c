//! Each remedy as it is printed, beside a look-alike that gets another or none.

use libc::{SIGHUP, SIGKILL, SIGSTOP, SIGTERM, SIGTTIN};

use super::*;
use crate::{
    analysis::Lack,
    analysis::{
        DeathCause, Risk, Subject,
        cases::{Case, READ},
        job::{Job, Obstacle},
        model::{Entry, Model},
    },
    report::words::lack,
    signal::Signal,
    trace::{Fact, Launch, Logind, MILLISECOND, Pid, Redirection, SECOND, State},
};

const AWAY: &str = "</dev/null >>job.log 2>&1";

fn launch(file: &str) -> Launch {
    Launch { folder: Some("/exp".into()), file: Some(file.into()), variables: Some(Vec::new()), ..Launch::default() }
}

fn files(paths: [&str; 3]) -> [Redirection; 3] {
    paths.map(|path| if path.is_empty() { Redirection::None } else { Redirection::File(path.into()) })
}

impl Case {
    /// Only this census reads it.
    fn read_launch(&mut self, pid: Pid, launch: Launch) {
        self.task(pid).seen.launch = Some(Box::new(launch));
        self.census();
        self.task(pid).seen.launch = None;
    }

    fn with_entry<T>(&mut self, pid: Pid, look: impl FnOnce(&Model, &Entry) -> T) -> T {
        self.census();
        let model = self.analysis().model;
        look(&model, model.processes.get(pid).unwrap())
    }

    fn job(&mut self, pid: Pid) -> Option<Job> {
        self.with_entry(pid, |model, entry| Job::of(model, &entry.who))
    }

    fn remedy_for_risks(&mut self, pid: Pid, kinds: &[DeathCause]) -> Option<Remedy> {
        let risks: Vec<Risk> =
            kinds.iter().map(|&kind| Risk { kind, detail: crate::analysis::Clue::NotKept }).collect();
        for_risks(self.job(pid).as_ref(), &risks)
    }

    fn restart(&mut self, pid: Pid) -> Remedy {
        self.remedy_for_risks(pid, &[DeathCause::Hangup]).unwrap()
    }

    fn obstacle(&mut self, pid: Pid) -> Option<Obstacle> {
        self.job(pid).unwrap().restart.err()
    }

    fn remedy_for_death(&self, pid: Pid) -> Option<String> {
        self.exit_record(pid).remedies.first().map(|remedy| remedy.command.clone())
    }

    fn ending(&mut self, pid: Pid) -> String {
        self.with_entry(pid, end).command
    }

    fn stop_by(&mut self, pid: Pid, number: i32) {
        self.task(pid).seen.state = State::Stopped;
        self.task(pid).seen.stopped_by = Signal::new(number);
    }
}

/// A shell, and the job that was typed into it.
fn typed(shell: &str, command: &str) -> (Case, Pid, Pid) {
    let mut case = Case::new();
    let shell = case.login(shell);
    let job = case.background(shell, command);
    (case, shell, job)
}

#[test]
fn each_risk_has_its_line() {
    use DeathCause::*;
    let service = "loginctl enable-linger && systemd-run --user --same-dir --collect -- job 1";
    let table: [(&[DeathCause], Option<String>); 10] = [
        (&[Hangup], Some(format!("setsid -f job 1 {AWAY}"))),
        (&[DeadTerminal], Some(format!("setsid -f job 1 {AWAY}"))),
        (&[BrokenPipe], Some(format!("setsid -f job 1 {AWAY}"))),
        (&[NamespaceExit], Some(format!("setsid -f job 1 {AWAY}"))),
        (&[Hangup, ParentDeath], Some(format!("setsid -f sh -c 'job 1; exit' {AWAY}"))),
        (&[ParentDeath, SessionCleanup], Some(service.into())),
        (&[IdleTimeout], Some("unset TMOUT".into())),
        (&[Unknown], None),
        (&[OutOfMemory], None),
        (&[], None),
    ];
    for (kinds, line) in table {
        let (mut case, _, job) = typed("bash", "job 1");
        assert_eq!(case.remedy_for_risks(job, kinds).map(|remedy| remedy.command), line, "{kinds:?}");
    }
}

#[test]
fn the_log_is_no_file_that_the_job_names() {
    for (command, paths, streams) in [
        ("job --log=job.log", ["", "", ""], ">>job-2.log 2>&1"),
        ("job job.log job-2.log", ["", "", ""], ">>job-3.log 2>&1"),
        ("job", ["", "/exp/job.log", ""], ">>/exp/job.log 2>>job-2.log"),
        ("job other.log", ["", "", ""], ">>job.log 2>&1"),
    ] {
        let (mut case, _, job) = typed("bash", command);
        case.read_launch(job, Launch { redirections: files(paths), ..launch("/job") });
        assert_eq!(case.restart(job).command, format!("cd /exp && setsid -f /{command} </dev/null {streams}"));
    }
}

#[test]
fn a_line_has_the_folder_the_file_and_the_redirections_in_the_words_of_its_shell() {
    for (shell, paths, line) in [
        ("bash", ["", "", ""], "setsid -f /venv/python run.py </dev/null >>run.log 2>&1"),
        ("bash", ["/in", "/o t", "/o t"], "setsid -f /venv/python run.py </in >>'/o t' 2>&1"),
        ("fish", ["", "/out", ""], "setsid -f /venv/python run.py </dev/null >>/out 2>>run.log"),
        ("tcsh", ["", "/out", "/out"], "setsid -f /venv/python run.py </dev/null >>&/out"),
        ("tcsh", ["", "/out", "/err"], "setsid -f sh -c 'exec /venv/python run.py >>/out' </dev/null >>&/err"),
        ("busybox ash", ["", "", ""], "setsid /venv/python run.py </dev/null >>run.log 2>&1 &"),
    ] {
        let (mut case, _, job) = typed(shell, "python run.py");
        case.read_launch(job, Launch { redirections: files(paths), ..launch("/venv/python") });
        let remedy = case.restart(job);
        assert_eq!(remedy.command, format!("cd /exp && {line}"));
        assert_eq!(remedy.lacks, []);
    }
}

#[test]
fn the_program_is_the_file_that_was_executed() {
    for (command, file, words) in [
        ("job", "./job", "./job"),
        ("job", "job", "./job"),
        ("/bin/sh ./job.sh a", "./job.sh", "/bin/sh ./job.sh a"),
        ("/bin/sh -e ./job.sh", "./job.sh", "/bin/sh -e ./job.sh"),
        ("cat /bin/cat", "/bin/cat", "/bin/cat /bin/cat"),
        ("-bash -c job", "/bin/bash", "/bin/bash -c job"),
    ] {
        let (mut case, _, job) = typed("bash", command);
        case.read_launch(job, launch(file));
        assert!(case.restart(job).command.contains(&format!("-f {words} <")), "{command}");
    }
    let (mut case, _, job) = typed("bash", "-bash -c job");
    assert!(case.restart(job).command.starts_with("setsid -f bash -c job <"));
}

#[test]
fn what_a_line_lacks_is_said() {
    let known = launch("/job");
    for (launch, phrase) in [
        (Launch { variables: Some(vec!["CUDA".into(), "PATH".into()]), ..known.clone() }, "kept: CUDA, PATH."),
        (Launch { variables: Some(vec!["A".into()]), more_variables: 3, ..known.clone() }, "A and 3 more"),
        (Launch { variables: None, ..known.clone() }, "variables are not known"),
        (Launch { folder: None, ..known.clone() }, "folder is not known"),
        (Launch { folder: Some("/\x1b".into()), ..known.clone() }, "folder is not known"),
        (Launch { file: None, ..known.clone() }, "PATH may find another"),
        (Launch { redirections: [const { Redirection::Nameless }; 3], ..known.clone() }, "no input"),
        (Launch { redirections: [const { Redirection::Uncertain }; 3], ..known.clone() }, "redirections are not known"),
    ] {
        let (mut case, _, job) = typed("bash", "job");
        assert_eq!(case.restart(job).lacks[0], Lack::Launch);
        case.read_launch(job, launch);
        let lacks = case.restart(job).lacks;
        assert!(lacks.len() == 1 && lack(&lacks[0]).contains(phrase), "{lacks:?}");
    }
}

#[test]
fn a_launch_is_not_that_of_the_next_program() {
    let (mut case, _, job) = typed("bash", "first");
    case.read_launch(job, launch("/first"));
    case.exec(job, "job");
    assert_eq!(case.restart(job).command, format!("setsid -f job {AWAY}"));
}

#[test]
fn systemd_is_given_each_dollar_twice() {
    let (mut case, _, job) = typed("bash", "rm out/${d}");
    let line = case.remedy_for_risks(job, &[DeathCause::SessionCleanup]).unwrap().command;
    assert!(line.ends_with(r"-- sh -c 'rm '\''out/$${d}'\'"), "{line}");
}

#[test]
fn lingering_is_enough_under_a_users_manager() {
    let mut case = Case::new();
    let shell = case.login("bash");
    case.move_to_cgroup(shell, "/user.slice/user-1000.slice/user@1000.service/tmux-spawn-1.scope");
    let job = case.background(shell, "job");
    assert_eq!(case.remedy_for_risks(job, &[DeathCause::SessionCleanup]).unwrap().command, "loginctl enable-linger");
}

#[test]
fn the_outermost_command_is_started_unless_it_had_let_the_job_go() {
    let (mut case, _, script) = typed("bash", "bash run.sh");
    let timeout = case.background(script, "timeout 9 job");
    let step = case.child(timeout, "job");
    let other_group = case.background(script, "job");
    let protected = case.fork(script);
    case.ignore(protected, SIGHUP);
    case.exec(protected, "job");
    assert!(case.restart(step).command.starts_with("setsid -f bash run.sh <"));
    assert!(case.restart(other_group).command.starts_with("setsid -f job <"));
    assert!(case.restart(protected).command.starts_with("setsid -f job <"));
    case.exit(script, 0);
    assert!(case.restart(step).command.starts_with("setsid -f timeout 9 job <"));
}

#[test]
fn a_pipeline_is_started_whole_or_not_at_all() {
    let (mut case, shell, job) = typed("bash", "job");
    let tee = case.background(shell, "tee log");
    case.pipe(job, tee);
    case.read_launch(job, Launch { redirections: files(["/in", "", "/err"]), ..launch("/job") });
    case.read_launch(tee, launch("/tee"));
    let line = format!("cd /exp && setsid -f sh -c '/job </in 2>>/err | /tee log' {AWAY}");
    assert_eq!(case.restart(tee).command, line);

    let builtin = case.fork(shell);
    case.pipe(tee, builtin);
    assert_eq!(case.obstacle(job), Some(Obstacle::BrokenPipeline));
}

#[test]
fn nothing_of_another_users_is_in_a_line() {
    let (mut case, shell, su) = typed("bash", "su alice -c secret");
    case.process(su).uid = 0;
    let not_yet_executed = case.fork(su);
    let job = case.fork(su);
    for pid in [not_yet_executed, job] {
        case.process(pid).uid = 1001;
    }
    case.exec(job, "job");
    let remedy = case.restart(job);
    assert_eq!(remedy.command, format!("setsid -f job {AWAY}"));
    assert!(remedy.lacks.iter().any(|lack| matches!(lack, Lack::User(..))));
    assert_eq!(case.obstacle(not_yet_executed), Some(Obstacle::ChangesUser));

    let [writer, reader] = ["cat secret", "job"].map(|command| case.background(shell, command));
    case.process(writer).uid = 0;
    case.pipe(writer, reader);
    assert_eq!(case.obstacle(reader), Some(Obstacle::ChangesUser));
}

#[test]
fn where_there_is_no_line_there_is_a_reason() {
    for (command, obstacle) in [
        ("sudo job", Some(Obstacle::ChangesUser)),
        ("tmux attach", Some(Obstacle::NeedsTerminal)),
        ("job \x1b[2J", Some(Obstacle::Unprintable)),
        ("job \u{fffd}", Some(Obstacle::Unprintable)),
        ("job aaa…", Some(Obstacle::TooLong)),
        ("job é", None),
    ] {
        let (mut case, shell, job) = typed("bash", command);
        case.close(shell);
        case.kill(shell, job, SIGHUP);
        let exit = case.exit_record(job);
        assert_eq!(why_none(exit.job.as_ref(), &exit.death), obstacle);
        assert_eq!(exit.remedies.is_empty(), obstacle.is_some());
    }
}

#[test]
fn a_long_line_is_taken_from_the_launch_if_it_begins_the_same() {
    for (whole, is_taken) in [("aaabbb", true), ("title", false)] {
        let (mut case, _, job) = typed("bash", "job aaa…");
        case.read_launch(job, Launch { arguments: vec!["job".into(), whole.into()], ..launch("/job") });
        assert_eq!(case.obstacle(job).is_none(), is_taken);
    }
}

#[test]
fn a_title_is_no_command() {
    let (mut case, _, job) = typed("bash", "node /bin/npm run dev");
    case.task(job).seen.arguments = vec!["npm run dev".into()];
    assert!(case.restart(job).command.starts_with("setsid -f node /bin/npm run dev <"));
    case.facts.retain(|fact| !matches!(fact, Fact::Exec(_) | Fact::Fork(_)));
    assert_eq!(case.obstacle(job), Some(Obstacle::Rewritten));
}

#[test]
fn a_hangup_has_a_remedy_and_a_reload_or_a_kill_has_none() {
    let (mut case, shell, job) = typed("bash", "job");
    let killed = case.background(shell, "job");
    case.kill(shell, killed, SIGTERM);
    case.close(shell);
    case.kill(shell, job, SIGHUP);
    assert_eq!(case.remedy_for_death(job), Some(format!("setsid -f job {AWAY}")));
    assert_eq!(case.remedy_for_death(killed), None);

    let daemon = case.daemon("server");
    let worker = case.child(daemon, "worker");
    let admin = case.daemon("logrotate");
    case.handle(daemon, SIGHUP);
    case.kill(admin, daemon, SIGHUP);
    case.kill(daemon, worker, SIGHUP);
    assert_eq!(case.remedy_for_death(worker), None);
    assert_eq!([case.death(job), case.death(worker)], ["hangup", "kill"]);
}

#[test]
fn a_job_is_got_away_before_its_script_exits() {
    let mut case = Case::new();
    let script = case.login("sh start.sh");
    let job = case.child(script, "job");
    case.exit(script, 0);
    case.send(case.by_leader_exit(script, job));
    assert_eq!(case.remedy_for_death(job), Some(format!("setsid -w sh -c 'job &' {AWAY}")));
}

#[test]
fn a_job_is_got_out_of_a_group_that_a_tool_kills() {
    let line = format!("setsid -w sh -c 'job &' {AWAY}");
    for (sender, aims_at_group, remedy) in [("tool", true, Some(line)), ("tool", false, None), ("kill", true, None)] {
        let (mut case, _, tool) = typed("bash", sender);
        let script = case.background(tool, "bash -c script");
        let job = case.child(script, "job");
        case.exit(script, 0);
        let mut kill = case.by_kill(tool, job, SIGKILL);
        if aims_at_group {
            kill.running_state.first_argument = script.wrapping_neg();
        }
        case.send(kill);
        assert_eq!(case.remedy_for_death(job), remedy, "{sender}");
    }
}

#[test]
fn a_script_that_kills_its_own_group_is_not_advised_to_do_so_elsewhere() {
    let (mut case, _, outer) = typed("bash", "bash outer.sh");
    let script = case.child(outer, "bash run.sh");
    case.setsid(script);
    let job = case.child(script, "job");
    let mut kill = case.by_kill(script, job, SIGTERM);
    kill.running_state.first_argument = 0;
    case.send(kill);
    assert_eq!(case.remedy_for_death(job), None);
}

#[test]
fn an_argument_that_was_a_descriptor_of_that_run_is_pointed_out() {
    for (argument, lacking) in [
        ("/dev/fd/63", Some("/dev/fd/63")),
        ("--input=/proc/self/fd/11", Some("/proc/self/fd/11")),
        ("/dev/fd/1", None),
        ("/srv/dev/fd/63", None),
    ] {
        let (mut case, _, job) = typed("bash", &format!("job {argument}"));
        let mut lacks = case.restart(job).lacks;
        lacks.retain(|lack| *lack != Lack::Launch);
        assert_eq!(lacks, Vec::from_iter(lacking.map(|path| Lack::Descriptor(path.into()))));
    }
}

#[test]
fn a_pipe_that_no_command_writes_is_a_here_document_only_before_the_first_command() {
    for (is_first, obstacle) in [(true, None), (false, Some(Obstacle::BrokenPipeline))] {
        let (mut case, shell, job) = typed("bash", "job");
        let gone = case.daemon("writer");
        case.pipe(gone, job);
        if !is_first {
            case.process(job).pgid = shell;
        }
        assert_eq!(case.obstacle(job), obstacle);
    }
}

#[test]
fn an_ending_takes_the_job_and_no_bystander() {
    let (mut case, shell, script) = typed("bash", "bash run.sh");
    let job = case.child(script, "job");
    let worker = case.fork(job);
    let daemon = case.child(job, "daemon");
    case.setsid(daemon);
    assert_eq!(case.ending(job), format!("kill {script} {job} {worker}"));
    assert_eq!(case.ending(worker), format!("kill {worker}"));
    case.child(script, "sibling");
    assert_eq!(case.ending(job), format!("kill {job} {worker}"));
    assert_eq!(case.ending(shell), format!("kill -KILL {shell}"));

    let [writer, reader] = ["job", "tee"].map(|command| case.background(shell, command));
    case.pipe(writer, reader);
    assert_eq!(case.ending(reader), format!("kill {writer} {reader}"));
}

#[test]
fn what_would_outlive_sigterm_is_sent_sigkill() {
    let (mut case, shell, job) = typed("bash", "job");
    case.handle(job, SIGTERM);
    assert_eq!(case.ending(job), format!("kill {job}"));
    assert_eq!(case.with_entry(job, |model, entry| end_by_force(model, &[entry])).command, format!("kill -KILL {job}"));
    case.kill(shell, job, SIGTERM);
    assert_eq!(case.ending(job), format!("kill -KILL {job}"));

    let (mut case, _, job) = typed("bash", "job");
    let worker = case.fork(job);
    case.ignore(worker, SIGTERM);
    assert_eq!(case.ending(job), format!("kill -KILL {job} {worker}"));
}

#[test]
fn a_group_that_stopped_as_one_is_ended_as_one_and_gets_a_session_next_time() {
    let (mut case, _, tool) = typed("bash", "tool");
    let git = case.background(tool, "git clone url");
    let helper = case.child(git, "git-remote-https");
    [git, helper].into_iter().for_each(|pid| case.stop_by(pid, SIGTTIN));
    assert_eq!(case.ending(helper), format!("kill -KILL {git} {helper}"));
    assert_eq!(case.with_entry(git, in_own_session).unwrap().command, "setsid -w git clone url </dev/null");
    [git, helper].into_iter().for_each(|pid| case.stop_by(pid, SIGSTOP));
    assert_eq!(case.ending(helper), format!("kill -KILL {helper}"));
}

#[test]
fn timeout_is_told_to_stay_in_the_foreground() {
    for (command, line) in [
        ("timeout 9 job", Some("timeout --foreground 9 job")),
        ("coreutils timeout 9 job", Some("coreutils timeout --foreground 9 job")),
        ("timeout 9 job aaa…", None),
    ] {
        let (mut case, _, timeout) = typed("bash", command);
        let remedy = case.with_entry(timeout, |_, entry| keep_in_foreground(&entry.who));
        assert_eq!(remedy.map(|remedy| remedy.command).as_deref(), line);
    }
}

#[test]
fn fg_names_the_job_as_its_shell_wants() {
    for (name, rival, line) in
        [("zsh", "other", Some("fg '%?job'")), ("tcsh", "other", Some("fg %?job")), ("zsh", "job 2", None)]
    {
        let (mut case, shell, job) = typed(name, "job");
        let other = case.background(shell, rival);
        case.stop_by(job, SIGTTIN);
        let remedy = case.with_entry(job, |model, entry| {
            let who = |pid| &*model.processes.get(pid).unwrap().who;
            foreground(entry, who(shell), &[who(other)])
        });
        assert_eq!(remedy.map(|remedy| remedy.command).as_deref(), line);
    }
    assert_eq!(resume(&[7, 8]).command, "kill -CONT 7 8");
}

#[test]
fn a_launch_is_asked_for_once_and_never_for_a_short_command() {
    let mut case = Case::new();
    let started = case.now;
    let job = case.daemon("job");
    let short = case.daemon("true");
    case.exit(short, 0);
    let asked = |case: &Case, time| Vec::from_iter(case.analysis().question(time, false).launches);
    assert_eq!(asked(&case, started + 990 * MILLISECOND), [0; 0]);
    assert_eq!(asked(&case, started + 2 * SECOND), [job]);
    case.wait(2 * SECOND);
    assert_eq!(asked(&case, case.now), [0; 0]);
    let short = case.daemon("true");
    case.exit(short, 0);
    assert_eq!(case.analysis().deadline(), None);
}

/// What `keep` needs, the kinds of risk that are left, and what else is to be typed.
fn keeping(case: &mut Case, pid: Pid) -> String {
    case.census();
    let keeping = case.analysis().keepings(&Subject::Pid(pid), None).pop().unwrap();
    let mut words = vec![match keeping.need {
        keeping::Need::Nothing => "nothing".into(),
        keeping::Need::Holder(_) => format!("hold {}", keeping.terminal.unwrap().name),
        keeping::Need::Met(holder) => format!("held, {}", holder.log),
        keeping::Need::NoPty => "no pty".into(),
        keeping::Need::LogindKills => "logind".into(),
        keeping::Need::MasterUnseen => "unseen".into(),
    }];
    let [job] = &keeping.jobs[..] else { panic!("there is not just one job") };
    words.extend(job.risks.first().map(|risk| risk.kind.to_string()));
    words.extend(job.remedies.iter().filter(|remedy| remedy.now).map(|remedy| remedy.command.clone()));
    words.join(" / ")
}

/// A shell under the owner of its terminal.
fn owned_by(owner: &str, shell: &str) -> (Case, Pid) {
    let mut case = Case::new();
    let owner = case.daemon(owner);
    let shell = case.on_new_terminal(owner, shell);
    (case, shell)
}

#[test]
fn keep_says_what_is_left_to_fear_and_to_type() {
    type Start = fn(&mut Case, Pid, &str) -> Pid;
    let table: [(&str, &str, Start, &str); 7] = [
        ("sshd", "bash", Case::foreground, ""),
        ("sshd", "bash", Case::background, ""),
        ("sshd", "zsh", Case::foreground, ""),
        ("sshd", "zsh", Case::background, " / hangup / disown '%?job'"),
        ("xterm", "bash", Case::foreground, " / hangup / bg '%?job'; disown '%?job'"),
        ("xterm", "dash", Case::foreground, " / hangup / bg '%?job'"),
        ("xterm", "dash", Case::background, ""),
    ];
    for (owner, name, start, rest) in table {
        let (mut case, shell) = owned_by(owner, name);
        let job = start(&mut case, shell, "job");
        assert_eq!(keeping(&mut case, job), format!("hold pts/{shell}{rest}"), "{owner} {name}");
        assert_eq!(keeping(&mut case, shell), keeping(&mut case, job));
    }
}

#[test]
fn keep_holds_nothing_where_that_is_needless_or_useless() {
    let (mut case, shell) = owned_by("sshd", "bash");
    let job = case.background(shell, "job");
    let mut safe = case.clone();
    safe.ignore(job, SIGHUP);
    safe.redirect(job, &[0, 1, 2]);
    assert_eq!(keeping(&mut safe, job), "nothing");

    let mut hidden = case.clone();
    let owner = hidden.process(shell).ppid;
    hidden.task(owner).seen.terminals.clear();
    assert_eq!(keeping(&mut hidden, job), "unseen / hangup");
    for pid in [shell, job] {
        hidden.process(pid).tty = "ttyS0".into();
    }
    assert_eq!(keeping(&mut hidden, job), "no pty / hangup");

    case.move_to_cgroup(job, "/user.slice/user-1000.slice/session-3.scope");
    assert_eq!(keeping(&mut case, job), format!("hold pts/{shell}"));
    case.facts.push(Fact::Logind(Logind { kill_user_processes: true, ..Logind::default() }));
    assert_eq!(keeping(&mut case, job), "logind / hangup");
}

#[test]
fn keep_looks_past_the_pty_of_sudo_which_only_exit_would_close() {
    let (mut case, shell) = owned_by("sshd", "bash");
    let sudo = case.foreground(shell, "sudo -i");
    let inner = case.on_new_terminal(sudo, "bash");
    let mut in_front = case.clone();
    let job = in_front.foreground(inner, "job");
    assert_eq!(keeping(&mut in_front, job), format!("hold pts/{shell}"));
    let job = case.background(inner, "job");
    assert_eq!(keeping(&mut case, job), format!("hold pts/{shell} / dead-terminal"));
}

#[test]
fn a_holder_is_believed_only_if_it_has_the_master() {
    let (mut case, shell) = owned_by("sshd", "bash");
    let job = case.foreground(shell, "job");
    let devpts = case.process(shell).devpts;
    let holder = case.daemon(&format!("hup-trace-keep pts/{shell} {devpts} /log"));
    assert_eq!(keeping(&mut case, job), format!("hold pts/{shell}"));
    assert_eq!(case.with_entry(job, kept::kept), None);
    assert_eq!(case.with_entry(job, kept::offer).unwrap().command, format!("sudo hup-trace keep {job}"));
    assert_eq!(case.with_entry(shell, kept::offer), None);

    let owner = case.process(shell).ppid;
    case.task(holder).seen.terminals = case.task(owner).seen.terminals.clone();
    assert_eq!(keeping(&mut case, job), "held, /log");
    assert_eq!(case.with_entry(job, kept::offer), None);
    assert!(case.with_entry(job, kept::kept).is_some_and(|kept| !kept.is_abandoned && !kept.waits_for_input));
    case.exit(owner, 0);
    case.in_call(job, READ, [0, 0, 0]);
    assert!(case.with_entry(job, kept::kept).is_some_and(|kept| kept.is_abandoned && kept.waits_for_input));
}

#[test]
fn sudo_rs_in_the_background_is_not_safe_on_exit() {
    type Start = fn(&mut Case, Pid, &str) -> Pid;
    let table: [(&str, Start, &str); 3] = [
        ("sudo-rs", Case::background, " / dead-terminal"),
        ("sudo-rs", Case::foreground, ""),
        ("sudo", Case::background, ""),
    ];
    for (sudo, start, rest) in table {
        let (mut case, shell) = owned_by("sshd", "bash");
        let relay = start(&mut case, shell, &format!("{sudo} job"));
        let job = case.on_new_terminal(relay, "job");
        assert_eq!(keeping(&mut case, job), format!("hold pts/{shell}{rest}"), "{sudo}");
    }
}
