//! A user's own scenario.

use crate::support::*;

const SAMPLE: &str = include_str!("../samples/scenario-1.toml");

#[test]
fn a_file_of_format_1_runs_however_it_was_saved() {
    let lab = Lab::new();
    let windows = format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let shouted = SAMPLE.replace("[[step]]", "[[Step]]").replace("\"close\"", "\"CLOSE\"").replace("HUP\"", "hup\"");
    for bytes in [SAMPLE.into(), windows.into_bytes(), utf16, shouted.into_bytes()] {
        lab.write("mine.toml", bytes);
        lab.run("hup-trace run ./mine.toml --json").exits(0).trace().count(6, json!({ "held": true }));
    }
}

#[test]
fn a_flipped_claim_fails_the_run_unless_it_varies() {
    let lab = Lab::new();
    for (truth, lie, found) in [
        (r#"outcome = "handled""#, r#"outcome = "killed""#, "(shell, forward, handled)"),
        (r#"not_seen = [{ to = "apart" }]"#, r#"not_seen = [{ to = "job" }]"#, "the trace has SIGUSR1 to `job`"),
        (r#"reason = "background""#, r#"reason = "ignored""#, "lived for the reason `background`"),
        (r#"dies = ["shell", "sleeper"]"#, r#"dies = ["job"]"#, "job lived"),
        ("count = 1", "count = 2", "found 1 such signal"),
    ] {
        assert!(SAMPLE.contains(truth));
        lab.write("mine.toml", SAMPLE.replace(truth, lie));
        lab.run("hup-trace run mine.toml").exits(1).prints("✗ not held").prints(found);
    }
    lab.write("mine.toml", SAMPLE.replace("nohup-undone", "master-leaked"));
    lab.run("hup-trace run mine.toml --json").exits(0).trace().one(json!({ "held": false, "varies": true }));
    lab.run("hup-trace run mine.toml").exits(0).prints("not held here");
}

#[test]
fn a_mistake_gets_its_line_its_key_and_the_choices() {
    let lab = Lab::new();
    for (right, wrong, phrases) in [
        (r#"end = "close""#, r#"end = "slam""#, ["end", "`close`, `exit`, `kill`"]),
        ("not_seen =", "unseen =", ["`unseen`", "`not_seen`"]),
        (r#"lives = ["apart"]"#, r#"lives = ["apert"]"#, ["`lives`", "`apart`, `job`"]),
        (r#"catch = ["HUP"]"#, r#"catch = ["HOP"]"#, ["catch", "such as HUP"]),
        ("format = 1", "format = 2", ["`format`", "newer"]),
    ] {
        let line = SAMPLE.lines().position(|line| line.contains(right)).unwrap() + 1;
        lab.write("mine.toml", SAMPLE.replace(right, wrong));
        let ran = lab.run("hup-trace run mine.toml").exits(2).tells(&format!("mine.toml, line {line}:"));
        ran.tells(phrases[0]).tells(phrases[1]);
    }
}

#[test]
fn a_step_that_cannot_be_taken_leaves_the_claims_undecided() {
    let lab = Lab::new();
    lab.write("mine.toml", SAMPLE.replace("/usr/bin/nohup", "/no/such/nohup"));
    lab.run("hup-trace run mine.toml").exits(1).prints("`job` did not start").prints("No such file").omits("✓");
    lab.wait_until_nothing_is_left();
}

/// A scenario that types a line, presses Ctrl-C, and claims something of the real programs.
fn with_programs(line: &str, starts: &str, claim: &str) -> String {
    format!(
        r#"roles = {{ app = {{ program = "python3" }} }}
step = [{{ type = "{line}"{starts} }}, {{ press = "ctrl-c" }}]
claim = [{{ says = "so it goes", {claim} }}]"#
    )
}

#[test]
fn a_real_program_that_does_not_start_is_an_error() {
    let lab = Lab::new();
    for (line, starts, complaint, shown) in [
        ("pyhton3 app.py", "", "never started", "command not found"),
        ("python3 ap.py", "", "failed as it started", "No such file"),
        ("python3 ap.py", r#", starts = ["app"]"#, "failed as it started", "No such file"),
    ] {
        lab.write("mine.toml", with_programs(line, starts, r#"not_seen = [{ signal = "HUP" }]"#));
        lab.run("hup-trace run mine.toml").exits(2).tells(complaint).tells(shown).omits("✓");
    }
    lab.write("mine.toml", with_programs("python3 -c 'exit(3)'", ", starts = []", r#"dies = ["app"]"#));
    lab.run("hup-trace run mine.toml").exits(0);
}

#[test]
fn a_real_program_is_waited_for_while_it_starts_up_and_shuts_down() {
    let lab = Lab::new();
    let app = lab.path("app.py");
    lab.write(
        "app.py",
        "import signal, subprocess, sys, time
signal.signal(signal.SIGINT, lambda *_: (time.sleep(1), sys.exit(0)))
time.sleep(1.5)
subprocess.Popen(['sleep', '600'], start_new_session=True)
time.sleep(600)",
    );
    let line = format!("python3 {}", app.display());
    let scenario = with_programs(&line, r#", starts = ["app"]"#, r#"dies = ["app"], lives = ["leak"]"#);
    lab.write("mine.toml", scenario.replace("roles = {", r#"roles = { leak = { program = "sleep" },"#));
    lab.run("hup-trace run mine.toml").exits(0).prints(&format!("what was done $ {line} press Ctrl-C"));
}
