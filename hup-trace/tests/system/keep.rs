//! `keep`, against the programs that close terminals in real life.

mod attach;
mod log;
mod shared_host;

use std::{fs, os::unix::fs::MetadataExt};

use x11rb::{
    protocol::xproto::{ClientMessageEvent, ConnectionExt, EventMask},
    rust_connection::{DefaultStream, RustConnection},
};

use crate::support::*;

const TMUX: &str = "tmux -S socket -f /dev/null";
/// SIGHUP would end it. On its cue it makes way for more output than a pty's buffer holds.
const JOB: &str = "fixture quit-on-hangup threads=3 as=job cue exit";
const OUTPUT: &str = "seq 30000";
const AS_NOBODY: &str = "SUDO_UID=65534 SUDO_GID=65534";

/// Returns the holder.
#[track_caller]
fn keep_safe(lab: &Lab, job: Process) -> Process {
    let trace = lab.run(&format!("hup-trace keep {job} --log log --json")).exits(0).trace();
    let holder = lab.find("hup-trace-keep");
    trace.one(json!({ "type": "kept", "holder": holder, "log": lab.path("log"), "risks": [], "remedies": [] }));
    holder
}

#[track_caller]
fn wait_until_it_alone_holds(holder: Process) {
    let index = holder.descriptor_numbers("tty-index")[0];
    let holds = |process: &Process| {
        let files = fs::read_dir(format!("/proc/{process}/fdinfo")).into_iter().flatten().flatten();
        let mut infos = files.filter_map(|file| fs::read_to_string(file.path()).ok());
        infos.any(|info| info.contains(&format!("tty-index:\t{index}\n")))
    };
    wait_until("the owner has gone", || Process::descendants().into_iter().filter(holds).eq([holder]));
}

/// The job goes on, all its output is logged, and then the holder and the session end.
#[track_caller]
fn assert_finishes(lab: &Lab, job: Process, holder: Process) {
    wait_until_it_alone_holds(holder);
    let session = job.stat().expect("the job has died").session;
    job.cue();
    holder.wait_for_death();
    let log = lab.read("log").replace('\r', "");
    let expected: String = (1..=30000).map(|number| format!("{number}\n")).collect();
    assert!(log.contains(&expected), "{log:.600}");
    assert!(log.ends_with("the job has ended; letting go of the terminal]\n"), "{log:.600}");
    let is_left = |process: Process| process.stat().is_some_and(|stat| stat.session == session);
    wait_until("the session has ended", || !Process::descendants().into_iter().any(is_left));
}

fn type_into_tmux(lab: &Lab, line: &str) {
    lab.write("line", format!("{line}\n"));
    lab.run(&format!("{TMUX} load-buffer line \\; paste-buffer")).exits(0);
}

fn tmux(lab: &Lab, shell: &str, line: &str) {
    lab.run(&format!("{TMUX} new -d 'exec {shell}' \\; set -s exit-empty off")).exits(0);
    type_into_tmux(lab, line);
}

/// A shell in which sudo gives its command a pty of its own.
fn shell_with_sudo(lab: &Lab) -> &'static str {
    lab.write("sudoers", "Defaults use_pty, !fqdn\nroot ALL=(ALL) ALL\n");
    lab.write("shell.sh", "chmod 440 sudoers && mount --bind sudoers /etc/sudoers && exec bash --norc -i");
    "unshare --mount sh shell.sh"
}

#[test]
fn a_job_whose_output_was_stopped_with_ctrl_s_goes_on_once_it_is_kept() {
    let lab = Lab::new();
    tmux(&lab, "bash --norc -i", &format!("{JOB}; {OUTPUT}"));
    let job = lab.find("job");
    lab.run(&format!("{TMUX} send-keys C-s")).exits(0);
    let holder = keep_safe(&lab, job);
    lab.run(&format!("{TMUX} kill-server")).exits(0);
    assert_finishes(&lab, job, holder);
}

#[test]
fn a_job_with_no_terminal_is_not_called_safe_while_its_output_goes_to_ssh() {
    let lab = Lab::new();
    let ssh = sshd(&lab, "");
    lab.start(&format!("{ssh} 'fixture as=away </dev/null >/dev/null 2>&1 & fixture as=job'"));
    lab.run(&format!("hup-trace keep {}", lab.find("job"))).exits(1).prints("goes to an ssh connection");
    lab.run(&format!("hup-trace keep {}", lab.find("away"))).exits(0).prints("is safe");
}

/// Types the line, keeps the process called `job` with these options, and closes its terminal. Returns it and its holder.
fn abandoned(lab: &Lab, line: &str, options: &str) -> (Process, Process) {
    tmux(lab, "bash --norc -i", line);
    let job = lab.find("job");
    lab.run(&format!("hup-trace keep {job} --log log {options}")).exits(0);
    let holder = lab.find("hup-trace-keep");
    lab.run(&format!("{TMUX} kill-server")).exits(0);
    wait_until_it_alone_holds(holder);
    (job, holder)
}

fn only_remedy(trace: &Trace) -> String {
    trace.one(json!({ "type": "kept" }))["remedies"][0]["command"].as_str().unwrap().into()
}

#[test]
fn a_foreground_job_and_the_command_after_it_outlive_a_killed_ssh_client() {
    let lab = Lab::new();
    let client =
        Terminal::shell(&lab, &format!("{} exec bash --norc -i", sshd(&lab, "-tt")), &format!("{JOB}; {OUTPUT}"));
    let job = lab.find("job");
    let holder = keep_safe(&lab, job);
    client.leader().signal(SIGKILL);
    assert_finishes(&lab, job, holder);
}

#[test]
fn typed_through_sudo_after_ctrl_z_and_bg_it_keeps_a_job_through_exit() {
    let lab = Lab::new();
    let login = format!("{} exec {}", sshd(&lab, "-tt"), shell_with_sudo(&lab));
    let mut client = Terminal::shell(&lab, &login, &format!("sh -c '{JOB}; {OUTPUT}'"));
    let job = lab.find("job");
    client.press("\x1a");
    client.wait_for("Stopped");
    client.enter("sudo ./hup-trace keep --log log; echo status=$?");
    client.wait_for("status=1");
    client.wait_for("it is stopped");
    client.enter("bg; sudo ./hup-trace keep | cat; echo again=${PIPESTATUS[0]}");
    client.wait_for("again=0");
    assert_eq!(client.screen().matches("is safe").count(), 1, "{}", client.screen());
    let holder = lab.find("hup-trace-keep");
    client.enter("exit");
    assert_finishes(&lab, job, holder);
}

#[test]
fn make_a_pipeline_and_sudo_outlive_their_tmux_pane() {
    for line in ["make -s", "sh job.sh | cat | cat", "sudo sh job.sh"] {
        let lab = Lab::new();
        lab.write("job.sh", format!("./{JOB}; {OUTPUT}"));
        lab.write("Makefile", "all:\n\tsh job.sh\n");
        tmux(&lab, shell_with_sudo(&lab), line);
        let job = lab.find("job");
        let holder = keep_safe(&lab, job);
        lab.run(&format!("{TMUX} kill-pane")).exits(0);
        assert_finishes(&lab, job, holder);
    }
}

#[test]
fn a_job_outlives_screen() {
    let lab = Lab::new();
    let screen = "SCREENDIR=$PWD/sockets screen -c /dev/null -S test";
    lab.run(&format!("mkdir -m 700 sockets; {screen} -dm bash --norc -i")).exits(0);
    wait_until("screen listens", || lab.run(&format!("{screen} -p 0 -X stuff '{JOB}; {OUTPUT}\\n'")).code == Some(0));
    let job = lab.find("job");
    let holder = keep_safe(&lab, job);
    let device = fs::read_link(format!("/proc/{job}/fd/0")).unwrap();
    lab.run(&format!("{screen} -X quit")).exits(0);
    // screen opens the terminal to everyone as it lets go.
    wait_until_it_alone_holds(holder);
    wait_until("the terminal is private", || fs::metadata(&device).unwrap().mode() & 0o777 == 0o600);
    assert_finishes(&lab, job, holder);
}

#[test]
fn zsh_needs_a_disown_to_spare_a_job_on_exit() {
    let lab = Lab::new();
    tmux(&lab, "zsh -f", &format!("sh -c '{JOB}; {OUTPUT}' &"));
    let job = lab.find("job");
    let trace = lab.run("hup-trace keep job --log log --json").exits(1).trace();
    trace.one(json!({ "type": "kept", "risks": [{ "kind": "hangup" }] }));
    type_into_tmux(&lab, &format!("{}; exit", only_remedy(&trace)));
    assert_finishes(&lab, job, lab.find("hup-trace-keep"));
}

#[test]
fn under_xterm_it_says_what_else_to_type_and_that_works() {
    let lab = Lab::new();
    lab.start("Xvfb -displayfd 3 -nolisten tcp -nolisten unix -nolock 3> display 2> /dev/null");
    wait_until("Xvfb listens", || lab.read("display").contains('\n'));
    let display = lab.read("display").trim().to_owned();
    // What the shell reads from the FIFO, it runs as if it were typed.
    let rc = format!("set -m; echo $WINDOWID > window; sh -c '{JOB}; {OUTPUT}' &\neval \"$(cat typed)\"; : > obeyed");
    lab.write("rc", "PROMPT_COMMAND='unset PROMPT_COMMAND; . ./steps'");
    lab.write("steps", rc);
    lab.run("mkfifo typed").exits(0);
    lab.start(&format!("xterm -display :{display} -ut -e bash --rcfile rc -i"));
    let job = lab.find("job");
    let trace = lab.run(&format!("hup-trace keep {job} --log log --json")).exits(1).trace();
    lab.write("typed", only_remedy(&trace));
    wait_until("the shell has obeyed", || lab.path("obeyed").exists());
    // bash misses a SIGHUP that comes just before it waits for a key, and xterm then waits for bash.
    let session = job.stat().unwrap().session;
    let shell = Process::descendants().into_iter().find(|process| process.pid == session).unwrap();
    wait_until("the shell is at its prompt", || shell.is_at_rest());
    press_close_button(&display, lab.read("window").trim().parse().unwrap());
    assert_finishes(&lab, job, lab.find("hup-trace-keep"));
}

/// Sends the message that a window manager would.
fn press_close_button(display: &str, window: u32) {
    use std::os::{linux::net::SocketAddrExt, unix::net};
    let address = net::SocketAddr::from_abstract_name(format!("/tmp/.X11-unix/X{display}")).unwrap();
    let (stream, _) = DefaultStream::from_unix_stream(net::UnixStream::connect_addr(&address).unwrap()).unwrap();
    let server = RustConnection::connect_to_stream(stream, 0).unwrap();
    let atom = |name: &str| server.intern_atom(false, name.as_bytes()).unwrap().reply().unwrap().atom;
    let message = ClientMessageEvent::new(32, window, atom("WM_PROTOCOLS"), [atom("WM_DELETE_WINDOW"), 0, 0, 0, 0]);
    server.send_event(false, window, EventMask::NO_EVENT, message).unwrap().check().unwrap();
}

#[test]
fn a_plain_pty_is_not_read_until_its_owner_has_gone() {
    let lab = Lab::new();
    lab.write("job.sh", format!("trap '' HUP; fixture as=first cue exit; seq -f early%g 500; {JOB}; {OUTPUT}"));
    let mut terminal = Terminal::bash(&lab, "bash job.sh &");
    let first = lab.find("first");
    let holder = keep_safe(&lab, first);
    first.cue();
    let job = lab.find("job");
    terminal.wait_for(&(1..=500).map(|number| format!("early{number}")).collect::<Vec<_>>().join(" "));
    assert!(!lab.read("log").contains("early"));
    terminal.close();
    assert_finishes(&lab, job, holder);
}

#[test]
fn an_unknown_owner_is_not_trusted_and_killing_the_holder_is_a_plain_hangup() {
    let lab = Lab::new();
    let terminal = Terminal::bash(&lab, "fixture as=job");
    let job = lab.find("job");
    lab.run("hup-trace keep job").exits(1).prints("may send SIGHUP itself").prints("Ctrl-Z").prints("bg '%?fixture'");
    assert!(lab.path(&format!("hup-trace-job-{job}.log")).exists());
    let holder = lab.find("hup-trace-keep");
    let guard = lab.find("hup-trace-guard");
    holder.signal(SIGKILL);
    holder.wait_for_death();
    guard.wait_for_death();
    assert!(job.is_alive());
    terminal.close();
    job.wait_for_death();
}

#[test]
fn the_holder_is_the_users_has_no_privilege_and_sleeps() {
    let lab = Lab::new();
    let _roots = Terminal::bash(&lab, "fixture as=roots");
    let roots = lab.find("roots");
    lab.run(&format!("{AS_NOBODY} hup-trace keep {roots}")).exits(2).tells("another user's terminal");
    lab.run(&format!("{NOBODY} hup-trace keep {roots}"))
        .exits(1)
        .prints("Use sudo")
        .prints("nobody ALL=(root) NOPASSWD: NOSETENV: /")
        .prints("bg; disown");

    let terminal = Terminal::shell(&lab, &format!("{NOBODY} bash --norc -i"), "fixture ignore=HUP as=job drain");
    let job = lab.find("job");
    lab.write("private", "root's");
    lab.run("mkfifo -m 666 fifo; echo mine > shared; chmod 666 shared").exits(0);
    for log in ["private", "shared", "fifo", "tmp", "no/such/folder"] {
        lab.run(&format!("{AS_NOBODY} hup-trace keep {job} --log {log}")).exits(2).tells("cannot use the log");
    }
    assert_eq!([lab.read("private"), lab.read("shared")], ["root's", "mine\n"]);

    lab.run(&format!("{AS_NOBODY} hup-trace keep {job} --log log")).exits(0).prints("waiting for input");
    let holder = lab.find("hup-trace-keep");
    let status = holder.status();
    assert_eq!([status.ruid, status.euid, status.suid, status.rgid, status.egid, status.sgid], [65534; 6]);
    assert_eq!([status.capprm, status.capeff, status.capbnd.unwrap()], [0; 3]);
    let guard = lab.find("hup-trace-guard").status();
    // CAP_CHOWN and CAP_FOWNER.
    assert_eq!((guard.euid, guard.suid, guard.capprm), (65534, 65534, 0b1001));
    // The kernel gives the files of a process that cannot be traced to root.
    assert_eq!(fs::metadata(format!("/proc/{holder}/mem")).unwrap().uid(), 0);
    let log = fs::metadata(lab.path("log")).unwrap();
    assert_eq!([log.uid(), log.mode() & 0o777], [65534, 0o600]);

    terminal.close();
    wait_until("it has copied the echo that nobody read", || lab.read("log").contains("drain") && holder.is_at_rest());
    let wakings = holder.status().voluntary_ctxt_switches;
    let why = format!("hup-trace why {job} --from tmp");
    lab.run(&why)
        .exits(0)
        .prints(&format!("hup-trace-keep[{holder}] holds"))
        .prints("Now that")
        .prints("waiting for input");
    lab.run(&format!("{NOBODY} {why}")).exits(0).prints("it is kept");
    lab.run(&format!("{NOBODY} hup-trace keep --list")).exits(0).prints("is waiting for input");
    assert_eq!(holder.status().voluntary_ctxt_switches, wakings);
}

#[test]
fn nothing_is_held_that_need_not_be() {
    let lab = Lab::new();
    let mut terminal = Terminal::bash(&lab, "hup-trace keep; echo status=$?");
    terminal.wait_for("status=2");
    terminal.wait_for("no job to keep");
    terminal.enter("nohup fixture as=job </dev/null &>/dev/null &");
    for job in [lab.find("job"), lab.fixture("")] {
        let trace = lab.run(&format!("hup-trace keep {job} --json")).exits(0).trace();
        trace.one(json!({ "type": "kept", "process": job, "holder": null, "log": null, "risks": [] }));
    }
    lab.run("hup-trace keep").exits(2).tells("not typed in a terminal");
    lab.run("hup-trace keep no-such-job").exits(2).tells("no living process");
    let _second = Terminal::bash(&lab, "fixture as=job & fixture as=after");
    lab.find("after");
    wait_until("there are two", || says(&lab.run("hup-trace keep job --log /no/log").stderr, "more than one terminal"));
}

#[test]
fn inspect_and_why_offer_it_until_the_job_is_kept() {
    let lab = Lab::new();
    tmux(&lab, "bash --norc -i", JOB);
    let job = lab.find("job");
    let questions = [format!("hup-trace inspect {job}"), format!("hup-trace why {job} --from tmp")];
    for question in &questions {
        lab.run(question).exits(0).prints(&format!("sudo hup-trace keep {job}"));
    }
    keep_safe(&lab, job);
    for question in &questions {
        lab.run(question).exits(0).omits("sudo hup-trace keep");
    }
    let forecast = lab.run(&format!("hup-trace inspect {job} --json")).trace();
    forecast.one(json!({ "process": job, "forecast": "survives", "risks": [] }));
}
