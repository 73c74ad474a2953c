//! A command line.

use std::rc::Rc;

use smol_str::SmolStr;

pub use crate::programs::file_name;
use crate::programs::{self, Family, Invocation};

#[derive(Debug, PartialEq)]
pub struct Program {
    /// The arguments, with a space between them.
    pub command: String,
    /// Where each ends in `command`.
    ends: Vec<u32>,
    /// The user who gave these arguments. The process may have become another's since.
    pub owner: u32,
    /// The first script that the process ran, if that has since called exec.
    pub started_as: Option<SmolStr>,
}

impl Program {
    /// `None` if there are no arguments.
    pub fn new(arguments: &[String], owner: u32, started_as: Option<SmolStr>) -> Option<Rc<Self>> {
        if arguments.is_empty() {
            return None;
        }
        let mut ends = Vec::with_capacity(arguments.len());
        let mut start = 0;
        for argument in arguments {
            let end = start + argument.len() as u32;
            ends.push(end);
            start = end + 1;
        }
        Some(Rc::new(Self { command: arguments.join(" "), ends, owner, started_as }))
    }

    pub fn arguments(&self) -> impl Iterator<Item = &str> {
        let starts = [0].into_iter().chain(self.ends.iter().map(|end| end + 1));
        starts.zip(&self.ends).map(|(start, &end)| &self.command[start as usize..end as usize])
    }

    /// As it would be typed, so that a reader can tell where each argument ends.
    pub fn quoted(&self) -> String {
        let mut words = Vec::from_iter(self.arguments());
        if programs::is_padded_title(&words) {
            words.truncate(1);
        }
        programs::join(&words)
    }

    /// Whether the trace holds only the start of it.
    pub fn is_cut(&self) -> bool {
        self.command.ends_with('…')
    }

    /// The file name of the script or module, if this is the command line of an interpreter.
    pub fn script(&self) -> Option<&str> {
        programs::script(&Vec::from_iter(self.arguments()))
    }

    pub fn script_of_module(&self) -> Option<&str> {
        programs::script_of_module(&Vec::from_iter(self.arguments()))
    }

    /// How a shell of this family reads it.
    pub fn invocation(&self, family: Family) -> Option<Invocation<'_>> {
        Invocation::of(family, &Vec::from_iter(self.arguments()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_shown_as_it_would_be_typed() {
        for (arguments, shown) in [
            (&["sleep", "600"][..], "sleep 600"),
            (&["sh", "-c", "sleep 600; rm x"], "sh -c 'sleep 600; rm x'"),
            (&["job", ""], "job ''"),
            (&["npm start", "", "", ""], "'npm start'"),
        ] {
            let arguments = Vec::from_iter(arguments.iter().map(|word| word.to_string()));
            assert_eq!(Program::new(&arguments, 0, None).unwrap().quoted(), shown);
        }
    }
}
