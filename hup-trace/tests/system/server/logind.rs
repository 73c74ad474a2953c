//! logind ends a session's processes, whether or not a hangup can reach them.

use super::*;

const SETTINGS: &str = "/run/systemd/logind.conf.d/test.conf";
const KILLING: &str = "KillUserProcesses=yes";

/// logind runs with these until they are dropped.
struct Settings<'a>(&'a Server);

impl<'a> Settings<'a> {
    fn apply(server: &'a Server, lines: &str) -> Self {
        write_settings(lines);
        server.run("systemctl reset-failed; systemctl restart systemd-logind").exits(0);
        Self(server)
    }
}

impl Drop for Settings<'_> {
    fn drop(&mut self) {
        self.0.run(&format!("rm {SETTINGS}; systemctl reset-failed; systemctl restart systemd-logind"));
    }
}

/// With no delay, a user's manager that does not linger goes with the last session.
fn write_settings(lines: &str) {
    fs::create_dir_all(SETTINGS.rsplit_once('/').unwrap().0).unwrap();
    fs::write(SETTINGS, format!("[Login]\nUserStopDelaySec=0\n{lines}\n")).unwrap();
}

fn log_in_with_job(server: &Server) -> (Login, Process) {
    let mut login = server.log_in();
    login.terminal.enter("setsid -f fixture as=job < /dev/null &> /dev/null");
    (login, server.started("job"))
}

/// Returns the answer.
#[track_caller]
fn assert_cleaned_up_in_one_story(server: &Server, login: &Login, job: Process) -> Value {
    let answer = server.why(job, json!({ "state": "dead", "cause": "session-cleanup", "actor": { "pid": 1 } }));
    let trace = server.stories(job, json!({ "type": "episode", "sessions": [{ "sid": login.shell.pid }] }));
    let story = &trace.one(json!({ "type": "episode" }))["id"];
    trace.one(json!({ "type": "exit", "process": job, "cause": "session-cleanup", "episode": story }));
    trace.none(json!({ "type": "survivor", "process": job, "risks": null }));
    server.why_names(job, &[&format!("session {}", login.session)]);
    answer
}

#[test]
#[ignore = "runs in the server guest"]
fn a_logout_kills_even_a_detached_job_and_the_remedy_keeps_it() {
    let server = Server::new();
    let _settings = Settings::apply(&server, KILLING);
    let (mut login, job) = log_in_with_job(&server);
    login.log_out();
    job.wait_for_death();
    let answer = assert_cleaned_up_in_one_story(&server, &login, job);
    server.why_names(job, &["KillUserProcesses"]);

    let mut login = server.log_in();
    login.terminal.enter(remedy(&answer, "keep"));
    let kept = server.started("job");
    login.log_out();
    let scope = format!("systemctl -q is-active session-{}.scope", login.session);
    wait_until("logind has cleaned up", || server.run(&scope).code != Some(0));
    server.run("loginctl show-user -p State tester").prints("State=lingering");
    assert!(kept.is_alive());
}

#[test]
#[ignore = "runs in the server guest"]
fn terminating_a_session_is_one_story() {
    let server = Server::new();
    let (login, job) = log_in_with_job(&server);
    server.run(&format!("loginctl terminate-session {}", login.session)).exits(0);
    job.wait_for_death();
    login.shell.wait_for_death();
    assert_cleaned_up_in_one_story(&server, &login, job);
    let sshd = server.until(&format!("explain {RECORDINGS} --comm sshd"), json!({ "cause": "session-cleanup" }));
    sshd.none(json!({ "kind": "nohup-undone" }));
    // The setting is off, so it is not to blame.
    server
        .run(&format!("hup-trace why {job}"))
        .prints("loginctl[")
        .prints("at the request of")
        .omits("KillUserProcesses");
}

#[test]
#[ignore = "runs in the server guest"]
fn a_session_that_ends_for_a_reason_that_was_not_seen_is_given_none() {
    let server = Server::new();
    let _settings = Settings::apply(&server, KILLING);
    let (login, job) = log_in_with_job(&server);
    let logind = "org.freedesktop.login1 /org/freedesktop/login1 org.freedesktop.login1.Manager";
    server.run(&format!("busctl call {logind} TerminateSession s {}", login.session)).exits(0);
    job.wait_for_death();
    server.why(job, json!({ "cause": "session-cleanup" }));
    server.run(&format!("hup-trace why {job}")).omits("loginctl[").omits("request").omits("KillUserProcesses");
}

/// tmux 3.4 and later move each pane to a scope of the user's manager.
fn wait_for_pane(server: &Server) -> Process {
    let job = server.started("job");
    wait_until("the pane has its scope", || server.read(&format!("/proc/{job}/cgroup")).contains("tmux-spawn"));
    job
}

#[test]
#[ignore = "runs in the server guest"]
fn the_users_manager_takes_a_tmux_pane_with_it_after_the_last_logout() {
    let server = Server::new();
    let _settings = Settings::apply(&server, "");
    let mut login = server.log_in();
    // A desktop's terminals start the server under that manager too.
    login.terminal.enter("systemd-run -q --user --scope tmux new -d 'exec fixture as=job'");
    let job = wait_for_pane(&server);
    let forecast = login.report(&server, &format!("hup-trace inspect {job} --json"));
    login.log_out();
    job.wait_for_death();
    server.why(job, json!({ "state": "dead", "cause": "session-cleanup" }));
    server.why_names(job, &["user@1000.service after the user's last logout", "enable-linger"]);
    forecast.one(json!({ "type": "forecast", "process": job, "risks": [{ "kind": "session-cleanup" }] }));
}

#[test]
#[ignore = "runs in the server guest"]
fn a_tmux_server_that_stays_in_its_session_keeps_the_users_manager_running() {
    let server = Server::new();
    let _settings = Settings::apply(&server, "");
    let mut login = server.log_in();
    login.terminal.enter("tmux new -d 'exec fixture as=job'");
    let job = wait_for_pane(&server);
    let forecast = login.report(&server, &format!("hup-trace inspect {job} --json"));
    login.log_out();
    let state = || server.run("loginctl show-user -p State tester").stdout;
    wait_until("logind has seen the logout", || !state().contains("active") && !state().contains("online"));
    // It answers after it has acted on the logout.
    server.run("systemctl list-jobs; systemctl is-active user@1000.service").exits(0).omits("stop");
    assert!(job.is_alive());
    job.signal(SIGKILL);
    wait_until("the manager stops, once the server has gone too", || {
        server.run("systemctl is-active user@1000.service").stdout.trim() == "inactive"
    });
    forecast.none(json!({ "risks": [{ "kind": "session-cleanup" }] }));
}

#[test]
#[ignore = "runs in the server guest"]
fn a_kill_by_hand_after_a_logout_is_no_cleanup() {
    let server = Server::new();
    let (mut login, job) = log_in_with_job(&server);
    login.log_out();
    job.signal(SIGTERM);
    job.wait_for_death();
    server.why(job, json!({ "state": "dead", "cause": "kill", "actor": { "pid": std::process::id() } }));
}

#[test]
#[ignore = "runs in the server guest"]
fn the_risk_is_foretold_only_where_the_settings_in_force_call_for_it() {
    // The last is written but not in force, since logind has not been restarted.
    for (in_force, written, killed) in [
        (KILLING, None, true),
        ("KillUserProcesses=yes\nKillExcludeUsers=tester", None, false),
        ("", Some(KILLING), false),
    ] {
        let server = Server::new();
        let _settings = Settings::apply(&server, in_force);
        written.inspect(|lines| write_settings(lines));
        let (mut login, job) = log_in_with_job(&server);
        let forecast = login.report(&server, &format!("hup-trace inspect {job} --json"));
        let trial =
            login.report(&server, "sudo hup-trace try --json -- 'setsid -f sleep 600 < /dev/null &> /dev/null'");
        login.log_out();
        if killed {
            job.wait_for_death();
        } else {
            let state = format!("systemctl show -p SubState session-{}.scope", login.session);
            wait_until("logind lets the session be", || server.run(&state).stdout.contains("abandoned"));
            assert!(job.is_alive());
        }

        let risks = json!([{ "kind": "session-cleanup" }]);
        forecast.one(json!({ "type": "forecast", "process": job }));
        forecast.count(killed.into(), json!({ "type": "forecast", "process": job, "risks": risks }));
        trial.one(json!({ "type": "fate", "process": { "comm": "sleep" }, "fate": "survived" }));
        trial.count(killed.into(), json!({ "type": "fate", "process": { "comm": "sleep" }, "risks": risks }));
    }
}
