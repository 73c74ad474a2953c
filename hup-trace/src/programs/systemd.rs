//! How systemd names its units.

/// Whether this is the name of a unit that holds processes.
pub fn is_service_or_scope(name: &str) -> bool {
    name.ends_with(".service") || name.ends_with(".scope")
}

/// logind's name for the session that a unit holds.
pub fn session_of(unit: &str) -> Option<&str> {
    unit.strip_prefix("session-")?.strip_suffix(".scope")
}

/// The user in whose slice a cgroup lies, as each login session and each user's manager does.
pub fn slice_owner(cgroup: &str) -> Option<u32> {
    cgroup.split('/').find_map(|part| part.strip_prefix("user-")?.strip_suffix(".slice")?.parse().ok())
}
