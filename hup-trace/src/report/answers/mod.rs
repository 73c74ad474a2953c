//! The report of `why`.

mod html;
mod json;
mod logged;
mod mermaid;
mod outline;
mod text;

use std::io;

use super::{Format, Page, Style};
use crate::trace::Header;
pub use logged::{Consulted, Logged};
pub use outline::Reply;

pub fn write(reply: Reply, format: Format, style: Style, header: &Header) -> io::Result<()> {
    match format {
        Format::Json => json::write(&reply, header),
        Format::Text => text::write(&mut Page::new(style), &reply.outline(style)),
        Format::Html => html::write(&reply.outline(style), header),
        Format::Mermaid => mermaid::write(&reply.outline(style)),
    }
}
