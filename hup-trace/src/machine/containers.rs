//! The names of Docker's and Podman's containers, from the files in which they keep them.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use nix::{
    fcntl::{OFlag, open, openat},
    sys::stat::Mode,
    unistd::{Uid, User},
};
use serde::{Deserialize, de::DeserializeOwned};
use smol_str::SmolStr;

use super::errands;
use crate::programs;

/// Podman's list takes about a kilobyte for each container.
const MAX_FILE: u64 = 4 << 20;
const MAX_NAME: usize = 253;

/// The name of the innermost container that this cgroup is in.
pub fn name(cgroup: &str) -> Option<SmolStr> {
    let id = programs::container_id(cgroup)?.to_owned();
    let uid = programs::slice_owner(cgroup);
    let home = uid.and_then(|uid| User::from_uid(Uid::from_raw(uid)).ok()?).map(|user| user.dir);
    errands::among_files(uid.unwrap_or(0), move || in_system(&id).or_else(|| in_home(&home?, &id)))?
}

#[derive(Deserialize)]
struct DockerDaemon {
    #[serde(rename = "data-root")]
    root: PathBuf,
}

#[derive(Deserialize)]
struct DockerContainer {
    #[serde(rename = "Name")]
    name: String,
}

#[derive(Deserialize)]
struct PodmanContainer {
    id: String,
    #[serde(default)]
    names: Vec<String>,
}

fn in_system(id: &str) -> Option<SmolStr> {
    let daemon = File::open("/etc/docker/daemon.json").ok().and_then(parse::<DockerDaemon>);
    let mut docker_roots = daemon.map(|daemon| daemon.root).into_iter().chain(["/var/lib/docker".into()]);
    let name = docker_roots.find_map(|root| in_docker(&root, "", id));
    name.or_else(|| in_podman(Path::new("/var/lib/containers/storage"), "", id))
}

fn in_home(home: &Path, id: &str) -> Option<SmolStr> {
    in_docker(home, ".local/share/docker/", id).or_else(|| in_podman(home, ".local/share/containers/storage/", id))
}

fn in_docker(base: &Path, folder: &str, id: &str) -> Option<SmolStr> {
    let container: DockerContainer = parse(open_below(base, &format!("{folder}containers/{id}/config.v2.json"))?)?;
    checked(container.name.trim_start_matches('/'))
}

fn in_podman(base: &Path, folder: &str, id: &str) -> Option<SmolStr> {
    let lists = ["overlay", "vfs", "btrfs", "zfs"].into_iter().flat_map(|driver| {
        ["containers.json", "volatile-containers.json"].map(|list| format!("{folder}{driver}-containers/{list}"))
    });
    let mut containers = lists.filter_map(|list| parse::<Vec<PodmanContainer>>(open_below(base, &list)?)).flatten();
    checked(containers.find(|container| container.id == id)?.names.first()?)
}

fn checked(name: &str) -> Option<SmolStr> {
    (1..=MAX_NAME).contains(&name.len()).then(|| name.into())
}

/// Root has chosen `base`. All below it may be a user's, so no symlink there is followed.
fn open_below(base: &Path, path: &str) -> Option<File> {
    let (folders, name) = path.rsplit_once('/')?;
    let to_enter = OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
    let mut folder = open(base, to_enter, Mode::empty()).ok()?;
    for part in folders.split('/') {
        folder = openat(&folder, part, to_enter | OFlag::O_NOFOLLOW, Mode::empty()).ok()?;
    }
    let to_read = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_NOCTTY | OFlag::O_CLOEXEC;
    openat(&folder, name, to_read, Mode::empty()).ok().map(File::from)
}

fn parse<T: DeserializeOwned>(file: File) -> Option<T> {
    if !file.metadata().is_ok_and(|found| found.is_file() && found.len() <= MAX_FILE) {
        return None;
    }
    let mut bytes = Vec::new();
    file.take(MAX_FILE).read_to_end(&mut bytes).ok()?;
    serde_json::from_slice(&bytes).ok()
}

#[cfg(test)]
mod tests {
    use std::{fs, os::unix::fs::symlink};

    use tempfile::TempDir;

    use super::*;

    const LIST: &str = ".local/share/containers/storage/vfs-containers/containers.json";

    /// It has Docker's container `web` and Podman's `db`.
    fn home() -> (TempDir, [String; 2]) {
        let [web, db] = ["a", "b"].map(|digit| digit.repeat(64));
        let home = tempfile::tempdir().unwrap();
        for (path, text) in [
            (format!(".local/share/docker/containers/{web}/config.v2.json"), r#"{"Name":"/web"}"#.into()),
            (LIST.into(), format!(r#"[{{"id":"{db}","names":["db"]}}]"#)),
        ] {
            let path = home.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
        }
        (home, [web, db])
    }

    #[test]
    fn a_container_is_named_by_the_id_in_its_cgroup() {
        let (home, [web, db]) = home();
        for (cgroup, expected) in [
            (format!("/system.slice/docker-{web}.scope"), Some("web")),
            (format!("/docker/{web}/init.scope"), Some("web")),
            (format!("/machine.slice/libpod-{db}.scope/container"), Some("db")),
            (format!("/system.slice/db.service/libpod-payload-{db}"), Some("db")),
            (format!("/docker/{web}/libpod_parent/libpod-{db}"), Some("db")),
            (format!("/machine.slice/libpod-conmon-{db}.scope"), None),
            (format!("/docker/{}", "c".repeat(64)), None),
        ] {
            let name = programs::container_id(&cgroup).and_then(|id| in_home(home.path(), id));
            assert_eq!(name.as_deref(), expected, "{cgroup}");
        }
    }

    #[test]
    fn no_symlink_below_a_home_is_followed() {
        for (moved, expected) in [(LIST, None), (".local/share", None), (".local/share/docker", Some("db"))] {
            let (home, [_, db]) = home();
            let [place, elsewhere] = [moved, "elsewhere"].map(|path| home.path().join(path));
            fs::rename(&place, &elsewhere).and_then(|()| symlink(elsewhere, place)).unwrap();
            assert_eq!(in_home(home.path(), &db).as_deref(), expected, "{moved}");
        }
    }

    #[test]
    fn a_file_that_is_too_large_or_is_a_fifo_is_not_read() {
        let (home, [_, db]) = home();
        let list = home.path().join(LIST);
        fs::write(&list, fs::read_to_string(&list).unwrap() + &" ".repeat(MAX_FILE as usize)).unwrap();
        assert_eq!(in_home(home.path(), &db), None);
        fs::remove_file(&list).unwrap();
        nix::unistd::mkfifo(&list, Mode::S_IRWXU).unwrap();
        assert_eq!(in_home(home.path(), &db), None);
    }
}
