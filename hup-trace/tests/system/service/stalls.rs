//! One user's home folder and memory hang, as on a dead NFS server, and another user's kill is still answered.

use crate::support::*;

/// It lays the dead file over the top of its stack, where the path of its program is.
const PAGED_OUT: &str = "\
import ctypes, os
libc = ctypes.CDLL(None)
libc.getauxval.restype = libc.mmap.restype = ctypes.c_ulong
AT_EXECFN, PROT_READ, MAP_FIXED_SHARED, PR_SET_NAME = 31, 1, 0x11, 15
page = libc.getauxval(AT_EXECFN) & -4096
assert libc.mmap(ctypes.c_ulong(page), 4096, PROT_READ, MAP_FIXED_SHARED, os.open('dead/file', os.O_RDONLY), 0) == page
libc.prctl(PR_SET_NAME, b'paged-out')
libc.pause()
";

#[test]
fn a_kill_is_answered_while_reads_of_another_users_home_and_memory_hang() {
    let lab = Lab::new();
    let _slice = Cgroup::new("user-65534.slice");
    let container = Cgroup::new(&format!("user-65534.slice/docker-{}.scope", "a".repeat(64)));
    // The outermost slice names the user, and these tests may run in one.
    let path = container.0.to_str().unwrap();
    let uid = path.split('/').find_map(|part| part.strip_prefix("user-")?.strip_suffix(".slice")).unwrap();
    lab.write("dead_mount.py", include_str!("dead_mount.py"));
    lab.write("paged_out.py", PAGED_OUT);
    lab.write("passwd", format!("root:x:0:0::/root:\naway:x:{uid}:{uid}::{}:\n", lab.path("dead").display()));
    let server =
        lab.start("unshare --mount sh -c 'mkdir dead; mount --bind passwd /etc/passwd; exec python3 dead_mount.py'");
    wait_until("it is mounted", || lab.read("mounted") == "yes");
    let inside = format!("nsenter --mount --wd --target {server}");
    // The padding is all that it loses of its stack.
    let _terminal = Terminal::open(&lab, &format!("{inside} {NOBODY} env Z=$(printf %09000d 0) python3 paged_out.py"));
    lab.find("paged-out");

    let errors = "sh -c 'exec \"$@\" 2> errors' -";
    let watcher = Watcher::start_under(&lab, &format!("{inside} {errors}"), "--history history");
    wait_until("it gives up on the memory", || lab.read("errors").contains("slow read of the processes of user"));
    lab.start(&format!("{NOBODY} fixture as=contained"));
    let contained = lab.find("contained");
    container.write("cgroup.procs", contained);
    contained.signal(SIGKILL);
    contained.wait_for_death();
    watcher.expect(json!({ "type": "exit", "process": contained, "cause": "kill" }));
    assert!(lab.read("errors").contains(&format!("slow read of the files of user {uid}")), "{}", lab.read("errors"));

    let job = lab.fixture("");
    job.signal(SIGTERM);
    let ask = || lab.run(&format!("hup-trace why {job} --from history --json"));
    wait_until("the kill is answered", || ask().code == Some(0));
    ask().trace().one(json!({ "type": "answer", "process": job, "cause": "kill" }));

    // Its hung threads outlast it, and must not keep its successor out of the history.
    watcher.process.signal(SIGTERM);
    wait_until("a new one starts", || lab.run("hup-trace watch --history history --duration 0").code == Some(0));
}
