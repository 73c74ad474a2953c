//! RHEL 8's kernel has neither pidfd_open nor pidfd_getfd. A seccomp filter stands in for it.

use std::thread;

use crate::support::*;

/// For this thread, and all that it starts.
fn lose_pidfds() {
    let step = |code: u32, k, skip_if| libc::sock_filter { code: code as u16, jt: skip_if, jf: 0, k };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ, libc::SYS_pidfd_open as u32, 2),
        step(libc::BPF_JMP | libc::BPF_JEQ, libc::SYS_pidfd_getfd as u32, 1),
        step(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
        step(libc::BPF_RET, libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32, 0),
    ];
    let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the filter and its steps outlive the first call, which copies them. The second takes no pointer.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER as libc::c_ulong, &filter), 0);
        assert_eq!(libc::syscall(libc::SYS_pidfd_open, 1, 0), -1);
    }
}

fn without_pidfds<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let confined = || {
        lose_pidfds();
        work()
    };
    thread::scope(|scope| scope.spawn(confined).join().unwrap())
}

#[test]
fn watch_and_why_need_no_pidfd() {
    let lab = Lab::new();
    let watcher = without_pidfds(|| Watcher::start(&lab, "--history history --fold --lean"));
    let why = |job| without_pidfds(|| lab.run(&format!("hup-trace why {job} --json"))).exits(0).trace();
    // Only for an open /dev/tty would it use a pidfd.
    let terminal = Terminal::bash(&lab, "nohup fixture open=/dev/tty as=lives &> /dev/null & fixture as=dies");
    let (leader, lives, dies) = (terminal.leader(), lab.find("lives"), lab.find("dies"));
    why(lives).one(json!({ "type": "answer", "process": lives, "state": "running" }));
    terminal.close();
    watcher.until_closed(leader).one(survivor(lives, "ignored"));
    why_from_history(&lab, dies).one(json!({ "type": "answer", "process": dies, "cause": "hangup" }));
}

fn why_from_history(lab: &Lab, job: Process) -> Trace {
    without_pidfds(|| lab.run(&format!("hup-trace why {job} --from history --json"))).exits(0).trace()
}
