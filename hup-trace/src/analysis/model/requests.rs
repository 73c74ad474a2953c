//! The last commands that asked a server to end something, such as `systemctl stop`.
//!
//! The server sends the signals, so nothing else shows who wanted them.

use std::{collections::VecDeque, rc::Rc};

use super::{entry::Entry, instigator::Instigator, party::Who};
use crate::trace::{Status, Time};

const MAX_REQUESTS: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    /// Shut the machine down, or reboot it, after this delay.
    Shutdown(Time),
    CancelShutdown,
    Stop(Vec<Addressee>),
    /// Send a signal, and stop nothing.
    Signal(Vec<Addressee>),
    KillPane,
    KillServer,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Addressee {
    SystemUnit(String),
    /// A unit of the caller's own manager.
    UserUnit(String),
    /// All the sessions and units of the user with this name or id.
    User(String),
    /// By its name, or the start of its id.
    Container(String),
}

pub struct Request {
    pub order: Order,
    pub command: Who,
    pub instigator: Rc<Instigator>,
    pub time: Time,
    pub ended: Option<(Time, Status)>,
}

#[derive(Default)]
pub struct Requests(VecDeque<Request>);

impl Requests {
    pub fn add(&mut self, request: Request) {
        if self.0.len() == MAX_REQUESTS {
            self.0.pop_front();
        }
        self.0.push_back(request);
    }

    /// Whether this process is the command of one of them.
    pub fn holds(&self, entry: &Entry) -> bool {
        self.0.iter().any(|request| request.command.identity() == entry.who.identity())
    }

    pub fn note_exit(&mut self, command: &Who, time: Time, status: Status) {
        for request in &mut self.0 {
            if request.command.identity() == command.identity() {
                request.ended = Some((time, status));
            }
        }
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &Request> {
        self.0.iter().rev()
    }
}
