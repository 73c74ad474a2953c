//! `generate`: the man page and the completions.

use std::io::{self, Write};

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::{
    cli::{Cli, Generated},
    failure::Verdict,
};

pub fn generate(what: Generated) -> Result<Verdict> {
    let mut text = Vec::new();
    let mut complete = |shell| clap_complete::generate(shell, &mut Cli::command(), "hup-trace", &mut text);
    match what {
        Generated::Bash => complete(Shell::Bash),
        Generated::Zsh => complete(Shell::Zsh),
        Generated::Fish => complete(Shell::Fish),
        Generated::Man => man_page(&mut text)?,
    }
    io::stdout().write_all(&text)?;
    Ok(Verdict::Fine)
}

/// One page with a section for each command, where clap_mangen would refer to a page for each.
fn man_page(out: &mut Vec<u8>) -> io::Result<()> {
    let mut root = Cli::command().disable_help_subcommand(true);
    let commands: Vec<_> = root.get_subcommands().cloned().collect();
    root.build();
    let page = Man::new(root.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_options_section(out)?;
    examples(&root, out)?;
    for command in commands {
        let name = format!("hup-trace {}", command.get_name());
        writeln!(out, ".SH \"{}\"\n{}.", name.to_uppercase(), command.get_about().unwrap_or_default())?;
        let (page, mut body) = (Man::new(command.clone().bin_name(name).disable_help_flag(true)), Vec::new());
        page.render_synopsis_section(&mut body)?;
        page.render_options_section(&mut body)?;
        out.extend(String::from_utf8_lossy(&body).replace(".SH ", ".SS ").bytes());
        examples(&command, out)?;
    }
    Ok(())
}

fn examples(command: &clap::Command, out: &mut Vec<u8>) -> io::Result<()> {
    let text = command.get_after_help().unwrap_or_default().to_string();
    writeln!(out, ".PP\n.nf\n.in 0\n{}\n.in\n.fi", text.replace('-', "\\-").replace('\'', "\\(aq"))
}
