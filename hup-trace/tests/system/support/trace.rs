//! A `--json` report, checked against the schema, and patterns to look for in it.

use std::sync::LazyLock;

use jsonschema::Validator;

use super::{Process, Value, json};

/// Of a long report, this many lines are checked against the schema, evenly spread.
const VALIDATED: usize = 500;

/// The published schema allows for fields to come. This one does not, so none goes undocumented.
static SCHEMA: LazyLock<Validator> = LazyLock::new(|| {
    let schema = include_str!("../../../../docs/schema.json");
    let strict = schema.replace(r#""required":"#, r#""additionalProperties": false, "required":"#);
    jsonschema::validator_for(&serde_json::from_str(&strict).unwrap()).unwrap()
});

#[derive(Debug, PartialEq)]
pub struct Trace(pub Vec<Value>);

impl Trace {
    #[track_caller]
    pub fn parse(report: &str) -> Self {
        let parse = |line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}"));
        let records: Vec<Value> = report.lines().map(parse).collect();
        assert_eq!(records.first().map(|first| &first["type"]), Some(&json!("header")), "{report:.500}");
        for record in records.iter().step_by(records.len().div_ceil(VALIDATED)) {
            assert!(SCHEMA.is_valid(record), "this does not fit docs/schema.json: {record}");
        }
        Self(records)
    }

    /// The records that have all that the pattern has.
    pub fn all(&self, pattern: Value) -> Vec<&Value> {
        self.0.iter().filter(|record| fits(record, &pattern)).collect()
    }

    #[track_caller]
    pub fn first(&self, pattern: Value) -> &Value {
        self.all(pattern.clone()).first().unwrap_or_else(|| panic!("nothing is like {pattern} in\n{}", self.outline()))
    }

    #[track_caller]
    pub fn count(&self, expected: usize, pattern: Value) {
        assert_eq!(self.all(pattern.clone()).len(), expected, "records like {pattern} in\n{}", self.outline());
    }

    #[track_caller]
    pub fn one(&self, pattern: Value) -> &Value {
        self.count(1, pattern.clone());
        self.first(pattern)
    }

    #[track_caller]
    pub fn none(&self, pattern: Value) {
        self.count(0, pattern);
    }

    /// The signal at the start of a record's chain of causes.
    #[track_caller]
    pub fn root_of<'a>(&'a self, record: &'a Value) -> &'a Value {
        match &record["because"] {
            Value::Null => record,
            id => self.root_of(self.one(json!({ "type": "signal", "id": id }))),
        }
    }

    pub fn lost(&self) -> u64 {
        self.all(json!({ "type": "lost" })).iter().map(|lost| lost["count"].as_u64().unwrap()).sum()
    }

    pub(super) fn outline(&self) -> String {
        let brief = |(key, value): (&String, &Value)| match value.get("pid") {
            Some(pid) => Some(format!("{key}={}[{pid}]", value["comm"])),
            None => {
                (!["evidence", "advice", "time", "sessions"].contains(&key.as_str())).then(|| format!("{key}={value}"))
            }
        };
        let line = |record: &Value| record.as_object().unwrap().iter().filter_map(brief).collect::<Vec<_>>().join(" ");
        self.0.iter().skip(1).take(60).map(line).collect::<Vec<_>>().join("\n").replace('"', "")
    }
}

fn fits(value: &Value, pattern: &Value) -> bool {
    match pattern {
        Value::Object(fields) => fields.iter().all(|(key, field)| fits(&value[key], field)),
        Value::Array(wanted) => {
            wanted.iter().all(|one| value.as_array().is_some_and(|items| items.iter().any(|item| fits(item, one))))
        }
        _ => value == pattern,
    }
}

/// A pattern for a SIGHUP to this process, with more fields.
pub fn hup_to(target: Process, mut more: Value) -> Value {
    (more["type"], more["signal"], more["target"]) = (json!("signal"), json!("SIGHUP"), json!(target));
    more
}

pub fn survivor(process: Process, reason: &str) -> Value {
    json!({ "type": "survivor", "process": process, "reason": reason })
}
