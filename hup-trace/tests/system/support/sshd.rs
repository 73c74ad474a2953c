//! An sshd of the test's own, with throwaway keys.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    path::Path,
};

use super::{Lab, Terminal, wait_until};

const SSHD: &str = "/usr/sbin/sshd";

/// The ordinary users of a [`SharedHost`]. They exist only in its mount namespace.
const USERS: [(&str, u32); 2] = [("first", SharedHost::FIRST), ("second", SharedHost::FIRST + 1)];

/// Starts an sshd, and returns the command line that logs in to it as root, with these options for ssh.
pub fn sshd(lab: &Lab, options: &str) -> String {
    format!("{} {options} root@127.0.0.1", start(lab, "true"))
}

/// A machine with the users `first` and `second`, and a sudoers file of its own.
pub struct SharedHost {
    ssh: String,
}

impl SharedHost {
    pub const FIRST: u32 = 61001;

    /// `mounts` is a command that changes what the users see of the machine.
    pub fn start(lab: &Lab, sudoers: &str, mounts: &str) -> Self {
        lab.write("sudoers", format!("Defaults use_pty, !fqdn, !syslog\n{sudoers}\n"));
        let setup = format!("chmod 440 sudoers && mount --bind sudoers /etc/sudoers && {mounts}");
        Self { ssh: start(lab, &setup) }
    }

    /// A new login with an interactive bash, into which the line has been typed.
    pub fn log_in(&self, lab: &Lab, user: &str, line: &str) -> Terminal {
        Terminal::shell(lab, &format!("{} -tt {user}@127.0.0.1 exec bash --norc -i", self.ssh), line)
    }

    /// The command line that runs a script as the user, with no terminal.
    pub fn command(&self, lab: &Lab, user: &str, script: &str) -> String {
        let file = lab.fresh_name("script");
        lab.write(&file, script);
        format!("{} {user}@127.0.0.1 bash {file}", self.ssh)
    }
}

/// Returns ssh's command line up to the destination.
fn start(lab: &Lab, setup: &str) -> String {
    assert!(Path::new(SSHD).exists(), "there is no {SSHD}; `cargo xtask test` provides one");
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let (home, own) = (lab.path("").display().to_string(), lab.path(&lab.fresh_name("sshd")).display().to_string());
    lab.run(&format!("mkdir {own} && for key in host user; do ssh-keygen -q -t ed25519 -N '' -f {own}/$key; done"))
        .exits(0);
    let config = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {own}/host\nAuthorizedKeysFile {own}/user.pub\nPidFile none\n\
         StrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\nPermitUserRC no\n\
         SetEnv HOME={home} PATH={home}:/usr/bin:/bin\n"
    );
    fs::write(format!("{own}/config"), config).unwrap();
    // The first entry for a name counts. This root is not locked, and has bash.
    let mut users = format!("root:x:0:0::{home}:/bin/bash\nsshd:*:65533:65534::/run/sshd:/bin/false\n");
    let mut shadow = "root:*:::::::\n".to_owned();
    for (name, id) in USERS {
        users += &format!("{name}:x:{id}:{id}::{home}:/bin/bash\n");
        shadow += &format!("{name}:*:::::::\n");
    }
    fs::write(format!("{own}/passwd"), users + &fs::read_to_string("/etc/passwd").unwrap()).unwrap();
    fs::write(format!("{own}/shadow"), shadow).unwrap();
    // It needs those users and /run/sshd, which it gets in a mount namespace of its own.
    let server = format!(
        "mount --bind {own}/passwd /etc/passwd && mount --bind {own}/shadow /etc/shadow && \
         mount -t tmpfs -o mode=755 none /run && mkdir /run/sshd && {setup} && exec {SSHD} -D -f {own}/config"
    );
    lab.start(&format!("unshare --mount sh -c '{server}'"));
    wait_until("sshd listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    let trust = "-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o LogLevel=ERROR -o IdentityAgent=none";
    format!("ssh -F none -i {own}/user -p {port} {trust}")
}
