//! Reads from /proc how a process was started.

use std::{collections::BTreeMap, env, ffi::OsString, fs, io::Read, iter, os::unix::fs::MetadataExt, path::Path, ptr};

use hup_trace_common::event::ARGUMENT_BYTES;
use procfs::process::Process;

use super::{arguments::split_whole, environment, errands};
use crate::{
    programs::Family,
    trace::{Launch, Pid, Redirection, Seen},
};

/// A longer line could not be pasted, and would crowd a line of the journal.
const MAX_ARGUMENT_BYTES: usize = 8192;
const MAX_VARIABLES: usize = 40;
const MAX_NAME_BYTES: usize = 100;
/// The smallest page, and the longest path.
const PAGE: usize = 4096;
const MAX_ANCESTORS: usize = 32;
/// Shells set these by themselves, so a new login has them too.
const SET_BY_SHELLS: &str = "_ PWD OLDPWD SHLVL LINES COLUMNS LS_COLORS LOGNAME USER GROUP HOST HOSTTYPE MACHTYPE \
                             OSTYPE VENDOR REMOTEHOST A__z _AST_FEATURES";

/// Values may be secret, so they are only compared, and never leave this file.
type Variables = BTreeMap<String, OsString>;

/// For processes that were started before any trace: reads the launch of each that may be someone's job.
pub fn add_to(all: &mut [Seen]) {
    for seen in all {
        let is_interactive = seen.process.has_terminal() || seen.process.login_uid.is_some();
        if is_interactive && !seen.is_fork {
            seen.launch = read(seen.process.pid);
        }
    }
}

/// `None` if it has exited, is another user's, or holds the read up.
pub fn read(pid: Pid) -> Option<Box<Launch>> {
    errands::about_process(pid, move || read_directly(pid))?
}

fn read_directly(pid: Pid) -> Option<Box<Launch>> {
    let process = Process::new(pid as i32).ok()?;
    let current_folder = process.cwd().ok()?;
    let own = variables(&process);
    let line = command_line(&process).unwrap_or_default();
    let arguments = split_whole(&line);
    let folder = first_folder(&process, &own).or_else(|| name_of(&current_folder));
    let file = executed_path(&process).or_else(|| search_path(pid, arguments.first()?, &own));
    let mut redirections = [0, 1, 2].map(|descriptor| redirection(pid, descriptor));
    if is_shell(&process) && has_put_streams_aside(pid, &arguments) {
        for file in redirections.iter_mut().filter(|it| matches!(it, Redirection::File(_))) {
            *file = Redirection::Uncertain;
        }
    }
    let mut launch = Launch { folder, file, redirections, ..Launch::default() };

    if line.len() > ARGUMENT_BYTES || arguments.last().is_some_and(String::is_empty) {
        launch.arguments = arguments;
    }
    if let Some(mut names) = added_variables(&process, &own) {
        launch.more_variables = names.len().saturating_sub(MAX_VARIABLES);
        names.truncate(MAX_VARIABLES);
        launch.variables = Some(names);
    }
    Some(Box::new(launch))
}

fn command_line(process: &Process) -> Option<String> {
    let mut bytes = Vec::new();
    process.open_relative("cmdline").ok()?.take(MAX_ARGUMENT_BYTES as u64 + 1).read_to_end(&mut bytes).ok()?;
    if bytes.len() > MAX_ARGUMENT_BYTES {
        return None;
    }
    String::from_utf8(bytes).ok()
}

/// Those that it was started with, and that a shell can set. Empty if it has written a title over them.
fn variables(process: &Process) -> Variables {
    let is_name =
        |name: &String| name.len() <= MAX_NAME_BYTES && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let all = environment::read(process).unwrap_or_default().into_iter();
    all.filter_map(|(name, value)| Some((name.into_string().ok().filter(is_name)?, value))).collect()
}

fn parent(process: &Process) -> Option<Process> {
    Process::new(process.stat().ok()?.ppid).ok()
}

fn is_shell(process: &Process) -> bool {
    let path = process.exe().unwrap_or_default();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.trim_end_matches(" (deleted)");
    name == "busybox" || Family::of_executable(name).is_some()
}

/// A program may have changed its folder since, as `make -C` does. A shell says in PWD where it started it.
fn first_folder(process: &Process, own: &Variables) -> Option<String> {
    let folder = own.get("PWD")?;
    // Other programs hand PWD down as they got it, wherever they start a child.
    let is_stale = |parent: Process| !is_shell(&parent) && variables(&parent).get("PWD") == Some(folder);
    if parent(process).is_some_and(is_stale) {
        return None;
    }
    name_of(Path::new(folder))
}

/// `None` if the path cannot be typed to reach the file.
fn name_of(path: &Path) -> Option<String> {
    let name = path.to_str()?;
    if !name.starts_with('/') || name.ends_with(" (deleted)") {
        return None;
    }
    Some(name.into())
}

/// The kernel leaves it at the top of the stack. /proc/PID/exe would have its symlinks resolved.
fn executed_path(process: &Process) -> Option<String> {
    let address = *process.auxv().ok()?.get(&libc::AT_EXECFN)?;
    let mut bytes = [0; PAGE];
    let length = read_memory(process.pid, address as usize, &mut bytes)?;
    let end = bytes[..length].iter().position(|&byte| byte == 0)?;
    let path = str::from_utf8(&bytes[..end]).ok()?;
    // These name nothing in another process.
    if path.is_empty() || path.starts_with("/proc/") || path.starts_with("/dev/fd/") {
        return None;
    }
    Some(path.into())
}

/// A read of /proc/PID/mem that hangs cannot be killed, and keeps the process's memory locked. This call does neither.
fn read_memory(pid: i32, address: usize, bytes: &mut [u8; PAGE]) -> Option<usize> {
    let part = |address: usize, iov_len| libc::iovec { iov_base: ptr::without_provenance_mut(address), iov_len };
    // The next page may be beyond the stack, and the kernel need not read a part of a part.
    let in_first_page = PAGE - address % PAGE;
    let remote = [part(address, in_first_page), part(address.wrapping_add(in_first_page), PAGE - in_first_page)];
    let local = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: PAGE };
    // SAFETY: the call writes only to `bytes`, and no more than its length.
    unsafe { libc::process_vm_readv(pid, &local, 1, remote.as_ptr(), 2, 0) }.try_into().ok()
}

/// For a user who may not read the memory of their own processes, as under Yama.
fn search_path(pid: Pid, name: &str, own: &Variables) -> Option<String> {
    if name.contains('/') {
        return Some(name.into());
    }
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    let running = identity(Path::new(&format!("/proc/{pid}/exe")))?;
    let mut candidates = env::split_paths(own.get("PATH")?).map(|folder| folder.join(name));
    name_of(&candidates.find(|path| identity(path) == Some(running))?)
}

fn redirection(pid: Pid, descriptor: u32) -> Redirection {
    let Ok(path) = fs::read_link(format!("/proc/{pid}/fd/{descriptor}")) else { return Redirection::None };
    let is_plain_device = ["/dev/null", "/dev/zero", "/dev/shm"].iter().any(|device| path.starts_with(device));
    if path.starts_with("/dev") && !is_plain_device {
        return Redirection::None;
    }
    name_of(&path).map_or(Redirection::Nameless, Redirection::File)
}

/// A shell keeps what it will put back on the descriptors from 10 on, where some also have their script.
fn has_put_streams_aside(pid: Pid, arguments: &[String]) -> bool {
    let is_script = |file: &Path| arguments.iter().any(|word| Path::new(word).file_name() == file.file_name());
    let mut files = (10..14).filter_map(|descriptor| fs::read_link(format!("/proc/{pid}/fd/{descriptor}")).ok());
    files.any(|file| !is_script(&file))
}

/// `None` if there is nothing to compare.
fn added_variables(process: &Process, own: &Variables) -> Option<Vec<String>> {
    let session = process.stat().ok()?.session;
    let ancestors = iter::successors(parent(process), parent).take(MAX_ANCESTORS);
    // A shell that was started in between may have been given variables, so the outermost counts.
    let in_session = ancestors.take_while(|above| above.stat().is_ok_and(|stat| stat.session == session));
    let shell = in_session.filter(is_shell).last().or_else(|| Process::new(session).ok())?;
    let inherited = variables(&shell);
    if shell.pid == process.pid || own.is_empty() || inherited.is_empty() {
        return None;
    }
    let is_set_by_shells = |name: &str| SET_BY_SHELLS.split(' ').any(|known| known == name);
    let added = own.iter().filter(|&(name, value)| inherited.get(name) != Some(value) && !is_set_by_shells(name));
    Some(added.map(|(name, _)| name.clone()).collect())
}
