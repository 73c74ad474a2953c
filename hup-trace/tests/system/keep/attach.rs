//! `attach` and `keep --list`.

use std::os::unix::fs::{PermissionsExt, chown};

use super::*;

/// A terminal in which `attach` has joined the job's. The script keeps it open afterwards, and shows the status.
fn attach(lab: &Lab, job: Process) -> Terminal {
    let mut terminal = try_to_attach(lab, job);
    terminal.wait_for("Ctrl-] leaves");
    wait_until("the terminal is raw", || terminal.settings() != Terminal::spare().settings());
    terminal
}

fn try_to_attach(lab: &Lab, job: Process) -> Terminal {
    Terminal::open(
        lab,
        &format!("sh -c 'stty rows 30 cols 90; hup-trace attach {job}; echo status=$?; exec sleep 600'"),
    )
}

#[track_caller]
fn assert_is_restored(terminal: &mut Terminal, status: i32) {
    terminal.wait_for(&format!("status={status}"));
    assert_eq!(terminal.settings(), Terminal::spare().settings());
}

#[track_caller]
fn wait_for_state(lab: &Lab, job: Process, state: &str) {
    let listed = json!({ "type": "kept", "process": job, "log": lab.path("log"), "state": state });
    let list = || lab.run("hup-trace keep --list --json").exits(0).trace();
    if poll(|| list().all(listed.clone()).pop().map(drop)).is_none() {
        list().one(listed);
    }
}

#[test]
fn keys_and_the_size_reach_the_job_and_the_list_follows_its_state() {
    let lab = Lab::new();
    let asks =
        "printf job > /proc/$$/comm; fixture as=child cue exit\nwhile read word; do echo $word $(stty size); done";
    lab.write("job.sh", asks);
    let (job, holder) = abandoned(&lab, "sh job.sh", "");
    wait_for_state(&lab, job, "running");
    lab.find("child").cue();
    wait_for_state(&lab, job, "waiting-for-input");

    let mut terminal = attach(&lab, job);
    terminal.wait_for("is waiting for input");
    terminal.press("one\r");
    terminal.wait_for("one 30 90");
    terminal.resize(40, 100);
    terminal.press("two\r");
    terminal.wait_for("two 40 100");
    terminal.press("\x1a");
    wait_for_state(&lab, job, "stopped");
    terminal.press("fg\r");
    wait_for_state(&lab, job, "waiting-for-input");
    terminal.press("three\r\x1dnot for the job\r");
    assert_is_restored(&mut terminal, 0);
    wait_until("the last keys have arrived", || lab.read("log").contains("three 40 100"));

    let mut terminal = attach(&lab, job);
    terminal.wait_for("three 40 100");
    terminal.press("\x04");
    job.wait_for_death();
    terminal.press("exit\r");
    terminal.wait_for("any more");
    assert_is_restored(&mut terminal, 0);
    holder.wait_for_death();
    assert!(!lab.read("log").contains("not for the job"));
}

#[test]
fn one_client_attaches_at_a_time_and_only_once_the_owner_has_gone() {
    let lab = Lab::new();
    tmux(&lab, "bash --norc -i", JOB);
    let job = lab.find("job");
    lab.run(&format!("hup-trace attach {job}")).exits(2).tells("is kept");
    let holder = keep_safe(&lab, job);
    lab.run("hup-trace attach job").exits(2).tells("needs a terminal");
    let mut early = try_to_attach(&lab, job);
    assert_is_restored(&mut early, 1);
    early.wait_for("is still open in its own window");

    lab.run(&format!("{TMUX} kill-server")).exits(0);
    wait_until_it_alone_holds(holder);
    let mut first = attach(&lab, job);
    let client = lab.find("hup-trace");
    let mut second = try_to_attach(&lab, job);
    assert_is_restored(&mut second, 1);
    second.wait_for(&format!("kill {client}"));
    client.signal(SIGTERM);
    assert_is_restored(&mut first, 143);

    let third = attach(&lab, job);
    let client = lab.find("hup-trace");
    third.close();
    client.wait_for_death();
    let mut last = attach(&lab, job);
    assert!(job.is_alive());
    holder.signal(SIGKILL);
    assert_is_restored(&mut last, 1);
}

#[test]
fn a_stalled_client_blocks_neither_the_job_nor_its_own_end() {
    let lab = Lab::new();
    let (job, _) =
        abandoned(&lab, &format!("{JOB}; seq 150000; fixture as=after cue exit; seq 150000; fixture as=last"), "");
    // Nothing reads this terminal until it is asked what it shows.
    let mut terminal = attach(&lab, job);
    let client = lab.find("hup-trace");
    job.cue();
    let after = lab.find("after");
    terminal.wait_for("149999 150000");
    terminal.wait_for("fell behind, and missed");
    after.cue();
    lab.find("last");
    client.signal(SIGTERM);
    wait_until("the client has left", || lab.read("log").contains(&format!("pid {client} has left")));
    assert_is_restored(&mut terminal, 143);
}

#[test]
fn a_full_screen_program_redraws_even_at_the_same_size() {
    let lab = Lab::new();
    let draws = r#"
import curses, pathlib
def main(screen):
    pathlib.Path("/proc/self/comm").write_text("job")
    while screen.getch() == curses.KEY_RESIZE:
        screen.clear()
        screen.addstr("drawn-at-%d-%d" % screen.getmaxyx())
curses.wrapper(main)
"#;
    lab.write("draws.py", draws);
    let (job, _) = abandoned(&lab, "stty rows 30 cols 90; TERM=xterm python3 draws.py", "");
    let mut terminal = attach(&lab, job);
    terminal.wait_for("drawn-at-30-90");
    terminal.press("\x1d");
    assert_is_restored(&mut terminal, 0);
    // The cursor is shown again.
    assert!(terminal.screen().rsplit("drawn-at").next().unwrap().contains("\x1b[?25h"));
}

#[test]
fn a_terminal_that_its_owner_gives_away_is_taken_back() {
    let lab = Lab::new();
    let terminal = Terminal::shell(&lab, &format!("{NOBODY} bash --norc -i"), "fixture ignore=HUP as=job");
    let device = format!("/dev/{}", terminal.name);
    chown(&device, Some(65534), None).unwrap();
    lab.run(&format!("hup-trace keep {} --log log", lab.find("job"))).exits(0);
    // This is what dropbear does as it lets go.
    chown(&device, Some(0), Some(0)).unwrap();
    fs::set_permissions(&device, fs::Permissions::from_mode(0o666)).unwrap();
    let is_private = |file: fs::Metadata| (file.uid(), file.mode() & 0o777) == (65534, 0o600);
    wait_until("it is the user's alone", || is_private(fs::metadata(&device).unwrap()));
}

#[test]
fn a_user_keeps_and_attaches_their_own_tmux_pane_without_root() {
    let lab = Lab::new();
    let tmux = format!("{NOBODY} {TMUX}");
    lab.run(&format!("SHELL=/bin/sh {tmux} new -d 'exec fixture as=job drain exit'")).exits(0);
    let job = lab.find("job");
    let kept = lab.run(&format!("{NOBODY} hup-trace keep {job} --log log"));
    if fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").is_ok_and(|scope| scope.trim() != "0") {
        kept.exits(1).tells("An administrator can allow");
        return;
    }
    kept.exits(0);
    let holder = lab.find("hup-trace-keep");
    let socket = fs::read_to_string(format!("/proc/{holder}/cmdline")).unwrap().split('\0').nth(4).unwrap().to_owned();
    lab.run(&format!("{tmux} kill-server")).exits(0);
    wait_until_it_alone_holds(holder);
    let mut terminal = Terminal::open(&lab, &format!("{NOBODY} hup-trace attach"));
    terminal.wait_for("Ctrl-] leaves");
    wait_until("the terminal is raw", || terminal.settings() != Terminal::spare().settings());
    terminal.press("\x03");
    holder.wait_for_death();
    assert!(socket.starts_with("/tmp/") && !fs::exists(socket).unwrap());
}

#[test]
fn a_background_job_that_asks_is_answered_after_fg_or_directly_once_its_shell_has_exited() {
    for (last_line, state, hint, keys) in
        [("", "stopped", "type `fg`", "fg\ny\n"), ("exit", "waiting-for-input", "reach no job", "y\r")]
    {
        let lab = Lab::new();
        lab.write("job.sh", format!("{JOB}; printf 'sure? '; read word; echo got-$word"));
        let (cued, _) = abandoned(&lab, "sh job.sh &", "");
        let job = Process::descendants().into_iter().find(|it| it.pid == cued.stat().unwrap().ppid).unwrap();
        if !last_line.is_empty() {
            let mut earlier = attach(&lab, job);
            earlier.press(&format!("{last_line}\r\x1d"));
            earlier.wait_for("status=0");
            wait_until("the shell has exited", || job.stat().unwrap().tty_nr == 0);
        }
        cued.cue();
        wait_for_state(&lab, job, state);
        let mut terminal = attach(&lab, job);
        terminal.wait_for(hint);
        terminal.wait_for("sure?");
        // At its prompt, the shell would otherwise draw over the question.
        wait_until("the question is on a line of its own", || {
            !last_line.is_empty() || terminal.screen().contains("sure? \r\n")
        });
        terminal.press(keys);
        terminal.wait_for("got-y");
    }
}
