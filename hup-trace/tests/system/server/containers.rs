//! Docker, whose containers have ptys and an init of their own.

use super::*;

const RUN: &str = "docker run --network=none";
const IMAGE: &str = "busybox";

/// Removes every container when it is dropped.
struct Docker<'a>(&'a Server);

impl<'a> Docker<'a> {
    fn start(server: &'a Server) -> Self {
        let links = "for name in sh sleep; do ln -s busybox image/bin/$name; done";
        let image = format!("mkdir -p image/bin && cp /bin/busybox image/bin && {links} && tar -cC image .");
        server.run(&format!("docker images -q {IMAGE} | grep . || ({image}) | docker import - {IMAGE}")).exits(0);
        Self(server)
    }

    /// Returns the container's id.
    fn run_detached(&self, options: &str, command: &str) -> String {
        self.0.run(&format!("{RUN} -d {options} {IMAGE} {command}")).exits(0).stdout.trim().into()
    }
}

impl Drop for Docker<'_> {
    fn drop(&mut self) {
        self.0.run("docker rm -f $(docker ps -aq)");
    }
}

#[test]
#[ignore = "runs in the server guest"]
fn what_a_killed_docker_exec_leaves_is_held_by_the_shim_and_the_remedy_ends_it() {
    let server = Server::new();
    let docker = Docker::start(&server);
    docker.run_detached("--name=web", "sleep 600");
    let client = Terminal::open(&server, "docker exec -it web sleep 601");
    let job = server.started("sleep 601");
    client.leader().signal(SIGKILL);
    client.leader().wait_for_death();

    let shim = json!({ "comm": "containerd-shim" });
    let session = json!({ "type": "session", "leader": job, "master_holders": [shim] });
    server.run(&format!("hup-trace inspect {job} --json")).exits(0).trace().one(session);
    let answer = server.why(job, json!({ "state": "running", "cause": "terminal-alive", "actor": shim }));
    server.why_names(job, &["containerd-shim"]);
    server.run(remedy(&answer, "end")).exits(0);
    job.wait_for_death();
}

#[test]
#[ignore = "runs in the server guest"]
fn a_hangup_that_a_containers_init_discards_leads_back_to_the_clients_terminal() {
    let server = Server::new();
    let _docker = Docker::start(&server);
    let terminal = Terminal::open(&server, &format!("{RUN} -it {IMAGE} sleep 602"));
    let (client, init) = (terminal.leader(), server.started("sleep 602"));
    let watcher = Watcher::start(&server, "");
    terminal.close();
    let discarded = hup_to(init, json!({ "outcome": "discarded" }));
    watcher.expect(discarded.clone());
    assert!(init.is_alive());

    let trace = server.stories(init, discarded.clone());
    let root = trace.root_of(trace.one(discarded));
    trace.one(hup_to(client, json!({ "id": root["id"], "cause": "terminal-hangup" })));
}

#[test]
#[ignore = "runs in the server guest"]
fn a_container_that_exits_on_its_clients_hangup_died_of_that_hangup() {
    let server = Server::new();
    let _docker = Docker::start(&server);
    let script = "trap exit HUP; sleep 607 & wait";
    let terminal = Terminal::open(&server, &format!("{RUN} -it {IMAGE} sh -c '{script}'"));
    server.started("sleep 607");
    let (init, name) = (server.started(&format!("sh -c {script}")), terminal.name.clone());
    terminal.close();
    assert!((0..3).any(|_| poll(|| (!init.is_alive()).then_some(())).is_some()));
    server.why(init, json!({ "state": "dead", "cause": "hangup" }));
    server.why_names(init, &["docker", &format!("{name} hung up")]);
}

#[test]
#[ignore = "runs in the server guest"]
fn a_container_is_picked_by_its_name_or_its_id() {
    let server = Server::new();
    let docker = Docker::start(&server);
    let id = docker.run_detached("--name=web", "sh -c 'sleep 603; :'");
    docker.run_detached("--name=other", "sh -c 'sleep 604; :'");
    let (wanted, other) = (server.started("sleep 603"), server.started("sleep 604"));
    let names = ["web", &id[..12], &id];
    let watchers = names.map(|name| Watcher::start(&server, &format!("--cgroup {name}")));
    other.signal(SIGHUP);
    wanted.signal(SIGHUP);
    for (watcher, name) in watchers.iter().zip(names) {
        watcher.expect(hup_to(wanted, json!({})));
        watcher.stop().none(json!({ "target": other }));
        let recorded = server.until(&format!("explain {RECORDINGS} --cgroup {name}"), hup_to(wanted, json!({})));
        recorded.none(json!({ "target": other }));
    }
}

#[test]
#[ignore = "runs in the server guest"]
fn a_terminals_name_means_the_callers_own_and_not_a_containers() {
    let server = Server::new();
    let docker = Docker::start(&server);
    docker.run_detached("-t", "sleep 605");
    let inside = server.started("sleep 605");
    let mut terminal = Terminal::bash(&server, "fixture as=job &");
    docker.run_detached("-t", "sleep 606");
    assert_eq!(terminal.name, "pts/0");
    server.run(&format!("hup-trace inspect {inside} --json")).trace().one(json!({ "type": "session", "tty": "pts/0" }));

    terminal.enter("hup-trace inspect --tty pts/0 --json > report; echo status $?.");
    terminal.wait_for("status 0.");
    let trace = Trace::parse(&server.read("report"));
    trace.one(json!({ "type": "session" }));
    let holders = &trace.one(json!({ "type": "session", "leader": terminal.leader() }))["master_holders"];
    assert_eq!(holders.as_array().unwrap().len(), 1, "{holders}");
    trace.none(json!({ "type": "finding", "kind": "master-leaked" }));
}
