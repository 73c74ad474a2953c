//! The rounds: start the command, let it settle, end it, and watch what follows.

use anyhow::{Result, ensure};

use super::{endings, progress::Progress, ready, wait};
use crate::{
    analysis::{
        Record,
        trial::{End, Round},
    },
    cli::Try,
    live::StagedLive,
    machine::Surroundings,
    programs,
    stage::{Leader, Setting, Shell, Stage},
    trace::{Mark, Scene},
};

/// What all rounds share.
pub struct Bench<'a> {
    pub options: &'a Try,
    pub shell: Shell,
    pub surroundings: Option<Surroundings>,
    pub live: StagedLive,
}

impl Bench<'_> {
    /// Every round of every ending. A `rewrite`, which has its number, gets none after one that is not safe.
    pub fn play_all(
        &mut self,
        line: &str,
        rewrite: Option<usize>,
        mut report: impl FnMut(Vec<Record>) -> Result<()>,
    ) -> Result<Vec<Round>> {
        let options = self.options;
        let endings = options.endings();
        let total = options.rounds();
        let mut rounds: Vec<Round> = Vec::new();
        for &end in &endings {
            if end == End::Exit && rounds.iter().any(|round| !round.could_exit) {
                continue;
            }
            for number in 1..=total {
                let mut progress = Progress::new(match rewrite {
                    Some(rewrite) => format!("rewrite {rewrite}, {end} {number}/{total}: "),
                    None if endings.len() > 1 || total > 1 => format!("{end} {number}/{total}: "),
                    None => String::new(),
                });
                // Earlier survivors would be in the way of later rounds, as one that holds a port is.
                let is_last = number == total && Some(&end) == endings.last();
                let is_the_fix = |last: &Round| last.is_safe() && rounds.iter().all(Round::is_safe);
                let keep = |last: &Round| options.keep && is_last && (!options.fix || is_the_fix(last));
                let (round, records) = self.play(line, end, number, &mut progress, keep)?;
                drop(progress);
                report(records)?;
                let is_decided = if rewrite.is_some() { !round.is_safe() } else { round.failed_to_start() };
                rounds.push(round);
                if is_decided {
                    return Ok(rounds);
                }
            }
        }
        Ok(rounds)
    }

    /// `keep` is asked whether the survivors are to be left running.
    fn play(
        &mut self,
        line: &str,
        end: End,
        number: u32,
        progress: &mut Progress,
        keep: impl FnOnce(&Round) -> bool,
    ) -> Result<(Round, Vec<Record>)> {
        let options = self.options;
        let mut stage = self.start(line, end, number)?;
        let settled = if options.ready.is_some() || options.ready_port.is_some() {
            ready::wait(&mut stage, options, progress).map(|()| true)?
        } else {
            wait::settle(&mut stage, options.after, progress)?
        };
        let screen = stage.screen();
        let could_exit = !stage.is_led() || stage.prompting_shell().is_some();
        ensure!(
            could_exit || end != End::Exit || !options.leader,
            "the leader is still running, and only it can decide to exit; use --end close, or --after to wait longer"
        );
        let ended = endings::carry_out(&mut stage, end, options.grace, progress)?;

        let records = stage.conclude()?;
        let round = Round {
            settled,
            at_rest: ended.at_rest,
            could_exit,
            saw_terminal: ended.saw_terminal,
            screen,
            ..Round::new(end, &records)
        };
        if keep(&round) {
            stage.keep_survivors()?;
        }
        Ok((round, records))
    }

    /// A stage on which the command has just been started.
    fn start<'a>(&'a mut self, line: &'a str, end: End, number: u32) -> Result<Stage<'a>> {
        let Self { options, shell, surroundings, live } = self;
        let scene = Scene {
            scenario: Scene::TRIAL.into(),
            title: programs::mask_script(line),
            shell: shell.name.clone(),
            end: Some(end.to_string().into()),
            round: Some(number),
            untraced: options.no_trace,
            ..Scene::default()
        };
        let leader = if options.leader {
            Leader::Script { shell, line }
        } else {
            Leader::Interactive { shell, login: options.login }
        };
        let mut stage = Stage::new(live, scene, Setting { leader, parts: None, surroundings: surroundings.as_ref() })?;
        if options.leader {
            stage.mark(Mark::Begin)?;
            stage.mark(Mark::Leader)?;
            if options.must_end() {
                stage.mark(Mark::MustEnd)?;
            }
            match options.ready.clone() {
                Some(pattern) => stage.new_terminal_and_look_for(pattern)?,
                None => stage.new_terminal()?,
            }
            return Ok(stage);
        }

        stage.new_terminal()?;
        let modes = if end.is_signal() { Some(stage.learn_modes()?) } else { None };
        stage.mark(Mark::Begin)?;
        stage.mark(Mark::Command(stage.shells().last().unwrap_or(0)))?;
        if options.must_end() {
            stage.mark(Mark::MustEnd)?;
        }
        if let Some(modes) = modes {
            stage.mark(Mark::Given(modes))?;
        }
        match options.ready.clone() {
            Some(pattern) => stage.type_line_and_look_for(line.trim(), pattern)?,
            None => stage.type_line(line)?,
        }
        Ok(stage)
    }
}
