//! A running `hup-trace watch`.

use super::{Lab, Process, SIGINT, Trace, Value, json, poll, wait_until};

pub struct Watcher<'a> {
    lab: &'a Lab,
    pub process: Process,
    report: String,
    pub recording: String,
}

impl<'a> Watcher<'a> {
    #[track_caller]
    pub fn start(lab: &'a Lab, options: &str) -> Self {
        Self::start_under(lab, "", options)
    }

    /// `wrapper` is a command that execs hup-trace.
    #[track_caller]
    pub fn start_under(lab: &'a Lab, wrapper: &str, options: &str) -> Self {
        let (report, recording) = (lab.fresh_name("report"), lab.fresh_name("recording"));
        let process = lab.start(&format!("{wrapper} hup-trace watch --json -o {recording} {options} > {report}"));
        wait_until("watch is ready", || !process.is_alive() || lab.read(&report).contains('\n'));
        assert!(process.is_alive(), "watch failed to start");
        Self { lab, process, report, recording }
    }

    pub fn so_far(&self) -> Trace {
        let report = self.lab.read(&self.report);
        Trace::parse(report.rsplit_once('\n').unwrap().0)
    }

    /// Only the `episode` records, which spares the parsing of a long report.
    pub fn stories_so_far(&self) -> Trace {
        let report = self.lab.read(&self.report);
        let whole_lines = report.rsplit_once('\n').unwrap().0.lines();
        let stories = whole_lines.filter(|line| line.starts_with(r#"{"type":"episode""#));
        Trace(stories.map(|line| line.parse().unwrap()).collect())
    }

    /// Waits for a record like the pattern to be printed.
    #[track_caller]
    pub fn expect(&self, pattern: Value) -> Value {
        let found = poll(|| self.so_far().all(pattern.clone()).first().copied().cloned());
        found.unwrap_or_else(|| panic!("nothing like {pattern} came in\n{}", self.so_far().outline()))
    }

    /// Waits for the end of the story in which this leader's session closes, and stops.
    #[track_caller]
    pub fn until_closed(&self, leader: Process) -> Trace {
        self.expect(json!({ "type": "episode", "sessions": [{ "sid": leader.pid }] }));
        self.stop()
    }

    /// Every test that stops a watcher also shows that its recording gives the same records.
    #[track_caller]
    pub fn stop(&self) -> Trace {
        self.process.signal(SIGINT);
        assert_eq!(self.process.exit_code(), 0);
        let live = self.lab.read(&self.report);
        let replay = self.lab.run(&format!("hup-trace explain --json {}", self.recording)).exits(0).stdout;
        let difference = live.lines().zip(replay.lines()).find(|(live, replayed)| live != replayed);
        assert_eq!((difference, live.len()), (None, replay.len()), "live, and from the recording");
        Trace::parse(&live)
    }

    /// Writes the recording again as `name`, with a pause after this `time`.
    pub fn delay_after(&self, time: &Value, seconds: u64, name: &str) {
        let delay = |line: &str| {
            let mut fact: Value = serde_json::from_str(line).unwrap();
            let own = fact.as_object_mut().unwrap().values_mut().next().unwrap().get_mut("time");
            if let Some(own) = own.filter(|own| own.as_u64() > time.as_u64()) {
                *own = json!(own.as_u64().unwrap() + seconds * 1_000_000_000);
            }
            fact.to_string() + "\n"
        };
        self.lab.write(name, self.lab.read(&self.recording).lines().map(delay).collect::<String>());
    }

    /// The text report of what it recorded.
    #[track_caller]
    pub fn explained(&self, options: &str) -> super::lab::Ran {
        self.lab.run(&format!("hup-trace explain {} {options}", self.recording)).exits(0)
    }
}
