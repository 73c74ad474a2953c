//! nginx, logrotate and supervisord.

use super::*;

const NGINX: &str = "nginx -p . -c nginx.conf -e stderr";

/// Runs as nobody, and listens on a socket file. Returns its master.
fn nginx(lab: &Lab) -> Process {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path tmp;"));
    let server = format!("server {{ listen unix:{}; }}", lab.path("nginx.sock").display());
    let http = format!("http {{ access_log off; {} {server} }}", folders.concat());
    lab.write("nginx.conf", format!("daemon off; pid nginx.pid; worker_processes 2; events {{}} {http}"));
    let master = lab.start(&format!("{NOBODY} {NGINX}"));
    wait_until("nginx has its workers", || children(master).len() == 2);
    master
}

/// Waits until the workers have been replaced, so that the next SIGHUP cannot merge with this one.
#[track_caller]
fn reload(master: Process, how: impl FnOnce() -> Process) -> Process {
    let old = children(master);
    let reloader = how();
    old.into_iter().for_each(Process::wait_for_death);
    wait_until("nginx has new workers", || children(master).len() == 2);
    reloader
}

fn deploy(lab: &Lab) -> Process {
    run_script(lab, "sh", "deploy.sh", "kill -HUP $(cat nginx.pid)\nexit\n")
}

#[test]
fn each_reload_of_nginx_has_its_script_or_person_for_root_and_for_its_own_user() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    let master = nginx(&lab);
    let python = format!("import subprocess\nsubprocess.run('{NGINX} -s reload'.split(), check=True)\n");
    let steps = format!("su root root\nrotate 1\npostrotate\n{NGINX} -s reload\nendscript");
    let rotation = format!("{} {{\n{steps}\n}}\n", lab.path("site.log").display());
    lab.write("site.log", "a line\n");
    let mut terminal = Terminal::bash(&lab, "true");
    let reloaders = [
        reload(master, || deploy(&lab)),
        reload(master, || run_script(&lab, "python3", "renew.py", &python)),
        reload(master, || run_script(&lab, "logrotate --force --state state", "rotation", &rotation)),
        reload(master, || {
            terminal.enter(&format!("{NGINX} -s reload"));
            terminal.leader()
        }),
    ];
    history.catch_up();

    let hup = json!({ "kind": "signal", "signal": "SIGHUP", "outcome": "handled", "target": master });
    let behind = |trace: Trace| Vec::from_iter(trace.all(hup.clone()).iter().map(|it| it["instigator"]["pid"].clone()));
    let truth = reloaders.map(|reloader| reloader.pid);
    for asker in [history.as_nobody(), history] {
        let log = asker.ask("log nginx");
        log.one(json!({ "target": master, "instigator": { "script": "renew.py" } }));
        assert_eq!(behind(log), truth);
        assert_eq!(behind(told(&asker.why(master))), truth);
        assert_eq!(total(&asker.ask("log nginx --count --signal HUP").all(hup.clone())), 4);
    }
}

#[test]
fn a_reloaded_nginx_leads_its_answer_needs_no_remedy_and_is_found_in_a_past_period() {
    let lab = Lab::new();
    let history = History::keep(&lab).as_nobody();
    let master = nginx(&lab);
    let now = || lab.run("date +%s").stdout.trim().parse::<u64>().unwrap();
    let since = now();
    (0..3).for_each(|_| _ = reload(master, || deploy(&lab)));
    let until = now() + 1;
    wait_until("the period is over", || now() > until);
    History { asker: "", ..history }.catch_up();

    let hup = json!({ "signal": "SIGHUP", "target": master, "instigator": { "script": "deploy.sh" } });
    assert_eq!(history.ask("log nginx --count").one(hup.clone())["count"], 3);
    let period = format!("--since @{since} --until @{until}");
    assert_eq!(total(&history.ask(&format!("log nginx {period}")).all(hup.clone())), 3);
    history.ask(&format!("log nginx --until @{}", since - 1)).none(hup.clone());
    for question in ["why nginx".into(), format!("why nginx {period}")] {
        let reply = history.ask(&question);
        let first = reply.first(json!({ "type": "answer" }));
        assert_eq!((&first["process"]["pid"], &first["state"]), (&json!(master.pid), &json!("running")), "{question}");
        assert_eq!(total(&told(first).all(hup.clone())), 3, "{question}");
        assert!(!history.advises_kill(&question));
    }
}

fn supervisord(lab: &Lab, program: &str) -> Process {
    let socket = lab.path("supervisor.sock");
    let socket = socket.display();
    let settings = format!(
        "[supervisord]\nnodaemon=true\n[unix_http_server]\nfile={socket}\n[supervisorctl]\nserverurl=unix://{socket}\n\
         [rpcinterface:supervisor]\n\
         supervisor.rpcinterface_factory=supervisor.rpcinterface:make_main_rpcinterface\n\
         [program:job]\nstartsecs=0\n{program}\n"
    );
    lab.write("supervisord.conf", settings);
    lab.start(&format!("{NOBODY} supervisord -c supervisord.conf"))
}

#[test]
fn a_job_that_supervisord_had_to_kill_shows_the_sigterm_that_it_handled_first() {
    let lab = Lab::new();
    let history = History::keep(&lab);
    let supervisor = supervisord(&lab, "command=fixture catch=TERM as=stubborn\nstopwaitsecs=1");
    let job = lab.find("stubborn");
    lab.run("supervisorctl -c supervisord.conf stop job").exits(0);
    job.wait_for_death();
    history.catch_up();

    let history = history.as_nobody();
    let answer = history.why(job);
    assert_eq!([&answer["state"], &answer["cause"], &answer["signal"]], ["dead", "kill", "SIGKILL"]);
    assert_eq!(answer["actor"]["pid"], supervisor.pid);
    let request = json!({ "signal": "SIGTERM", "outcome": "handled", "target": job, "actor": supervisor });
    told(&answer).one(request.clone());
    let log = history.ask(&format!("log {job}"));
    let end = log.one(json!({ "kind": "end", "target": job, "signal": "SIGKILL" }));
    assert!(log.one(request)["when"].as_str() < end["when"].as_str());
}

#[test]
fn a_restart_loop_under_supervisord_is_counted() {
    let lab = Lab::new();
    lab.write("flaky.sh", "echo >> runs\n[ $(wc -l < runs) -gt 4 ] && exec fixture as=settled\nsleep 0.1\nexit 1\n");
    let supervisor = supervisord(&lab, "command=sh flaky.sh\nautorestart=true\nautostart=false");
    wait_until("supervisord listens", || lab.path("supervisor.sock").exists());
    // A process that is older than the watcher counts as long-lived.
    let history = History::keep(&lab);
    lab.run("supervisorctl -c supervisord.conf start job");
    lab.find("settled");
    history.catch_up();

    let failure = json!({ "process": { "script": "flaky.sh", "ppid": supervisor.pid }, "state": "dead", "code": 1 });
    let end = json!({ "kind": "end", "target": failure["process"], "code": 1 });
    for asker in [history.as_nobody(), history] {
        assert_eq!(asker.ask("log flaky.sh --count").one(end.clone())["count"], 4);
        assert_eq!(total(&asker.ask("log flaky.sh").all(end.clone())), 4);
        assert_eq!(total(&told(&asker.why(supervisor)).all(json!({ "kind": "child-end", "code": 1 }))), 4);
        for question in ["why flaky.sh", "why --user nobody"] {
            assert_eq!(asker.ask(question).one(failure.clone())["repeats"], 4, "{question}");
        }
    }
}
