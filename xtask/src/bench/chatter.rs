//! What the unit costs work whose processes signal each other, by the kernel's accounting of CPU time.

use std::{
    fs::{self, Permissions},
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
    thread::{self, sleep},
    time::Duration,
};

use anyhow::Result;
use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};

use super::{
    Bench,
    cost::{Account, account},
    measure,
    tracer::Tracer,
};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

/// The script waits for the server, so that the server's CPU time counts as its own.
const SERVE: &str = r#"
    postgres -D data -k "$PWD" -c listen_addresses= -c fsync=off & server=$!
    until pg_isready -q -h "$PWD"; do kill -0 $server || exit 1; sleep 0.1; done
    pgbench -h "$PWD" "$@" postgres; status=$?
    kill -INT $server; wait; exit $status"#;

fn print_shares(label: &str, used: &Account) {
    let [probe, loader] = [used.probe, used.loader].map(|seconds| seconds / used.work * 100.0);
    println!("{label:>24}: probe {probe:.2}% + loader {loader:.2}% = {:.2}%, of {:.1} s", probe + loader, used.work);
}

pub fn pgbench(bench: &Bench) -> Result<()> {
    let Some(programs) = postgres_programs() else {
        println!("\npgbench was NOT measured: that takes the package postgresql, which starts a service");
        return Ok(());
    };
    let folder = tempfile::tempdir()?;
    fs::set_permissions(&folder, Permissions::from_mode(0o777))?;
    let script = |script: &str, arguments: &[&str]| {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", script, "sh"]).args(arguments).current_dir(&folder).uid(NOBODY).gid(NOBODY);
        shell.env_clear().env("PATH", format!("{}:/usr/bin:/bin", programs.display()));
        shell
    };
    measure(&mut script("initdb --no-sync --auth=peer data", &[]))?;
    measure(&mut script(SERVE, &["--initialize"]))?;
    println!("\nthe unit beside pgbench: CPU, as a share of that of the server and its clients");
    for clients in ["8", "32"] {
        let used =
            account(bench, Tracer::Service, &mut script(SERVE, &["--time=30", "--jobs=2", "--client", clients]))?;
        print_shares(&format!("{clients} clients"), &used);
    }
    Ok(())
}

/// Debian keeps the server's programs off the PATH.
fn postgres_programs() -> Option<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").ok()?.flatten();
    versions.map(|version| version.path().join("bin")).filter(|folder| folder.join("pgbench").exists()).max()
}

pub fn build(bench: &Bench) -> Result<()> {
    const FILES: usize = 400;
    let folder = tempfile::tempdir_in(&bench.scratch)?;
    let mut makefile = String::from("CFLAGS = -O2\nall:");
    for file in 0..FILES {
        let function =
            |number| format!("void f{file}_{number}(int n) {{ while (n--) printf(\"%d\", n * {number}); }}\n");
        let functions: String = (0..20).map(function).collect();
        fs::write(folder.path().join(format!("{file}.c")), format!("#include <stdio.h>\n{functions}"))?;
        makefile += &format!(" {file}.o");
    }
    fs::write(folder.path().join("Makefile"), makefile + "\n")?;
    let jobs = format!("--jobs={}", 2 * thread::available_parallelism()?.get());
    let used = account(bench, Tracer::Service, Command::new("make").arg(&jobs).current_dir(&folder))?;
    println!("\nthe unit beside a build of {FILES} C files: CPU, as a share of the build's");
    print_shares(&format!("make {jobs}"), &used);
    Ok(())
}

pub fn ping_pong(bench: &Bench) -> Result<()> {
    const WATCHED: Duration = Duration::from_secs(60);
    // One in 20 minutes for each of the two, in root's file and in their user's own copy.
    const LINES_A_DAY: f64 = 24.0 * 60.0 / 20.0 * 2.0 * 2.0;
    let used = account(bench, Tracer::Service, Command::new(&bench.fixture).args(["ping-pong=200000", "exit"]))?;
    println!("\nthe unit beside two processes that pass a signal back and forth: CPU, as a share of theirs");
    print_shares("200,000 rounds", &used);

    let running = Tracer::Service.start(bench, &[])?;
    let history = running.folder.path().join("var/lib/hup-trace/all/0.jsonl");
    let mut players = Command::new(&bench.fixture).arg(format!("ping-pong={}", u32::MAX)).process_group(0).spawn()?;
    // By then the history has noted, once, that the two are running.
    sleep(Duration::from_secs(15));
    let before = fs::read(&history)?.len();
    let others = || bytes_below(&running.folder.path().join("var/log")) + bytes_below(running.output.path());
    let others_before = others();
    sleep(WATCHED);
    let added = fs::read_to_string(&history)?.split_off(before);
    let others_added = others() - others_before;
    killpg(Pid::from_raw(players.id() as i32), Signal::SIGKILL)?;
    players.wait()?;

    let lines = added.lines().count();
    println!("in {} s the history grew by {lines} lines and {} bytes", WATCHED.as_secs(), added.len());
    println!("the recording and the report grew by {others_added} bytes");
    let daily = added.len() as f64 / lines as f64 * LINES_A_DAY / 1e6;
    println!("lines of that size make {daily:.2} MB a day, once the pauses between them are at their longest");
    Ok(())
}

fn bytes_below(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| bytes_below(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}
