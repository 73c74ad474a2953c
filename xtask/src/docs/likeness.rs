//! Whether two outputs say the same, apart from what varies between runs and machines.

const TREE: [&str; 3] = ["├─", "└─", "│"];
const UNITS: [&str; 5] = ["ns", "µs", "ms", "s", "min"];

/// Whole lines may come in any order, since signals race. The rest must be the same words, however wrapped.
pub fn alike(one: &str, other: &str) -> bool {
    let mut left: Vec<_> = one.lines().map(steady_words).collect();
    let mut right: Vec<_> = other.lines().map(steady_words).collect();
    left.retain(|line| right.iter().position(|it| it == line).map(|twin| right.remove(twin)).is_none());
    left.concat() == right.concat()
}

fn steady_words(line: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for word in line.split_whitespace().filter(|word| !TREE.contains(word)) {
        let is_unit = UNITS.contains(&word.trim_end_matches([',', '.', ':', ';', ')']));
        match words.last_mut() {
            Some(number) if is_unit && number.ends_with(|last: char| last == '#' || last.is_ascii_digit()) => {
                *number = "#".into();
            }
            Some(before) if before == "Linux" && word.starts_with(|first: char| first.is_ascii_digit()) => {}
            _ => words.push(without_varying_numbers(word)),
        }
    }
    words
}

/// A pid has four digits or more, and a time or a date has punctuation inside. A status or an argument has neither.
fn without_varying_numbers(word: &str) -> String {
    let (mut steady, mut rest) = (String::new(), word);
    while let Some(start) = rest.find(|it: char| it.is_ascii_digit()) {
        let (before, from) = rest.split_at(start);
        let end = from.find(|it: char| !it.is_ascii_digit() && !".:-".contains(it)).unwrap_or(from.len());
        let number = from[..end].trim_end_matches(['.', ':', '-']);
        steady += before;
        steady += if number.len() < 4 && number.bytes().all(|byte| byte.is_ascii_digit()) { number } else { "#" };
        rest = &from[number.len()..];
    }
    steady + rest
}

#[cfg(test)]
mod tests {
    use super::alike;

    const SHOWN: &str = "bash, Linux 6.18.44
0.562 ms  leader[4108] exited with 1 on pts/0 at 2026-12-22 11:05:00, so the kernel
          hung up the foreground
          ├─ kernel → same[4111]  SIGHUP   handled
          └─ shell → other[4110]  SIGCONT  no effect";

    #[test]
    fn times_pids_kernels_wrapping_and_racing_lines_may_differ() {
        let printed = "bash, Linux 6.1.0-59-cloud-amd64
12 s  leader[51234] exited with 1 on pts/0 at 2027-01-02 03:04:05, so the
      kernel hung up the foreground
      ├─ shell → other[51236]  SIGCONT  no effect
      └─ kernel → same[51235]  SIGHUP   handled";
        assert!(alike(SHOWN, printed));
    }

    #[test]
    fn a_word_a_status_a_swapped_sender_or_a_lost_line_may_not() {
        let swapped = SHOWN.replace("kernel → same", "shell → same").replace("shell → other", "kernel → other");
        let shorter = SHOWN.rsplit_once('\n').unwrap().0.to_owned();
        for printed in [SHOWN.replace("handled", "ignored"), SHOWN.replace("with 1", "with 2"), swapped, shorter] {
            assert!(!alike(SHOWN, &printed) && !alike(&printed, SHOWN), "{printed}");
        }
    }
}
