//! The packets that a holder and a client send each other after the holder's greeting. The first byte is the kind.

use crate::trace::Pid;

/// Rows, columns, and the width and height in pixels, as in `struct winsize`.
pub type Size = [u16; 4];

#[derive(Debug, PartialEq)]
pub enum Request<'a> {
    /// The first of these asks to attach.
    Size(Size),
    Keys(&'a [u8]),
}

#[derive(Debug, PartialEq)]
pub enum Reply<'a> {
    Attached,
    /// Attached to a terminal whose session has ended, so that no key raises a signal.
    AttachedWithoutSession,
    OwnerRemains,
    /// This client is attached already.
    Busy(Pid),
    Output(&'a [u8]),
    /// The client fell behind by this many bytes, which it does not get.
    Skipped(u64),
    /// Nothing runs on the terminal any more.
    Ended,
}

impl<'a> Request<'a> {
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Size(size) => packet(b's', bytemuck::bytes_of(size)),
            Self::Keys(keys) => packet(b'k', keys),
        }
    }

    pub fn decode(packet: &'a [u8]) -> Option<Self> {
        match packet.split_first()? {
            (b's', size) => bytemuck::try_pod_read_unaligned(size).ok().map(Self::Size),
            (b'k', keys) => Some(Self::Keys(keys)),
            _ => None,
        }
    }
}

impl<'a> Reply<'a> {
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Attached => packet(b'A', &[]),
            Self::AttachedWithoutSession => packet(b'W', &[]),
            Self::OwnerRemains => packet(b'R', &[]),
            Self::Busy(pid) => packet(b'B', &pid.to_ne_bytes()),
            Self::Output(output) => packet(b'O', output),
            Self::Skipped(count) => packet(b'S', &count.to_ne_bytes()),
            Self::Ended => packet(b'E', &[]),
        }
    }

    pub fn decode(packet: &'a [u8]) -> Option<Self> {
        match packet.split_first()? {
            (b'A', _) => Some(Self::Attached),
            (b'W', _) => Some(Self::AttachedWithoutSession),
            (b'R', _) => Some(Self::OwnerRemains),
            (b'B', pid) => Some(Self::Busy(Pid::from_ne_bytes(pid.try_into().ok()?))),
            (b'O', output) => Some(Self::Output(output)),
            (b'S', count) => Some(Self::Skipped(u64::from_ne_bytes(count.try_into().ok()?))),
            (b'E', _) => Some(Self::Ended),
            _ => None,
        }
    }
}

fn packet(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[kind], body].concat()
}

#[cfg(test)]
mod tests {
    use super::{Reply::*, *};

    #[test]
    fn a_packet_is_read_as_it_was_written_and_a_malformed_one_is_refused() {
        for request in [Request::Size([24, 80, 0, 0]), Request::Keys(b"y\r")] {
            assert_eq!(Request::decode(&request.encode()), Some(request));
        }
        for reply in [Attached, AttachedWithoutSession, OwnerRemains, Busy(7), Output(b"\0"), Skipped(9), Ended] {
            assert_eq!(Reply::decode(&reply.encode()), Some(reply));
        }
        for packet in [&b""[..], b"s123", b"B1", b"S", b"?"] {
            assert_eq!((Request::decode(packet), Reply::decode(packet)), (None, None));
        }
    }
}
