//! What a command line asks for.

use crate::{
    analysis::{
        model::{Addressee::*, Order::*},
        verdicts::orders::parse,
    },
    trace::SECOND,
};

#[test]
fn a_command_line_gives_an_order_only_if_it_ends_something_here_and_now() {
    let web = || vec![SystemUnit("web".into())];
    for (line, expected) in [
        ("/usr/bin/systemctl stop web", Some(Stop(web()))),
        ("systemctl --no-block restart web", Some(Stop(web()))),
        ("systemctl disable --now web", Some(Stop(web()))),
        ("systemctl disable web", None),
        ("systemctl status web", None),
        ("systemctl --user stop web", Some(Stop(vec![UserUnit("web".into())]))),
        ("systemctl kill -s HUP web", Some(Signal(web()))),
        ("systemctl --host=far stop web", None),
        ("systemctl --message reboot status", None),
        ("systemctl reboot", Some(Shutdown(0))),
        ("systemctl reboot --dry-run", None),
        ("systemctl", None),
        ("loginctl terminate-session 4", Some(Stop(vec![SystemUnit("session-4.scope".into())]))),
        ("loginctl kill-session 4", Some(Signal(vec![SystemUnit("session-4.scope".into())]))),
        ("loginctl terminate-user ann", Some(Stop(vec![User("ann".into())]))),
        ("loginctl kill-user ann", Some(Signal(vec![User("ann".into())]))),
        ("loginctl -M box kill-user ann", None),
        ("reboot", Some(Shutdown(0))),
        ("halt -w", None),
        ("init 6", Some(Shutdown(0))),
        ("init 3", None),
        ("shutdown -r now", Some(Shutdown(0))),
        ("shutdown", Some(Shutdown(60 * SECOND))),
        ("shutdown -h +5 bye", Some(Shutdown(300 * SECOND))),
        ("shutdown 23:00", None),
        ("shutdown +18446744073709551615", None),
        ("shutdown -k now", None),
        ("shutdown -c", Some(CancelShutdown)),
        ("tmux -L kill-server kill-pane -t 1", Some(KillPane)),
        ("tmux kill-server", Some(KillServer)),
        ("tmux send kill-server", None),
        ("docker container stop -t 5 web", Some(Stop(vec![Container("web".into())]))),
        ("docker -H far stop web", None),
        ("docker start web", None),
        ("echo reboot", None),
    ] {
        let arguments: Vec<String> = line.split(' ').map(String::from).collect();
        assert_eq!(parse(&arguments), expected, "{line}");
    }
}
