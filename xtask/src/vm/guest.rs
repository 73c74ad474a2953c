//! The guests, and what each must pass.

use std::fmt;

use clap::ValueEnum;

use crate::{arch::Arch, debian::STABLE};

/// The slowest come first, so that the cores finish together.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Guest {
    /// Debian 12 with systemd, logind, sshd and Docker
    Server,
    /// Debian 12's Linux 6.1 for arm64
    Arm64,
    /// The server, under cgroup v1
    CgroupV1,
    /// Debian 11's kernel
    #[value(name = "5.10")]
    Linux5_10,
    /// Debian 12's kernel
    #[value(name = "6.1")]
    Linux6_1,
    /// Debian 13's kernel, as built for Debian 12
    #[value(name = "6.12")]
    Linux6_12,
    /// The newest kernel of trixie-backports
    Newest,
}

impl Guest {
    pub fn arch(self) -> Arch {
        if self == Self::Arm64 { Arch::Arm64 } else { Arch::Amd64 }
    }

    pub fn is_server(self) -> bool {
        matches!(self, Self::Server | Self::CgroupV1)
    }

    /// The suite, and a pattern for the middle of the package's name.
    pub fn kernel(self) -> (&'static str, &'static str) {
        match self {
            // The cloud kernel has no USB.
            Self::Server | Self::CgroupV1 => (STABLE, r"6\.1\.[0-9.-]*"),
            Self::Arm64 | Self::Linux6_1 => (STABLE, r"6\.1\..*-cloud"),
            Self::Linux5_10 => ("bullseye", r"5\.10\..*-cloud"),
            Self::Linux6_12 => (STABLE, r"6\.12\..*-cloud"),
            Self::Newest => ("trixie-backports", r"[0-9].*-cloud"),
        }
    }

    /// A script for xtask/guests/run.
    pub fn checks(self) -> String {
        let kernel = "hup-trace doctor; run_tests guest:: provenance:: outcomes:: facts:: kernels:: --skip lockdown";
        match self {
            Self::Server => "run_tests server:: --skip cgroup_v1".into(),
            Self::CgroupV1 => "run_tests cgroup_v1".into(),
            // Its machine has one serial line, the console.
            Self::Arm64 => format!("{kernel} --skip serial"),
            Self::Linux5_10 => format!("{kernel}; run_tests keep::a_plain_pty; run_tests guest::lockdown"),
            Self::Linux6_1 | Self::Linux6_12 | Self::Newest => format!("{kernel}; run_tests guest::lockdown"),
        }
    }

    /// The main verdicts, and most of what this machine cannot show.
    pub fn quick_checks(self) -> String {
        // Only a history has the verifier go through all of the probe.
        let loads = "hup-trace doctor; hup-trace watch --history /history --duration 1s";
        let slow = "--skip ::across_a_ --skip ::containers:: --skip ::logind:: --skip _thousand_";
        match self {
            Self::Server => format!("{} {slow}", self.checks()),
            Self::CgroupV1 => self.checks(),
            Self::Linux6_1 | Self::Linux6_12 => loads.into(),
            // This needs no second build for arm64.
            Self::Arm64 => format!("{loads}; hup-trace run --all"),
            Self::Linux5_10 | Self::Newest => {
                format!("{loads}; run_tests guest:: --skip lockdown; run_tests guest::lockdown")
            }
        }
    }
}

impl fmt::Display for Guest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}
