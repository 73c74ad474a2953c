//! One step further than the signal: a wait on a pipe, an ssh connection with no pty, and remedies that can help.

use super::*;

/// Prints each result of a pool's, slowly enough to be looked at in between.
const POOL: &str = "import multiprocessing, time
def work(n):
    time.sleep(0.01)
    return n
with multiprocessing.Pool(2) as pool:
    open('started', 'w').write('yes')
    for n in pool.imap(work, range(100000)):
        if n % 200 == 199:
            print(n, flush=True)
";

const EVENT_LOOP: &str = "\
import select, subprocess
start = subprocess.Popen('setsid -f fixture as=looped', shell=True, stdout=subprocess.PIPE)
start.wait()
events = select.epoll()
events.register(start.stdout)
events.poll()
";

/// The first screen, which is also shown to whoever runs the test with `--nocapture`.
fn first_screen(lab: &Lab, question: &str) -> String {
    let text = lab.run(&format!("hup-trace why {question}")).exits(0).stdout;
    println!("{text}");
    text
}

fn started_pool(lab: &Lab) -> Process {
    wait_until("the pool has started", || lab.path("started").exists());
    let all = Process::descendants().into_iter();
    all.filter(|it| it.stat().is_some_and(|stat| stat.comm == "python3")).min_by_key(|it| it.pid).unwrap()
}

#[test]
fn ssh_and_a_substitution_wait_for_the_daemon_that_keeps_their_output() {
    let lab = Lab::new();
    let ssh = sshd(&lab, "");
    let from = nothing_recorded(&lab);
    let client = lab.start(&format!("{ssh} 'setsid -f fixture as=remote'"));
    let script = lab.start("bash -c 'x=$(setsid -f fixture as=local); :'");
    lab.write("loop.py", EVENT_LOOP);
    let _event_loop = lab.start("python3 loop.py");
    let patient = lab.start("bash -c 'x=$(fixture as=working); :'");
    let [remote, local, looped, working] = ["remote", "local", "looped", "working"].map(|name| lab.find(name));
    for (asked, phrase) in
        [(remote, "and sshd["), (local, "and bash["), (looped, "and loop.py["), (script, "is waiting on pipe ")]
    {
        let summary = || ask(&lab, asked, json!({ "state": "running" }))["summary"].to_string();
        wait_until("the wait is told", || summary().contains(phrase));
        assert!(says(&first_screen(&lab, &format!("{asked} {from}")), "with `>>"));
    }
    for control in [patient, working] {
        assert!(!first_screen(&lab, &format!("{control} {from}")).contains("waiting on"));
    }

    let line = remedy(&ask(&lab, remote, json!({ "state": "running" })), "release");
    lab.run(&format!("{ssh} 'setsid -f fixture {line}'")).exits(0);
    assert!(client.is_alive());
}

#[test]
fn a_job_that_dies_with_an_ssh_connection_without_a_pty_is_in_the_overview() {
    let lab = Lab::new();
    lab.write("pool.py", POOL);
    let ssh = sshd(&lab, "");
    let watcher = Watcher::start(&lab, "--lean");
    let client = lab.start(&format!("{ssh} python3 pool.py"));
    let job = started_pool(&lab);
    client.signal(SIGKILL);
    job.wait_for_death();
    let pattern = json!({ "cause": "broken-pipe", "detail": { "kind": "connection-ended" } });
    assert!(remedy(&ask_recorded(&lab, &watcher, job, pattern), "keep").contains("setsid -f"));
    watcher.stop();
    let from = format!("--from {}", watcher.recording);
    assert!(says(
        &first_screen(&lab, &from),
        &format!("[{job}] died of a broken pipe, because the ssh connection ended")
    ));
}

#[test]
fn a_pool_dies_of_a_dead_terminal_though_its_threads_go_on() {
    let lab = Lab::new();
    lab.write("pool.py", POOL);
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::bash(&lab, "python3 pool.py & disown");
    let job = started_pool(&lab);
    terminal.close();
    job.wait_for_death();
    let answer = ask_recorded(&lab, &watcher, job, json!({ "cause": "dead-terminal" }));
    assert!(remedy(&answer, "keep").contains("setsid -f"));
    first_screen(&lab, &format!("{job} --from {}", watcher.recording));
}

#[test]
fn a_shell_that_kills_its_job_as_it_exits_is_told_from_a_typed_kill() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "--history history");
    for shell in ["bash --norc -i", "dash -i"] {
        let jobs = "fixture as=typed & fixture as=parted & trap \"kill -9 $!\" EXIT";
        let mut terminal = Terminal::shell(&lab, shell, jobs);
        let [typed, parted] = ["typed", "parted"].map(|name| lab.find(name));
        terminal.enter(&format!("kill -9 {typed}"));
        typed.wait_for_death();
        terminal.enter("exit");
        let line = |job: Process| watcher.expect(json!({ "type": "exit", "process": job }))["remedies"].to_string();
        assert!(line(parted).contains("setsid -f") && line(typed) == "[]", "{shell}");
    }
    watcher.stop();
    let text = first_screen(&lab, "parted --from history");
    assert!(says(&text, "as that exited") && text.contains("setsid -f"));
    assert!(!first_screen(&lab, "typed --from history").contains("setsid"));
}

#[test]
fn a_program_that_used_its_terminal_is_given_tmux_and_that_keeps_it() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    let terminal = Terminal::bash(&lab, "fixture as=batch & busybox vi notes");
    let [batch, editor] = ["batch", "busybox"].map(|name| lab.find(name));
    let is_read = |fact: &str| fact.contains(&format!("\"pid\":{editor},")) && fact.contains("\"launch\"");
    wait_until("the editor has been looked at", || lab.read(&watcher.recording).lines().any(is_read));
    terminal.close();
    let line = |process| remedy(&watcher.expect(json!({ "type": "exit", "process": process })), "keep");
    assert!(line(batch).contains("setsid -f"));
    let line = line(editor);
    assert!(line.contains("tmux new-session"), "{line}");
    watcher.stop();
    first_screen(&lab, &format!("{editor} --from {}", watcher.recording));

    let terminal = Terminal::bash(&lab, &line.replace("tmux ", "tmux -S socket -f /dev/null "));
    let (again, shell) = (lab.find("busybox"), terminal.leader());
    terminal.close();
    shell.wait_for_death();
    assert!(again.is_alive());
}

#[test]
fn the_script_that_interrupts_a_tmux_server_is_named() {
    let lab = Lab::new();
    let watcher = Watcher::start(&lab, "");
    lab.run("SHELL=/bin/sh tmux -S socket -f /dev/null new -d 'exec fixture as=job'").exits(0);
    let job = lab.find("job");
    lab.write("tidy.sh", format!("kill -INT {}\n", job.stat().unwrap().ppid));
    lab.run("sh tidy.sh").exits(0);
    let answer = ask_recorded(&lab, &watcher, job, json!({ "cause": "hangup" }));
    assert!(answer["summary"].to_string().contains("SIGINT from tidy.sh["), "{answer:#}");
    assert!(!first_screen(&lab, &format!("{job} --from {}", watcher.recording)).contains("pane was killed"));
}
