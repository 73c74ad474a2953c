//! The shells that hup-trace knows by name.

use serde::{Deserialize, Serialize};

use super::names::without_version;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, strum::Display, strum::VariantArray)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Family {
    Bash,
    Zsh,
    Dash,
    Ksh,
    Mksh,
    Fish,
    Tcsh,
    Yash,
    #[serde(alias = "busybox")]
    Ash,
    /// A shell whose habits have not been traced.
    Other,
}

impl Family {
    /// Recognises a shell's executable by its file name, such as `zsh-5.9` or `bash-static`.
    pub fn of_executable(name: &str) -> Option<Self> {
        let name = name.strip_suffix("-static").unwrap_or(name);
        Some(match without_version(name) {
            "bash" | "rbash" => Self::Bash,
            "zsh" => Self::Zsh,
            "dash" => Self::Dash,
            "ksh" => Self::Ksh,
            "mksh" | "lksh" => Self::Mksh,
            "fish" => Self::Fish,
            "tcsh" => Self::Tcsh,
            "yash" => Self::Yash,
            "ash" => Self::Ash,
            "sh" | "csh" | "bsd-csh" | "posh" | "oksh" | "loksh" | "pdksh" | "nu" | "elvish" => Self::Other,
            _ => return None,
        })
    }
}
