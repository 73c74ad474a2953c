//! Reads a scenario file, and points at its mistakes.

use std::{io::Read, ops::Range, path::Path};

use anyhow::{Context, Error, Result, anyhow, ensure};
use serde::Deserialize;
use toml::{
    Spanned,
    de::{DeTable, DeValue, Deserializer},
};

use super::file::{Claim, FORMAT, Instruction, RoleName, RoleTable, SHELL, STAGE, Scenario};
use crate::{encoding, signal::Signal, stage};

const MAX_BYTES: u64 = 1 << 20;
/// The keys whose values are free text. Every other word is read in any letter case.
const FREE_TEXT: [&str; 7] = ["name", "book", "title", "says", "type", "program", "leader"];
/// The kernel keeps 15 bytes of a name, and a numbered role needs four of them.
const MAX_NAME: usize = 15;

/// What is wrong, and where.
struct Mistake(Range<usize>, String);

pub fn read(file: impl Read + Send + 'static, path: &str) -> Result<Scenario> {
    let mut bytes = Vec::new();
    let decoded = encoding::to_utf8(file).and_then(|text| text.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    ensure!(
        decoded.with_context(|| format!("cannot read {path}"))? as u64 <= MAX_BYTES,
        "{path} is over 1 MiB, so it is not a scenario"
    );
    let text = String::from_utf8(bytes).map_err(|error| {
        let line = error.as_bytes()[..error.utf8_error().valid_up_to()].split(|&byte| byte == b'\n').count();
        anyhow!("{path}, line {line}: this is not UTF-8 or UTF-16 text; save the file as UTF-8")
    })?;
    parse(&text.replace("\r\n", "\n").replace('\r', "\n"), path)
}

pub fn parse(text: &str, path: &str) -> Result<Scenario> {
    let mut scenario = decode(text).map_err(|mistake| point_at(mistake, text, path))?;
    if scenario.name.is_empty() {
        scenario.name = Path::new(path).file_stem().unwrap_or_default().to_string_lossy().into();
    }
    Ok(scenario)
}

fn decode(text: &str) -> Result<Scenario, Mistake> {
    let from_toml = |error: toml::de::Error, message: String| Mistake(error.span().unwrap_or(0..0), message);
    let mut table = DeTable::parse(text).map_err(|error| from_toml(error.clone(), error.message().into()))?;
    lower_case(table.get_mut())?;
    // Before anything else, since a newer file may have keys that mean nothing here.
    if let Some(format) = table.get_ref().get("format")
        && let Some(number) = format.get_ref().as_integer().and_then(|number| number.as_str().parse::<u64>().ok())
        && !(1..=FORMAT.into()).contains(&number)
    {
        let message = format!(
            "`format` is {number}, and this version reads format {FORMAT}; a newer one needs a newer hup-trace"
        );
        return Err(Mistake(format.span(), message));
    }
    let scenario = Scenario::deserialize(Deserializer::from(table)).map_err(|error| {
        let message = error.to_string().trim().replace('\n', " ");
        from_toml(error, message.replace("unknown variant", "unknown value").replace(" field ", " key "))
    })?;
    validate(&scenario)?;
    Ok(scenario)
}

fn point_at(Mistake(span, message): Mistake, text: &str, path: &str) -> Error {
    let number = text.as_bytes()[..span.start.min(text.len())].iter().filter(|&&byte| byte == b'\n').count();
    let line: String = text.lines().nth(number).unwrap_or_default().chars().take(200).collect();
    anyhow!("{path}, line {}: {message}\n  {} | {line}", number + 1, number + 1)
}

fn lower_case(table: &mut DeTable) -> Result<(), Mistake> {
    fn lower_value(value: &mut DeValue, is_free_text: bool) -> Result<(), Mistake> {
        match value {
            DeValue::String(text) if !is_free_text => *text = text.to_lowercase().into(),
            DeValue::Array(items) => items.iter_mut().try_for_each(|item| lower_value(item.get_mut(), is_free_text))?,
            DeValue::Table(table) => lower_case(table)?,
            _ => {}
        }
        Ok(())
    }
    for (key, mut value) in std::mem::take(table) {
        let lower = key.get_ref().to_lowercase();
        lower_value(value.get_mut(), FREE_TEXT.contains(&lower.as_str()))?;
        if table.insert(Spanned::new(key.span(), lower.into()), value).is_some() {
            return Err(Mistake(key.span(), format!("`{}` is given twice, in different letter case", key.get_ref())));
        }
    }
    Ok(())
}

fn require(condition: bool, span: Range<usize>, message: impl Into<String>) -> Result<(), Mistake> {
    if condition { Ok(()) } else { Err(Mistake(span, message.into())) }
}

fn one_of(key: &str, name: &RoleName, valid: &[&str]) -> Result<(), Mistake> {
    let choices: Vec<String> = valid.iter().map(|choice| format!("`{choice}`")).collect();
    let choices = if choices.is_empty() { "none; add one under [roles]".into() } else { choices.join(", ") };
    let message = format!("`{key}` cannot be `{name}`; the valid choices are {choices}");
    require(valid.contains(&name.get_ref().as_str()), name.span(), message)
}

fn validate(scenario: &Scenario) -> Result<(), Mistake> {
    let named = |wanted: fn(&RoleTable) -> bool| -> Vec<&str> {
        scenario.roles.iter().filter(|(_, role)| wanted(role)).map(|(name, _)| name.get_ref().as_str()).collect()
    };
    let subjects = named(|role| role.program.is_none());
    let everyone = [named(|_| true), vec![SHELL, STAGE]].concat();

    let mut numbered = Vec::new();
    if let Some(arguments) = &scenario.arguments {
        let children = named(|role| role.parent.is_some());
        arguments.choices.values().try_for_each(|role| one_of("choices", role, &children))?;
        numbered.extend(arguments.choices.values().map(|role| role.get_ref().as_str()));
        let words: Vec<&str> = arguments.choices.keys().map(String::as_str).collect();
        arguments.default.iter().try_for_each(|word| one_of("default", word, &words))?;
    }
    let parents: Vec<&str> = subjects.iter().copied().filter(|name| !numbered.contains(name)).collect();
    for (name, role) in &scenario.roles {
        let longest = if numbered.contains(&name.get_ref().as_str()) { MAX_NAME - 4 } else { MAX_NAME };
        validate_role(scenario, name, role, longest)?;
        role.parent.iter().try_for_each(|parent| one_of("parent", parent, &parents))?;
    }
    scenario.job.iter().try_for_each(|job| one_of("job", job, &everyone))?;
    require(!scenario.steps.is_empty(), 0..0, "there is no [[step]]")?;
    let typed = named(|role| role.parent.is_none());
    for step in &scenario.steps {
        validate_step(step)?;
        let step = step.get_ref();
        step.starts.iter().flatten().try_for_each(|role| one_of("starts", role, &typed))?;
        let receivers = if step.tell.is_some() { subjects.clone() } else { [named(|_| true), vec![SHELL]].concat() };
        step.to.iter().try_for_each(|role| one_of("to", role, &receivers))?;
    }
    for claim in &scenario.claims {
        validate_claim(claim)?;
        claim.get_ref().roles().try_for_each(|(key, role)| one_of(key, role, &everyone))?;
    }
    Ok(())
}

fn validate_role(scenario: &Scenario, name: &RoleName, role: &RoleTable, longest: usize) -> Result<(), Mistake> {
    let text = name.get_ref().as_str();
    let well_formed = text.len() <= longest
        && text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
    let rule = format!("the role `{text}` needs a name of a letter, then letters, digits, - or _; {longest} at most");
    require(well_formed, name.span(), rule)?;
    require(![SHELL, STAGE, "hup-trace"].contains(&text), name.span(), format!("the name `{text}` is reserved"))?;
    let mut signals = role.catch.iter().chain(&role.ignore).chain(&role.block);
    let is_plain = role.parent.is_none() && role.parent_death.is_none() && signals.clone().next().is_none();
    require(role.program.is_none() || is_plain, name.span(), "a role with `program` takes no other key")?;
    signals.try_for_each(|signal| {
        let fixed =
            [Signal::KILL, Signal::STOP].contains(signal.get_ref()) || matches!(signal.get_ref().number(), 32 | 33);
        require(!fixed, signal.span(), format!("`catch`, `ignore` and `block` cannot take {signal}"))
    })?;
    let parent = |role: &&RoleTable| scenario.role(role.parent.as_ref()?.get_ref());
    let loops = std::iter::successors(Some(role), parent).nth(scenario.roles.len()).is_some();
    require(!loops, name.span(), format!("`parent` makes `{text}` its own ancestor"))
}

fn validate_step(spanned: &Spanned<Instruction>) -> Result<(), Mistake> {
    let step = spanned.get_ref();
    let addressed = step.tell.is_some() || step.send.is_some();
    let acts = [
        step.line.is_some(),
        step.press.is_some(),
        step.tell.is_some(),
        step.send.is_some(),
        step.end.is_some(),
        step.terminal.is_some(),
    ];
    let one_act = "a step takes exactly one of `type`, `press`, `tell`, `send`, `end` and `terminal`";
    require(acts.into_iter().filter(|&given| given).count() == 1, spanned.span(), one_act)?;
    require(step.to.is_some() == addressed, spanned.span(), "`to` goes with `tell` and `send`, which both need it")?;
    require(step.starts.is_none() || step.line.is_some(), spanned.span(), "`starts` goes with `type`")?;
    let typing = step.line.as_deref().map_or(Ok(()), stage::check_typable);
    typing.map_err(|error| Mistake(spanned.span(), format!("`type`: {error}")))
}

fn validate_claim(spanned: &Spanned<Claim>) -> Result<(), Mistake> {
    let claim = spanned.get_ref();
    let asserts = claim.patterns().next().is_some() || claim.roles().next().is_some();
    let message = "a claim needs one of `seen`, `not_seen`, `in_order`, `lives`, `dies` and `finding`";
    require(asserts, spanned.span(), message)?;
    require(claim.reason.is_none() || !claim.lives.is_empty(), spanned.span(), "`reason` goes with `lives`")?;
    let miscounted = claim.not_seen.iter().chain(&claim.in_order).any(|pattern| pattern.count.is_some());
    require(!miscounted, spanned.span(), "`count` goes in `seen` only")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        scenario::catalogue::FILES,
        testing::{config, mutation},
    };

    #[test]
    fn each_built_in_file_is_named_after_its_scenario_and_claims_something() {
        for (file, text) in FILES {
            let scenario = parse(text, file).unwrap();
            assert_eq!(file[3..], format!("{}.toml", scenario.name));
            assert!(!scenario.claims.is_empty() && scenario.job.is_some(), "{file}");
            assert!(scenario.title.len() <= 62, "{file}: the title must fit `list` in 80 columns");
        }
    }

    proptest! {
        #![proptest_config(config(600))]

        #[test]
        fn a_mutated_file_loads_or_gets_a_line_number(bytes in prop::sample::select(FILES).prop_flat_map(|(_, text)| mutation(text))) {
            match read(std::io::Cursor::new(bytes), "mutant.toml") {
                Ok(scenario) => prop_assert!(scenario.parts(&[]).is_ok()),
                Err(error) => prop_assert!(error.to_string().starts_with("mutant.toml, line "), "{error}"),
            }
        }
    }
}
