//! The pictures, in a real browser, and hostile names in every format.

use crate::support::*;

const HOSTILE: [&str; 6] =
    ["<img src=x>", "</th><script>", "a;b#c%%{x}\"'`", "end\n->>p1: $$x", "\x1b[2J\u{9b}\u{202e}", "&lt;<br/>"];

/// A recording in which processes with hostile names and arguments are hung up.
fn hostile_recording(lab: &Lab) -> String {
    let mut line = String::new();
    for (index, name) in HOSTILE.iter().enumerate() {
        lab.write(&format!("name-{index}"), name);
        line += &format!(r#"fixture {} "as=$(< name-{index})" & "#, ["catch=HUP", ""][index % 2]);
    }
    let terminal = Terminal::bash(lab, &line);
    HOSTILE.into_iter().for_each(|name| _ = lab.find(name));
    let (shell, watcher) = (terminal.leader(), Watcher::start(lab, &format!("--sid {}", terminal.leader())));
    terminal.close();
    let trace = watcher.until_closed(shell);
    HOSTILE.into_iter().for_each(|name| _ = trace.one(json!({ "signal": "SIGHUP", "target": { "comm": name } })));
    watcher.recording
}

/// Loads a page, and returns what the body of an async function finds there.
fn in_browser(lab: &Lab, page: &str, options: &str, function: &str) -> Value {
    lab.write(
        "test.html",
        format!(
            "<!doctype html><meta charset=utf-8><iframe src={page} width=1200 height=800></iframe>
             <script src='{}/mermaid.min.js'></script><script>onload = async () => {{
                 const page = frames[0].document, find = (query, root = page) => [...root.querySelectorAll(query)];
                 const found = await (async () => {{ {function} }})().catch(error => `${{error}}`);
                 document.body.textContent = 'FOUND ' + encodeURIComponent(JSON.stringify(found)) + ' ';
             }}</script>",
            env!("CARGO_TARGET_TMPDIR")
        ),
    );
    // Chromium runs as root only without its sandbox.
    let chromium = "chromium --headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-sync \
                    --disable-background-networking --disable-component-update --allow-file-access-from-files";
    let browse =
        format!("{chromium} --user-data-dir=profile --virtual-time-budget=20000 {options} --dump-dom test.html");
    let dom = lab.run(&browse).exits(0).prints("FOUND ").stdout;
    let encoded = dom.rsplit("FOUND ").next().unwrap().split(' ').next().unwrap();
    serde_json::from_str(&lab.run(&format!("printf %b \"{}\"", encoded.replace('%', "\\x"))).stdout).unwrap()
}

/// A name as every report shows it, with its controls escaped.
fn shown(name: &str) -> String {
    name.chars()
        .map(|c| if c.is_control() || c == '\u{202e}' { c.escape_default().to_string() } else { c.into() })
        .collect()
}

#[test]
fn hostile_names_stay_text_in_every_format() {
    let lab = Lab::new();
    let recording = hostile_recording(&lab);
    for format in ["text", "json", "mermaid", "html"] {
        let report = lab.run(&format!("hup-trace explain {recording} --format {format} | tee page.{format}")).stdout;
        assert!(!report.contains(['\x1b', '\u{9b}', '\u{202e}']), "{format}");
    }
    let html = "return { text: page.body.textContent, injected: find('img, script, [src], link').length }";
    let html = in_browser(&lab, "page.html", "", html);
    lab.run("cp page.mermaid diagram.txt").exits(0);
    let mermaid = "const holder = document.createElement('div');
                   holder.innerHTML = (await mermaid.render('diagram', page.body.textContent)).svg;
                   const text = find('text', holder).map(label => label.textContent).join(' ');
                   return { text, injected: find('img, script, foreignObject', holder).length }";
    for found in [html, in_browser(&lab, "diagram.txt", "", mermaid)] {
        assert_eq!(found["injected"], 0, "{found}");
        for name in HOSTILE {
            assert!(found["text"].as_str().unwrap().contains(&format!("{}[", shown(name))), "{name:?} in {found}");
        }
    }
}

#[test]
fn a_hundred_processes_fit_the_width_in_light_and_dark() {
    let lab = Lab::new();
    lab.run(&format!("hup-trace run disc {} -o many --format html > page.html", "d s ".repeat(50))).exits(0);
    let measure = "const chart = find('.chart')[0], colour = element => getComputedStyle(element).backgroundColor;
                   return { survivors: find('.chart .alive').length, deaths: find('.chart td:last-child .dead').length,
                            columns: find('thead th').length, overflow: chart.scrollWidth - chart.clientWidth,
                            paper: colour(page.body) }";
    for (options, paper) in [("", "rgb(255, 255, 255)"), ("--force-dark-mode", "rgb(13, 17, 23)")] {
        let expected = json!({ "survivors": 100, "deaths": 1, "columns": 7, "overflow": 0, "paper": paper });
        assert_eq!(in_browser(&lab, "page.html", options, measure), expected);
    }
    lab.run("hup-trace explain many --format mermaid > diagram.txt").exits(0);
    let arrows =
        "return (await mermaid.render('diagram', page.body.textContent)).svg.split('SIGHUP, handled').length - 1";
    assert_eq!(in_browser(&lab, "diagram.txt", "", arrows), 50);
}

#[test]
fn the_chart_of_catch_is_whole_in_a_window_of_1100_pixels() {
    let lab = Lab::new();
    lab.run("hup-trace run catch --format html > page.html").exits(0);
    let measure = "document.querySelector('iframe').width = 1100;
                   const chart = find('.chart')[0];
                   return { overflow: chart.scrollWidth - chart.clientWidth, fatal: find('.step .dead').length }";
    assert_eq!(in_browser(&lab, "page.html", "", measure), json!({ "overflow": 0, "fatal": 1 }));
}
