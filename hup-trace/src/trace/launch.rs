//! How a process was started, as far as that is needed to start it again.

use serde::{Deserialize, Serialize};

use super::is_default;

/// What could not be read, or is not text, is left out. No value of a variable is ever held.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Launch {
    /// The folder that it was started in.
    #[serde(skip_serializing_if = "is_default")]
    pub folder: Option<String>,
    /// The path that was given to exec, with its symlinks: a virtualenv's python is one.
    #[serde(skip_serializing_if = "is_default")]
    pub file: Option<String>,
    /// All of them, if other facts would hold only a part.
    #[serde(skip_serializing_if = "is_default")]
    pub arguments: Vec<String>,
    /// stdin, stdout and stderr.
    #[serde(skip_serializing_if = "is_default")]
    pub redirections: [Redirection; 3],
    /// The names of the variables that its shell did not start with, or started with another value of.
    #[serde(skip_serializing_if = "is_default")]
    pub variables: Option<Vec<String>>,
    /// How many more such names there were.
    #[serde(skip_serializing_if = "is_default")]
    pub more_variables: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Redirection {
    /// It is a terminal, or is closed.
    #[default]
    None,
    File(String),
    /// A pipe, a socket, or a file that has no name to open it by.
    Nameless,
    /// A script had pointed its streams elsewhere for the moment, as for `while read …; done <file`.
    Uncertain,
}

/// The name of the process that `keep` leaves behind. Its arguments are a pty's name, its devpts instance, a log,
/// a socket and a session.
pub const HOLDER: &str = "hup-trace-keep";
