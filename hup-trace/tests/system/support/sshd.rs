//! An sshd of the test's own, with throwaway keys.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    path::Path,
};

use super::{Lab, wait_until};

const SSHD: &str = "/usr/sbin/sshd";

/// Starts an sshd, and returns the command line that logs in to it as root, with these options for ssh.
pub fn sshd(lab: &Lab, options: &str) -> String {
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
    let users = format!("root:x:0:0::{home}:/bin/bash\nsshd:*:65533:65534::/run/sshd:/bin/false\n");
    fs::write(format!("{own}/passwd"), users + &fs::read_to_string("/etc/passwd").unwrap()).unwrap();
    fs::write(format!("{own}/shadow"), "root:*:::::::\n").unwrap();
    // It needs that user and /run/sshd, which it gets in a mount namespace of its own.
    let server = format!(
        "mount --bind {own}/passwd /etc/passwd && mount --bind {own}/shadow /etc/shadow && \
         mount -t tmpfs none /run && mkdir /run/sshd && exec {SSHD} -D -f {own}/config"
    );
    lab.start(&format!("unshare --mount sh -c '{server}'"));
    wait_until("sshd listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    let trust = "-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o LogLevel=ERROR -o IdentityAgent=none";
    format!("ssh -F none -i {own}/user -p {port} {trust} {options} root@127.0.0.1")
}
