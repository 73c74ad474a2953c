//! The other end of a Unix socket. ksh, Node.js and others join processes with these in place of pipes.

use std::{
    ffi::CString,
    fs::File,
    io::{Read, Write},
};

use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, socket};

use crate::trace::{OpenPipe, Pid};

/// A server's many connections are no pipeline, and each costs a question to the kernel.
const MAX_DESCRIPTOR: u32 = 64;

/// A socket as the end of a pipe, which goes by the inode of the socket that is written to.
pub fn as_pipe(pid: Pid, descriptor: u32, inode: u64) -> Option<OpenPipe> {
    if descriptor > MAX_DESCRIPTOR || !is_unix(pid, descriptor) {
        return None;
    }
    let writes = matches!(descriptor, 1 | 2);
    Some(OpenPipe {
        inode: if writes { inode } else { peer(inode).filter(|&peer| peer != 0)? },
        descriptor,
        reads: !writes,
        writes,
    })
}

/// The kernel shows only the sockets of hup-trace's own network namespace, and none without its module unix_diag.
pub fn is_out_of_sight(pid: Pid, descriptor: u32, inode: u64) -> bool {
    is_unix(pid, descriptor) && peer(inode).is_none()
}

fn is_unix(pid: Pid, descriptor: u32) -> bool {
    let Ok(path) = CString::new(format!("/proc/{pid}/fd/{descriptor}")) else { return false };
    let mut name = [0_u8; 32];
    // SAFETY: both strings end in a NUL, and the call writes no more than the buffer's length.
    unsafe { libc::getxattr(path.as_ptr(), c"system.sockprotoname".as_ptr(), name.as_mut_ptr().cast(), name.len()) };
    name.starts_with(b"UNIX")
}

/// The `nlmsghdr` and `unix_diag_req` of sock_diag(7).
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::NoUninit)]
struct PeerRequest {
    length: u32,
    kind: u16,
    flags: u16,
    sequence_and_port: [u32; 2],
    family: u8,
    padding: [u8; 3],
    states: u32,
    inode: u32,
    show: u32,
    cookie: [u32; 2],
}

/// 0 if it has none. `None` if the kernel does not show the socket.
fn peer(inode: u64) -> Option<u64> {
    const SOCK_DIAG_BY_FAMILY: u16 = 20;
    const UDIAG_SHOW_PEER: u32 = 4;
    const UNIX_DIAG_PEER: u16 = 2;
    let request = PeerRequest {
        length: size_of::<PeerRequest>() as u32,
        kind: SOCK_DIAG_BY_FAMILY,
        flags: libc::NLM_F_REQUEST as u16,
        family: libc::AF_UNIX as u8,
        inode: inode.try_into().ok()?,
        show: UDIAG_SHOW_PEER,
        cookie: [u32::MAX; 2],
        ..PeerRequest::default()
    };
    // The kernel has answered by the time that the write returns.
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let kernel = socket(AddressFamily::Netlink, SockType::Datagram, flags, SockProtocol::NetlinkSockDiag);
    let mut kernel = File::from(kernel.ok()?);
    let mut reply = [0_u32; 32];
    kernel.write_all(bytemuck::bytes_of(&request)).ok()?;
    let length = kernel.read(bytemuck::bytes_of_mut(&mut reply)).ok()?;
    // After a header and a `unix_diag_msg` of four words each comes the one attribute asked for.
    let [_, kind, _, _, _, _, _, _, attribute, peer, ..] = reply;
    let [kind, _]: [u16; 2] = bytemuck::cast(kind);
    let [_, attribute]: [u16; 2] = bytemuck::cast(attribute);
    if length == 0 || kind != SOCK_DIAG_BY_FAMILY {
        return None;
    }
    Some(if attribute == UNIX_DIAG_PEER { peer.into() } else { 0 })
}
