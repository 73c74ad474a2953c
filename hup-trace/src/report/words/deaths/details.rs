//! The phrases for what is known of a signal beyond its cause.

use super::people::behind;
use crate::{
    analysis::{
        Aim, Cause, Closing, Detail, Exhausted, FaultKind, How, Instigator, Party, Sent, Shortage, Step, UnitStop,
    },
    programs::{Multiplexer, Role},
    report::words::{ended, name},
    trace::Status,
};

/// What happened to the terminal, if the chain shows more than that it closed.
pub fn why_terminal_closed(last: &Step) -> Option<String> {
    let step = first_closing(last)?;
    let sent = step.sent()?;
    let owner = sent.actor.as_deref();
    let Some(Detail::Closing(closing)) = sent.detail else {
        return match sent.how? {
            How::CarrierLoss => Some("the line lost its carrier".into()),
            How::DeviceRemoved => Some("the device went away".into()),
            How::Vhangup => Some(format!("{} called vhangup on it", name(owner?))),
            How::MasterClosed if matches!(owner?.role(), Some(Role::Multiplexer | Role::Emulator)) => {
                Some(format!("{} let it go", name(owner?)))
            }
            How::MasterClosed | How::Unknown => None,
        };
    };
    let (program, part) = match owner?.multiplexer() {
        Some(Multiplexer::Tmux) => ("tmux".into(), "pane"),
        Some(Multiplexer::Screen) => ("screen".into(), "window"),
        None => (name(owner?), "pane"),
    };
    let by = match (&sent.asked_by, &step.instigator) {
        (Some(_), Some(instigator)) => format!(" by {}", behind(instigator)),
        _ => String::new(),
    };
    Some(match (closing, sent.actor_status) {
        (Closing::ConnectionEnded, _) => "the ssh connection ended".into(),
        (Closing::WindowClosed, _) => format!("its emulator {} sent SIGHUP", name(owner?)),
        (Closing::PaneKilled, _) => format!("its {program} {part} was killed{by}"),
        (Closing::ServerKilled, _) => format!("the {program} server was killed{by}"),
        (Closing::OwnerEnded, Some(status)) if let Some(killer) = direct_killer(step, owner?, status) => {
            format!("its owner {} was killed by {}", name(owner?), behind(killer))
        }
        (Closing::OwnerEnded, Some(status)) => {
            format!("its owner {} {}{}", name(owner?), ended(status), after_first_step(step, owner?))
        }
        (Closing::OwnerEnded, None) => {
            format!("its owner {} let it go{}", name(owner?), after_first_step(step, owner?))
        }
    })
}

/// Whoever began the chain, if they did so with the very kill that `victim` died of.
fn direct_killer<'a>(last: &'a Step, victim: &Party, status: Status) -> Option<&'a Instigator> {
    let first = last.chain().last()?;
    let sent = first.sent()?;
    let is_fatal = sent.target.identity() == victim.identity() && status.signal() == Some(sent.signal);
    let is_plain_kill = sent.cause().value == Cause::Kill && !sent.stops_unit() && !sent.is_to_itself();
    if is_fatal && is_plain_kill { first.instigator.as_deref() } else { None }
}

/// Of terminals within terminals, the outermost went first.
pub fn first_closing(last: &Step) -> Option<&Step> {
    let closes = |sent: &Sent| sent.how.is_some() || matches!(sent.detail, Some(Detail::Closing(_)));
    last.chain().filter(|step| step.sent().is_some_and(closes)).last()
}

/// A clause on the signal with which a chain began, such as ", after user ann … sent SIGTERM to make[7]".
/// `subject` has just been named.
pub fn after_first_step(last: &Step, subject: &Party) -> String {
    let Some(step) = last.chain().skip(1).filter(|step| step.sent().is_some()).last() else { return String::new() };
    let Some(sent) = step.sent() else { return String::new() };
    let target = if sent.target.identity() == subject.identity() { "it".into() } else { name(&sent.target) };
    match (sent.cause().value, &step.instigator) {
        (Cause::OutOfMemory, _) => format!(", after memory ran out and the OOM killer took {target}"),
        (Cause::Keyboard, _) => format!(", after a key sent {} to {target}", sent.signal),
        (Cause::Fault, _) => format!(", after {target} crashed"),
        _ if sent.stops_unit() => format!(", after systemd stopped {}{}", stopped_unit(sent), requested_by(step)),
        (Cause::Kill | Cause::CgroupKill, Some(instigator)) if !sent.is_to_itself() => {
            format!(", after {} from {} reached {target}", sent.signal, behind(instigator))
        }
        _ => String::new(),
    }
}

pub fn requested_by(step: &Step) -> String {
    match &step.instigator {
        Some(instigator) if step.signals().any(|sent| sent.asked_by.is_some()) => {
            format!(", at the request of {}", behind(instigator))
        }
        _ => String::new(),
    }
}

pub fn stopped_unit(sent: &Sent) -> String {
    unit_of(&sent.target, sent.unit_stop().unwrap_or(UnitStop::Unit))
}

fn unit_of(target: &Party, stop: UnitStop) -> String {
    let mut units = target.cgroup_path().unwrap_or_default().split('/');
    let manager = units.find(|unit| unit.starts_with("user@"));
    match manager {
        Some(manager) if stop.ends_login() || target.unit() == Some("init.scope") => manager.into(),
        _ => target.unit().unwrap_or("a unit").into(),
    }
}

/// What follows the name of the systemd that sent it.
pub fn unit_stop(target: &Party, stop: UnitStop) -> String {
    let unit = unit_of(target, stop);
    let session = target.login_session().unwrap_or("?");
    match stop {
        UnitStop::Shutdown => format!("stopped {unit}, as the machine was going down"),
        UnitStop::Session => format!("ended login session {session} ({unit})"),
        UnitStop::SessionAtLogout => {
            format!("ended login session {session} ({unit}) at logout, as KillUserProcesses in logind.conf tells it to")
        }
        UnitStop::UserManagerAtLogout => {
            format!("stopped {unit} after the user's last logout, as the user does not linger")
        }
        UnitStop::UserManager | UnitStop::Unit => format!("stopped {unit}"),
    }
}

/// Such as "the machine's memory ran out".
pub fn shortage(detail: Option<&Detail>) -> String {
    let Some(Detail::Shortage(Shortage { exhausted, resident })) = detail else { return "memory ran out".into() };
    let what = match exhausted {
        Exhausted::Cgroup { path, limit } => {
            let cgroup = path.as_deref().and_then(|path| path.rsplit('/').next());
            let cgroup = cgroup.map_or("its cgroup".into(), |name| format!("the cgroup {name}"));
            format!("{cgroup} reached its memory limit of {}", size(*limit))
        }
        Exhausted::Machine => "the whole machine's memory ran out".into(),
        Exhausted::Unknown => "memory ran out, in a cgroup or the whole machine".into(),
    };
    // All that shows of the machine's memory is that no cgroup of the victim's was full.
    let mut asides = Vec::from_iter((*exhausted == Exhausted::Machine).then(|| "inferred".to_owned()));
    asides.extend(resident.map(|bytes| format!("the victim held {}", size(bytes))));
    if asides.is_empty() { what } else { format!("{what} ({})", asides.join("; ")) }
}

/// What follows "crashed".
pub fn fault(detail: Option<&Detail>) -> String {
    let Some(Detail::Fault(fault)) = detail else { return String::new() };
    let at = fault.address.map(|address| format!(" at {}", String::from(address))).unwrap_or_default();
    let of_file = fault.mapped_file.as_ref().map(|file| format!(" in {file}")).unwrap_or_default();
    let what = match fault.kind {
        FaultKind::Unmapped => format!("used memory{at}, where nothing is mapped"),
        FaultKind::Forbidden => format!("used memory{at}{of_file} in a way that its mapping forbids"),
        FaultKind::Protection => "used an address or an instruction that the processor refused".into(),
        FaultKind::Misaligned => format!("made a misaligned access{at}"),
        FaultKind::NoPage => {
            format!(
                "used a page{at}{of_file} that the file could not supply: it is shorter, or its disk is full or failing"
            )
        }
        FaultKind::HardwareError => format!("met a hardware error{at}"),
        FaultKind::IllegalInstruction => format!("ran an illegal instruction{at}"),
        FaultKind::DivisionByZero => format!("divided by zero{at}"),
        FaultKind::Arithmetic => format!("made an arithmetic error{at}"),
        FaultKind::Breakpoint => format!("hit a breakpoint{at}"),
        FaultKind::Unknown => format!("faulted{at}"),
    };
    let code = fault.code_file.as_ref().map_or("it".into(), |file| format!("code in {file}"));
    let again =
        if fault.raised_again { format!(", and its handler of {} ended it", fault.signal) } else { String::new() };
    format!(": {code} {what}{again}")
}

/// What follows "reached".
pub fn limit(detail: Option<&Detail>) -> String {
    match detail {
        Some(Detail::CpuLimit { seconds }) => format!("its limit of {seconds} s of CPU time (ulimit -t)"),
        Some(Detail::FileSizeLimit { bytes }) => format!("its limit of {} on a file's size (ulimit -f)", size(*bytes)),
        _ => "a resource limit".into(),
    }
}

/// What sent a signal that a program had armed.
pub fn armed(detail: Option<&Detail>) -> &'static str {
    match detail {
        Some(Detail::LeaseBroken) => "the notice that a lease of its on a file was being broken",
        Some(Detail::Notification) => "a notice of I/O that had been asked for",
        Some(Detail::Timer) => "a timer",
        _ => "a timer or a notification",
    }
}

/// What follows the victim, or the kill.
pub fn along_with(aim: Option<Aim>) -> &'static str {
    match aim {
        Some(Aim::Group) => ", along with its whole process group",
        Some(Aim::Cgroup) => ", along with its whole cgroup",
        Some(Aim::All) => ", along with every process that the sender could signal",
        Some(Aim::Process) | None => "",
    }
}

fn size(bytes: u64) -> String {
    match bytes {
        0..0x400 => format!("{bytes} bytes"),
        0x400..0x10_0000 => format!("{} KiB", bytes >> 10),
        0x10_0000..0x4000_0000 => format!("{} MiB", bytes >> 20),
        _ => format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30)),
    }
}
