//! The report of `why`.

mod html;
mod json;
mod layout;
mod logged;
mod mermaid;
mod text;

use std::io;

use super::{Format, Page, Style};
use crate::{
    history::{Coverage, Period},
    query::{Job, system_log::Consulted},
    trace::{Header, Moment},
};

pub struct Reply {
    /// In their rank.
    pub jobs: Vec<Job>,
    pub logged: Consulted,
    pub coverage: Coverage,
    /// How many matches are not among the jobs, and how many quick failures an overview leaves out.
    pub omitted: u64,
    pub quick_failures: u64,
    pub is_overview: bool,
    pub asked: Period,
    pub now: Moment,
    /// The user whose processes come first.
    pub asker: Option<u32>,
    /// The user who asked, if they could read only their own part of the history.
    pub only_user: Option<u32>,
}

pub fn write(reply: &Reply, format: Format, style: Style, header: &Header) -> io::Result<()> {
    match format {
        Format::Json => json::write(reply, header),
        Format::Text => text::write(&mut Page::new(style), &reply.layout(style)),
        Format::Html => html::write(&reply.layout(style), header),
        Format::Mermaid => mermaid::write(&reply.layout(style)),
    }
}
