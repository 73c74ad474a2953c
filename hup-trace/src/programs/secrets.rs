//! Masks the secrets in a command line. It goes by names and shapes, so it is a net and no guarantee.

use std::ops::Range;

use super::file_name;

/// Takes the place of each secret.
const MASK: &str = "[masked]";

/// A name that ends in one of these names a secret, as PGPASSWORD does.
const ENDINGS: [&str; 13] = [
    "password",
    "passwd",
    "passphrase",
    "secret",
    "token",
    "apikey",
    "credential",
    "credentials",
    "authorization",
    "requirepass",
    "storepass",
    "keypass",
    "masterauth",
];
/// These count only as the whole last word of a name: `--db-pass`, and not `--bypass`.
const LAST_WORDS: [&str; 7] = ["pass", "pw", "pwd", "sshpass", "passin", "passout", "cookie"];
/// The kinds of key that are secret. In a variable's name, any kind is that is not in `OPEN_KINDS`.
const SECRET_KEYS: [&str; 12] = [
    "api",
    "access",
    "account",
    "app",
    "auth",
    "client",
    "encryption",
    "license",
    "master",
    "private",
    "secret",
    "signing",
];
/// The kinds of key or token that are not secret. Most of the tokens are a language model's.
const OPEN_KINDS: [&str; 14] =
    ["public", "primary", "sort", "partition", "cache", "max", "min", "per", "bos", "eos", "pad", "unk", "sep", "mask"];
/// An option that begins with one of these is a switch, and takes no secret: `--no-password`.
const SWITCHES: [&str; 6] = ["no", "ask", "prompt", "show", "skip", "with"];
/// Options that take a secret in these programs alone.
const OWN_OPTIONS: [(&str, &[&str]); 3] =
    [("sshpass", &["-p"]), ("redis-cli", &["-a"]), ("curl", &["-u", "--user", "--proxy-user"])];
/// These take a password that is joined to `-p`.
const MYSQL_CLIENTS: [&str; 2] = ["mysql", "mariadb"];
/// In a URL with no password, a user's name of this length is a token.
const SHORTEST_TOKEN: usize = 20;

/// Whether a secret was taken out of this argument, or of this command line.
pub fn holds_mask(text: &str) -> bool {
    text.contains(MASK)
}

pub fn mask_secrets(arguments: &mut [String]) {
    let mut command = Command::default();
    let mut is_script = false;
    for argument in arguments {
        match command.secret_in(argument) {
            // In a script, a value ends where its word does.
            Some(start) if !is_script => argument.replace_range(start.., MASK),
            _ => replace(argument, in_text(argument)),
        }
        is_script = argument.starts_with('-') && !argument.starts_with("--") && argument.ends_with('c');
    }
}

/// For a line that is typed into a shell.
pub fn mask_script(line: &str) -> String {
    let mut line = line.to_owned();
    let secrets = in_text(&line);
    replace(&mut line, secrets);
    line
}

/// For the last argument of a line that was cut: the `@` that would show a URL's password may be missing.
pub fn mask_cut_url(argument: &mut String) {
    let Some(start) = argument.rfind("://").map(|scheme| scheme + 3) else { return };
    let Some((user, rest)) = argument[start..].split_once(':') else { return };
    let is_port = rest.bytes().all(|byte| byte.is_ascii_digit());
    if !is_port && !argument[start..].contains(['/', '@', ' ']) && !user.starts_with('[') {
        argument.replace_range(start + user.len() + 1.., MASK);
    }
}

fn replace(text: &mut String, mut secrets: Vec<Range<usize>>) {
    secrets.sort_by_key(|secret| secret.start);
    // Of two that overlap, the first takes in the second.
    secrets.dedup_by(|second, first| {
        let overlaps = second.start <= first.end;
        if overlaps {
            first.end = first.end.max(second.end);
        }
        overlaps
    });
    for secret in secrets.into_iter().rev() {
        text.replace_range(secret, MASK);
    }
}

/// Reads the words of one command in their order.
#[derive(Default)]
struct Command {
    /// The last word was an option that takes a secret.
    expects_secret: bool,
    own_options: &'static [&'static str],
    is_mysql: bool,
}

impl Command {
    /// Where a secret begins that runs to the end of this word.
    fn secret_in(&mut self, word: &str) -> Option<usize> {
        if std::mem::take(&mut self.expects_secret) && !word.starts_with("--") && may_be_secret(word) {
            return Some(0);
        }
        if self.own_options.contains(&word) {
            // A later `-p` is that of the command that sshpass runs.
            *self = Self { expects_secret: true, ..Self::default() };
            return None;
        }
        if self.is_mysql && word.starts_with("-p") && word.len() > 2 {
            return Some(2);
        }
        let (name, rest) = word.split_at(word.find(|c| !is_in_name(c)).unwrap_or(word.len()));
        if let Some(value) = rest.strip_prefix('=') {
            return (names_secret(name) && may_be_secret(value)).then_some(name.len() + 1);
        }
        if word.starts_with('-') {
            self.expects_secret = rest.is_empty() && names_secret(name);
            return None;
        }
        let program = file_name(word);
        self.is_mysql |= MYSQL_CLIENTS.iter().any(|client| program.starts_with(client));
        if let Some((_, options)) = OWN_OPTIONS.iter().find(|(known, _)| *known == program) {
            self.own_options = options;
        }
        None
    }
}

/// The secrets in an argument that may be a script, a URL, a header or JSON.
fn in_text(text: &str) -> Vec<Range<usize>> {
    let mut secrets = Vec::new();
    if text.contains([':', '=']) {
        secrets.extend(url_passwords(text));
        secrets.extend(named_values(text));
    }
    if text.contains(' ') {
        secrets.extend(option_values(text));
    }
    // A script that names a variable or a command holds no value.
    secrets.retain(|secret| !is_expansion(&text[secret.clone()]) && may_be_secret(&text[secret.clone()]));
    secrets
}

fn url_passwords(text: &str) -> impl Iterator<Item = Range<usize>> {
    text.match_indices("://").filter_map(|(scheme, _)| {
        let start = scheme + 3;
        let login = login_of(text[start..].split([' ', '"']).next()?)?;
        match login.find(':') {
            Some(colon) => Some(start + colon + 1..start + login.len()),
            None => (login.len() >= SHORTEST_TOKEN).then_some(start..start + login.len()),
        }
    })
}

/// What comes before the host, in a URL less its scheme.
fn login_of(url: &str) -> Option<&str> {
    let authority = url.split('/').next()?;
    if let Some((login, _host)) = authority.rsplit_once('@') {
        return Some(login);
    }
    // What is no port is the start of a password that has a slash in it.
    let (host, port) = authority.split_once(':')?;
    if host.starts_with('[') || port.starts_with(|c: char| c.is_ascii_digit() || c == '$') {
        return None;
    }
    Some(url.split_once('@')?.0)
}

/// As in `TOKEN=x`, `Authorization: Bearer x` and `"password": "x"`.
fn named_values(text: &str) -> impl Iterator<Item = Range<usize>> {
    text.match_indices([':', '=']).filter_map(|(at, separator)| {
        let before = text[..at].trim_end_matches([' ', '"', '\'', '\\']);
        let name = &before[before.trim_end_matches(is_in_name).len()..];
        if !names_secret(name) {
            return None;
        }
        let is_bare = before.len() == at;
        if separator == "=" && is_bare {
            return Some(word_at(text, at + 1));
        }
        let start = text.len() - text[at + 1..].trim_start().len();
        if !is_bare || text[start..].starts_with(['"', '\'']) {
            return Some(word_at(text, start));
        }
        // Without a space it may be a path or an address, as in `/run/secret:/secret`.
        if start == at + 1 && !name.eq_ignore_ascii_case("authorization") && !name.to_lowercase().starts_with("x-") {
            return None;
        }
        Some(start..text[start..].find(['"', '\'', '\n']).map_or(text.len(), |length| start + length))
    })
}

/// As in `login --password x`.
fn option_values(text: &str) -> Vec<Range<usize>> {
    let mut secrets = Vec::new();
    let mut command = Command::default();
    let mut start = 0;
    for word in text.split_inclusive(ends_word) {
        let bare = word.trim_end_matches(ends_word);
        let is_quoted_secret = command.expects_secret && word.starts_with(['"', '\'']);
        if !bare.is_empty() || is_quoted_secret {
            secrets.extend(
                command
                    .secret_in(if is_quoted_secret { &text[start..] } else { bare })
                    .map(|offset| word_at(text, start + offset)),
            );
        }
        if word.ends_with([';', '&', '|', '\n']) {
            command = Command::default();
        }
        start += word.len();
    }
    secrets
}

/// The value that begins here, without its quotes.
fn word_at(text: &str, start: usize) -> Range<usize> {
    let rest = &text[start..];
    let quote = ["\"", "'", "\\\""].into_iter().find(|quote| rest.starts_with(quote));
    let start = start + quote.map_or(0, str::len);
    let mut is_escaped = false;
    for (offset, c) in text[start..].char_indices() {
        let is_end = quote.map_or(ends_word(c), |quote| text[start + offset..].starts_with(quote));
        if is_end && !is_escaped {
            return start..start + offset;
        }
        is_escaped = c == '\\' && !is_escaped;
    }
    start..text.len()
}

fn ends_word(c: char) -> bool {
    c.is_whitespace() || matches!(c, ';' | '&' | '|' | '"' | '\'')
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '-' | '.')
}

fn is_expansion(value: &str) -> bool {
    let Some(rest) = value.strip_prefix('$') else { return false };
    rest.starts_with(['(', '{']) || rest.chars().all(|c| c.is_ascii_uppercase() || c == '_')
}

/// These values are settings, as in `ffmpeg -pass 2` and `USE_TOKEN=true`.
fn may_be_secret(value: &str) -> bool {
    let is_small_number = value.len() <= 2 && value.bytes().all(|byte| byte.is_ascii_digit());
    !is_small_number && !["true", "false", "yes", "no"].iter().any(|word| value.eq_ignore_ascii_case(word))
}

fn names_secret(name: &str) -> bool {
    // The shell's own variable holds a folder.
    if name == "PWD" {
        return false;
    }
    let spaced = in_words(name);
    let mut words = spaced.split_whitespace();
    let Some(last) = words.next_back() else { return false };
    let kind = words.clone().next_back();
    let is_switch = name.starts_with('-') && words.next().is_some_and(|first| SWITCHES.contains(&first));
    if is_switch || kind.is_some_and(|kind| OPEN_KINDS.contains(&kind)) {
        return false;
    }
    if last == "key" {
        let is_variable = !name.contains(|c: char| c.is_ascii_lowercase());
        return kind.is_some_and(|kind| is_variable || SECRET_KEYS.contains(&kind));
    }
    LAST_WORDS.contains(&last) || ENDINGS.iter().any(|end| last.ends_with(end)) || spaced.ends_with("secret key base")
}

/// `--db.apiKey` as `db api key`, with spaces around it.
fn in_words(name: &str) -> String {
    let mut words = String::with_capacity(name.len() + 2);
    let mut follows_lowercase = false;
    for c in name.chars() {
        if follows_lowercase && c.is_ascii_uppercase() {
            words.push(' ');
        }
        words.push(if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { ' ' });
        follows_lowercase = c.is_ascii_lowercase();
    }
    words
}

#[cfg(test)]
mod cases {
    use proptest::prelude::*;

    use super::*;

    fn masked(mut arguments: Vec<String>) -> Vec<String> {
        mask_secrets(&mut arguments);
        arguments
    }

    fn words(line: &str) -> Vec<String> {
        shlex::split(line).unwrap()
    }

    #[test]
    fn a_secret_is_masked_and_all_around_it_stays() {
        for line in [
            "app --password=SECRET1 --port 80",
            "app --api-key SECRET1 input",
            "app -token SECRET1 --db-pass SECRET2 --clientSecret=SECRET1",
            "java -Dspring.datasource.password=SECRET1 -jar a.jar",
            "jupyter lab --ServerApp.token=SECRET1",
            "env PGPASSWORD=SECRET1 AWS_SECRET_ACCESS_KEY=SECRET2 STRIPE_KEY=SECRET1 MYSQL_PWD=SECRET1 job",
            "docker run -e HF_TOKEN=SECRET2 --env=SECRET_KEY_BASE=SECRET1 image",
            "psql postgres://u:SECRET1@host:5432/db",
            "worker --broker=redis://:SECRET3@host --also amqp://u:SECRET1@h",
            "psql 'host=db password=SECRET1 user=u'",
            "curl 'https://host/a?access_token=SECRET1&page=200'",
            "curl -H 'Authorization: SECRET2' -H 'X-Api-Key:SECRET1' -H 'Cookie: SECRET2' host",
            r#"curl -d '{"user": "u", "password": "SECRET2"}' host"#,
            "sh -c 'TOKEN=SECRET1 cmd --fast'",
            r#"bash -lc 'cd /x && export API_KEY="SECRET2"; run --password SECRET1 --token "SECRET2" now'"#,
            r#"sh -c "curl -H 'Authorization: SECRET2' https://u:SECRET1@host""#,
            "'gunicorn: worker --secret SECRET1 app'",
            "sudo /usr/bin/mysql -u root -pSECRET1 db",
            "sh -c 'mysqldump -pSECRET1 db | ssh -p2222 host'",
            "sshpass -p SECRET1 ssh -p 2222 host",
            "curl -u SECRET1 host",
            "redis-server --requirepass SECRET1 --masterauth SECRET2",
            "keytool -storepass SECRET1 -destkeypass SECRET2",
            "git clone https://SECRET4@host/a https://u:SECRET5@host/b",
            r#"sh -c 'curl -d "{\"password\":\"SECRET1\"}" host'"#,
        ] {
            let values = [
                ("SECRET1", "hunter2"),
                ("SECRET2", "Bearer é;b&c"),
                ("SECRET3", "p@ss:w"),
                ("SECRET4", "0123456789abcdefghijklmn"),
                ("SECRET5", "ab/c+d"),
            ];
            let fill = |word: &String| values.iter().fold(word.clone(), |word, (name, it)| word.replace(name, it));
            let hide = |word: &String| values.iter().fold(word.clone(), |word, (name, _)| word.replace(name, MASK));
            let found = masked(words(line).iter().map(fill).collect());
            assert_eq!(found, Vec::from_iter(words(line).iter().map(hide)), "{line}");
            assert!(found.iter().any(|word| holds_mask(word)), "{line}");
            assert_eq!(masked(found.clone()), found, "{line}");
        }
    }

    #[test]
    fn a_look_alike_is_left_as_it_is() {
        for line in [
            "serve --max-tokens 4096 --max-token=4096 --tokenizer gpt2 --eos-token '</s>'",
            "app --key-file a.pem --password-file /etc/p --token-path=t --key name --public-key k.pub",
            "docker login --password-stdin host",
            "psql --no-password db",
            "mysql --password --host db -p",
            "ffmpeg -pass 2 --bypass cache",
            "env PWD=/home/u OLDPWD=/ KEY=name SORT_KEY=date USE_TOKEN=true TOKEN= job",
            "git clone ssh://git@host:2222/a https://host:8080/u:v@w",
            "curl https://user@host/a http://[::1]/u@v http://host:$PORT/u@v",
            "docker run -v /run/secret:/secret image",
            "grep password notes.txt",
            "rsync --include 'a/***' -p src dest",
            "ssh -p2222 -a host -u name",
            r#"sh -c 'TOKEN=$(cat f) run --password "$DB_PASS"; passwd user'"#,
            "sh -c 'psql --password; echo done'",
        ] {
            assert_eq!(masked(words(line)), words(line));
            assert!(!holds_mask(line));
        }
    }

    #[test]
    fn a_typed_line_is_masked_as_a_script() {
        assert_eq!(
            mask_script("API_TOKEN=hunter2 job --password hunter2 &"),
            "API_TOKEN=[masked] job --password [masked] &"
        );
    }

    #[test]
    fn a_password_that_is_cut_off_before_its_host_is_masked_and_a_port_is_not() {
        for (cut, expected) in
            [("pg://u:hunt", "pg://u:[masked]"), ("pg://host:54", "pg://host:54"), ("pg://h:1/d", "pg://h:1/d")]
        {
            let mut argument = cut.to_owned();
            mask_cut_url(&mut argument);
            assert_eq!(argument, expected);
        }
    }

    proptest! {
        #[test]
        fn a_named_secret_is_masked_whatever_comes_before_it(
            before in prop::collection::vec(r#"(token|--pass|mysql|-p|-c|://|[=:@ "'\\;é$]){0,8}"#, 0..4)
        ) {
            let mut line = masked([before, vec!["--password=hunter2".into()]].concat());
            line.iter_mut().for_each(mask_cut_url);
            prop_assert!(!line.concat().contains("hunter2"));
        }
    }
}
