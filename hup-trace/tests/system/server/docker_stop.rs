//! Status 137 from `docker stop`, its remedies, and hup-trace in a container, as docs/containers.md tells them.

use super::*;

const IMAGE: &str = "shop";
const MANUAL: &str = include_str!("../../../../docs/containers.md");
const WORKER: &str = "#!/bin/sh\ntrap 'exit 0' TERM\necho $$\nsleep $1 &\nwait\n";

/// Removes every container when it is dropped.
struct Docker<'a>(&'a Server);

impl<'a> Docker<'a> {
    /// The image has BusyBox, `worker`, and the libraries of an unoptimised hup-trace. The static one needs none.
    fn start(server: &'a Server) -> Self {
        server.write("worker", WORKER);
        let script = format!(
            "docker images -q {IMAGE} | grep . && exit
            set -e; mkdir -p image/bin; install /bin/busybox worker image/bin
            for name in sh sleep; do ln -s busybox image/bin/$name; done
            for library in $(ldd /usr/bin/hup-trace | grep -o '/[^ ]*'); do cp -L --parents $library image; done
            tar -cC image . | docker import - {IMAGE}"
        );
        server.run(&script).exits(0);
        Self(server)
    }

    /// Starts these side by side. Each has a name, options and a command.
    fn run(&self, containers: [(&str, &str, &str); 2]) {
        let line = |(name, options, command)| {
            format!("docker run -d --network=none --name={name} {options} {IMAGE} {command}")
        };
        let [first, second] = containers.map(line);
        self.0.run(&format!("{first} & {second} && wait $!")).exits(0);
    }

    /// Stops them from a script. Returns that script, and their statuses.
    fn stop(&self, seconds: u32, names: &str) -> (Process, String) {
        let statuses = self.0.fresh_name("statuses");
        let inspect = "docker inspect -f '{{.State.ExitCode}}'";
        self.0.write("release.sh", format!("docker stop -t {seconds} {names}\n{inspect} {names} > {statuses}\nexit\n"));
        let script = self.0.start("sh release.sh");
        assert!((0..6).any(|_| poll(|| (!script.is_alive()).then_some(())).is_some()), "docker stop did not return");
        (script, self.0.read(&statuses).trim().replace('\n', " "))
    }
}

impl Drop for Docker<'_> {
    fn drop(&mut self) {
        self.0.run("docker rm -f $(docker ps -aq)");
    }
}

#[track_caller]
fn remedy_that_starts(answer: &Value, start: &str) -> String {
    let mut commands = answer["remedies"].as_array().unwrap().iter().filter_map(|remedy| remedy["command"].as_str());
    commands.find(|it| it.starts_with(start)).unwrap_or_else(|| panic!("no remedy `{start}…` in {answer}")).into()
}

#[test]
#[ignore = "runs in the server guest"]
fn a_stop_that_pid_1_discards_is_told_whole_and_each_remedy_mends_it() {
    let server = Server::new();
    let docker = Docker::start(&server);
    server.write("start.sh", "worker 611\necho done\n");
    let mount = format!("-v {}:/start.sh", server.path("start.sh").display());
    docker.run([("wrapped", &mount, "sh /start.sh"), ("bare", "", "sleep 612")]);
    let (child, bare) = (server.started("sleep 611"), server.started("sleep 612"));
    let (worker, script) = (json!({ "pid": child.stat().unwrap().ppid }), server.started("sh /start.sh"));
    let logged_pid = server.run("docker logs wrapped").exits(0).stdout;
    let (release, statuses) = docker.stop(1, "wrapped bare");
    assert_eq!(statuses, "137 137");

    let dead = json!({ "type": "answer", "state": "dead", "signal": "SIGKILL", "process": worker });
    let inside = server.until(&format!("why {} --cgroup wrapped", logged_pid.trim()), dead.clone());
    let of_worker = inside.one(json!({ "type": "answer" }));
    assert_eq!(of_worker["process"]["container_name"], "wrapped");
    let of_bare = server.why(bare, json!({ "state": "dead", "signal": "SIGKILL" }));
    let discarded = json!({ "type": "event", "signal": "SIGTERM", "outcome": "discarded" });
    let log = server.until("log --cgroup wrapped", discarded.clone());
    assert_eq!(log.first(discarded)["target"]["pid"], script.pid);
    log.none(json!({ "target": bare }));

    server.write("start.sh", remedy_that_starts(of_worker, "exec ") + "\n");
    let init = remedy_that_starts(&of_bare, "docker run ").replace("docker run ", "");
    docker.run([("with-exec", &mount, "sh /start.sh"), ("with-init", &init, "sleep 613")]);
    server.started("sleep 611");
    server.started("sleep 613");
    assert_eq!(docker.stop(60, "with-exec with-init").1, "0 143");

    for (answer, init) in [(of_worker, script), (&of_bare, bare)] {
        let both = ["steps", "events"].iter().flat_map(|key| answer[key].as_array().unwrap().clone());
        let told = Trace(both.collect());
        let request = told.first(json!({ "signal": "SIGTERM", "outcome": "discarded", "target": init }));
        let force = told.first(json!({ "kind": "signal", "signal": "SIGKILL", "target": init }));
        assert!(request["when"].as_str() < force["when"].as_str(), "{answer}");
        for part in [request, force, answer] {
            assert_eq!(part["instigator"]["pid"], release.pid, "{answer}");
        }
        assert!(!answer["remedies"].to_string().contains("setsid"), "{answer}");
    }
}

#[test]
#[ignore = "runs in the server guest"]
fn from_a_container_with_the_manuals_flags_it_explains_a_death_in_another() {
    let server = Server::new();
    let docker = Docker::start(&server);
    let line = MANUAL.split_once("docker run -d --name hup-trace ").unwrap().1.split_once("\n```").unwrap().0;
    let (flags, command) = line.split_once(" busybox ").unwrap();
    docker.run([("hup-trace", flags, command.lines().next().unwrap()), ("web", "", "sleep 614")]);
    let web = server.started("sleep 614");
    let logs = || server.run("docker logs hup-trace 2>&1").stdout;
    let has_header = || logs().contains(r#""type":"header""#).then_some(());
    assert!((0..3).any(|_| poll(has_header).is_some()), "{}", logs());

    server.write("sweep.sh", format!("kill -KILL {web}\nexit\n"));
    let sweep = server.start("sh sweep.sh");
    web.wait_for_death();
    let question = command.lines().nth(1).unwrap();
    let ask = || server.run(&format!("{question} --json"));
    let answer = poll(|| Some(ask()).filter(|ran| ran.code == Some(0) && ran.stdout.contains(r#""state":"dead""#)));
    let process = json!({ "pid": web.pid, "ns_pid": 1, "container_name": "web" });
    let killed = json!({ "process": process, "cause": "kill", "instigator": sweep });
    answer.unwrap_or_else(ask).exits(0).trace().one(killed);
}
