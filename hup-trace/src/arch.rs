//! What differs between architectures outside the probe: the numbers of system calls.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Arch {
    #[default]
    #[serde(rename = "x86_64")]
    X86_64,
    #[serde(rename = "aarch64")]
    Arm64,
    #[serde(rename = "other", other)]
    Other,
}

/// The system calls that a verdict can rest on.
#[derive(Clone, Copy, Debug, PartialEq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Call {
    Kill,
    Tkill,
    Tgkill,
    RtSigqueueinfo,
    RtTgsigqueueinfo,
    PidfdSendSignal,
    Ioctl,
    Vhangup,
    Close,
    Read,
    Write,
    /// splice, tee, vmsplice, sendfile or a send on a socket.
    Transfer,
    Wait,
    Sleep,
    Ptrace,
    IoUringEnter,
    /// rt_sigtimedwait, which is behind sigwait and sigwaitinfo.
    Sigwait,
    /// poll or select.
    Poll,
    Epoll,
}

/// Each call's numbers on x86-64 (with x32), i386, arm64 and 32-bit Arm.
const NUMBERS: [(Call, [&[i32]; 4]); 19] = [
    (Call::Kill, [&[62], &[37], &[129], &[37]]),
    (Call::Tkill, [&[200], &[238], &[130], &[238]]),
    (Call::Tgkill, [&[234], &[270], &[131], &[268]]),
    (Call::RtSigqueueinfo, [&[129, 524], &[178], &[138], &[178]]),
    (Call::RtTgsigqueueinfo, [&[297, 536], &[335], &[240], &[363]]),
    (Call::PidfdSendSignal, [&[424], &[424], &[424], &[424]]),
    (Call::Ioctl, [&[16, 514], &[54], &[29], &[54]]),
    (Call::Vhangup, [&[153], &[111], &[58], &[111]]),
    (Call::Close, [&[3, 436], &[6, 436], &[57, 436], &[6, 436]]),
    (Call::Read, [&[0, 19, 327, 515], &[3, 145, 378], &[63, 65, 286], &[3, 145, 392]]),
    (Call::Write, [&[1, 18, 20, 328, 516], &[4, 146, 181, 379], &[64, 66, 68, 287], &[4, 146, 181, 393]]),
    (
        Call::Transfer,
        [
            &[40, 44, 46, 275, 276, 278, 307],
            &[102, 187, 239, 313, 315, 316, 345, 369, 370],
            &[71, 75, 76, 77, 206, 211, 269],
            &[187, 239, 289, 290, 296, 340, 342, 343, 374],
        ],
    ),
    (Call::Wait, [&[61, 247], &[7, 114, 284], &[95, 260], &[114, 280]]),
    (Call::Sleep, [&[35, 230], &[162, 267, 407], &[101, 115], &[162, 265, 407]]),
    (Call::Ptrace, [&[101, 521], &[26], &[117], &[26]]),
    (Call::IoUringEnter, [&[426], &[426], &[426], &[426]]),
    (Call::Sigwait, [&[128, 523], &[177, 421], &[137], &[177, 421]]),
    (Call::Poll, [&[7, 23, 270, 271], &[82, 142, 168, 308, 309, 413, 414], &[72, 73], &[142, 168, 335, 336, 413, 414]]),
    (Call::Epoll, [&[232, 281, 441], &[256, 319, 441], &[22, 441], &[252, 346, 441]]),
];

const X32_FLAG: i32 = 0x4000_0000;

impl Arch {
    /// The one that this binary was built for.
    pub const OWN: Self = cfg_select! {
        target_arch = "x86_64" => Self::X86_64,
        target_arch = "aarch64" => Self::Arm64,
        _ => Self::Other,
    };

    pub fn call(self, number: i32, is_32_bit: bool) -> Option<Call> {
        let (table, number) = match (self, is_32_bit) {
            (Self::X86_64, false) => (0, number & !X32_FLAG),
            (Self::X86_64, true) => (1, number),
            (Self::Arm64, false) => (2, number),
            (Self::Arm64, true) => (3, number),
            (Self::Other, _) => return None,
        };
        NUMBERS.iter().find(|(_, numbers)| numbers[table].contains(&number)).map(|&(call, _)| call)
    }
}
