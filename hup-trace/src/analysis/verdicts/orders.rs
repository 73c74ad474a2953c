//! What a command line asks systemd, logind, tmux or a container engine to end.

use crate::{
    analysis::model::{Addressee, Order, file_name},
    trace::{SECOND, Time},
};

const MINUTE: Time = 60 * SECOND;

/// Options of systemctl and loginctl whose value is the next argument.
const SYSTEMD_VALUES: [&str; 8] =
    ["-s", "--signal", "--kill-who", "--kill-whom", "--kill-value", "--job-mode", "--message", "--check-inhibitors"];
/// With these, they act on another machine, at another time, or not at all.
const SYSTEMD_ELSEWHERE: [&str; 8] = ["-H", "--host", "-M", "--machine", "--root", "--when", "--dry-run", "--help"];

/// `None` for any other command.
pub fn parse(arguments: &[String]) -> Option<Order> {
    let (program, rest) = arguments.split_first()?;
    let line = OrderWords(rest);
    match file_name(program) {
        "systemctl" => systemctl(&line),
        "loginctl" => loginctl(&line),
        "shutdown" => shutdown(&line),
        "reboot" | "poweroff" | "halt" if !line.has_any(&["-w", "--wtmp-only", "--help"]) => Some(Order::Shutdown(0)),
        "init" | "telinit" if matches!(line.operands(&[])[..], ["0" | "6"]) => Some(Order::Shutdown(0)),
        "tmux" => tmux(&line),
        "docker" | "podman" | "nerdctl" => container_engine(&line),
        _ => None,
    }
}

/// The arguments after the program's name.
struct OrderWords<'a>(&'a [String]);

impl OrderWords<'_> {
    /// `--name=value` counts as `--name`.
    fn has_any(&self, options: &[&str]) -> bool {
        self.0.iter().any(|word| options.contains(&word.split_once('=').map_or(word.as_str(), |(name, _)| name)))
    }

    fn operands(&self, options_with_values: &[&str]) -> Vec<&str> {
        let mut operands = Vec::new();
        let mut words = self.0.iter().map(String::as_str);
        while let Some(word) = words.next() {
            if options_with_values.contains(&word) {
                words.next();
            } else if !word.starts_with('-') {
                operands.push(word);
            }
        }
        operands
    }
}

fn each(names: &[&str], addressee: impl Fn(String) -> Addressee) -> Vec<Addressee> {
    names.iter().map(|name| addressee(name.to_string())).collect()
}

fn systemctl(line: &OrderWords) -> Option<Order> {
    if line.has_any(&SYSTEMD_ELSEWHERE) {
        return None;
    }
    let operands = line.operands(&SYSTEMD_VALUES);
    let (verb, names) = operands.split_first()?;
    let units = each(names, if line.has_any(&["--user"]) { Addressee::UserUnit } else { Addressee::SystemUnit });
    match *verb {
        "reboot" | "poweroff" | "halt" | "kexec" | "soft-reboot" => Some(Order::Shutdown(0)),
        "stop" | "restart" | "try-restart" | "condrestart" => Some(Order::Stop(units)),
        "disable" | "mask" if line.has_any(&["--now"]) => Some(Order::Stop(units)),
        "kill" => Some(Order::Signal(units)),
        _ => None,
    }
}

fn loginctl(line: &OrderWords) -> Option<Order> {
    if line.has_any(&SYSTEMD_ELSEWHERE) {
        return None;
    }
    let operands = line.operands(&SYSTEMD_VALUES);
    let (verb, names) = operands.split_first()?;
    let scope = |id| Addressee::SystemUnit(format!("session-{id}.scope"));
    match *verb {
        "terminate-session" => Some(Order::Stop(each(names, scope))),
        "terminate-user" => Some(Order::Stop(each(names, Addressee::User))),
        "kill-session" => Some(Order::Signal(each(names, scope))),
        "kill-user" => Some(Order::Signal(each(names, Addressee::User))),
        _ => None,
    }
}

fn shutdown(line: &OrderWords) -> Option<Order> {
    if line.has_any(&["-c"]) {
        return Some(Order::CancelShutdown);
    }
    if line.has_any(&["-k", "--show", "--help"]) {
        return None;
    }
    let minutes: u64 = match line.operands(&[]).first() {
        None => 1,
        Some(&"now") => 0,
        // A time of day cannot be placed: the analysis has no time zone.
        Some(time) => time.trim_start_matches('+').parse().ok()?,
    };
    Some(Order::Shutdown(minutes.checked_mul(MINUTE)?))
}

fn tmux(line: &OrderWords) -> Option<Order> {
    match *line.operands(&["-S", "-L", "-f", "-c", "-T"]).first()? {
        "kill-pane" | "killp" | "kill-window" | "killw" | "kill-session" => Some(Order::KillPane),
        "kill-server" => Some(Order::KillServer),
        _ => None,
    }
}

fn container_engine(line: &OrderWords) -> Option<Order> {
    if line.has_any(&["-H", "--host", "--context", "--remote"]) {
        return None;
    }
    let operands = line.operands(&["-s", "--signal", "-t", "--time", "--timeout"]);
    let (verb, names) = operands.strip_prefix(&["container"]).unwrap_or(&operands).split_first()?;
    match *verb {
        "stop" | "restart" | "rm" | "kill" => Some(Order::Stop(each(names, Addressee::Container))),
        _ => None,
    }
}
