//! The names of Docker's and Podman's containers, from the files in which they keep them.

use std::{
    fs::OpenOptions,
    io::{BufReader, Read},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use nix::unistd::{Uid, User};
use serde::{Deserialize, de::DeserializeOwned};
use smol_str::SmolStr;

use crate::programs;

const MAX_FILE: u64 = 16 << 20;
const MAX_NAME: usize = 253;

/// The name of the container whose cgroup is, or is above, this one.
pub fn name(cgroup: &str) -> Option<SmolStr> {
    let id = id(cgroup)?;
    let uid = programs::slice_owner(cgroup);
    let owner = uid.and_then(|uid| User::from_uid(Uid::from_raw(uid)).ok()?);
    let rootless = owner.map(|user| user.dir.join(".local/share"));
    let docker_root = read::<DockerDaemon>(Path::new("/etc/docker/daemon.json")).map(|daemon| daemon.root);
    let name = docker_root.and_then(|root| in_docker(&root, id));
    name.or_else(|| in_folder(Path::new("/var/lib"), id)).or_else(|| in_folder(&rootless?, id))
}

fn id(cgroup: &str) -> Option<&str> {
    cgroup.split('/').find_map(|part| {
        let part = part.strip_suffix(".scope").unwrap_or(part);
        let id = ["docker-", "libpod-"].into_iter().find_map(|engine| part.strip_prefix(engine)).unwrap_or(part);
        (id.len() == 64 && id.bytes().all(|digit| digit.is_ascii_hexdigit())).then_some(id)
    })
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

fn in_folder(state: &Path, id: &str) -> Option<SmolStr> {
    in_docker(&state.join("docker"), id).or_else(|| in_podman(&state.join("containers/storage"), id))
}

fn in_docker(root: &Path, id: &str) -> Option<SmolStr> {
    let container: DockerContainer = read(&root.join("containers").join(id).join("config.v2.json"))?;
    checked(container.name.trim_start_matches('/'))
}

fn in_podman(root: &Path, id: &str) -> Option<SmolStr> {
    let folders = ["overlay", "vfs", "btrfs", "zfs"].map(|driver| root.join(format!("{driver}-containers")));
    let lists =
        folders.iter().flat_map(|folder| ["containers.json", "volatile-containers.json"].map(|list| folder.join(list)));
    let mut containers = lists.filter_map(|list| read::<Vec<PodmanContainer>>(&list)).flatten();
    checked(containers.find(|container| container.id == id)?.names.first()?)
}

fn checked(name: &str) -> Option<SmolStr> {
    (1..=MAX_NAME).contains(&name.len()).then(|| name.into())
}

/// A rootless engine's files are its user's, and could be anything.
fn read<T: DeserializeOwned>(path: &Path) -> Option<T> {
    path.is_file().then_some(())?;
    let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path).ok()?;
    serde_json::from_reader(BufReader::new(file.take(MAX_FILE))).ok()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_container_is_named_by_the_id_in_its_cgroup() {
        let [web, db, other] = ["a", "b", "c"].map(|digit| digit.repeat(64));
        let state = tempfile::tempdir().unwrap();
        for (path, text) in [
            (format!("docker/containers/{web}/config.v2.json"), r#"{"Name":"/web"}"#.into()),
            (
                "containers/storage/vfs-containers/containers.json".into(),
                format!(r#"[{{"id":"{db}","names":["db"]}}]"#),
            ),
        ] {
            let path = state.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
        }
        let name = |cgroup: String| in_folder(state.path(), id(&cgroup)?);
        assert_eq!(name(format!("/system.slice/docker-{web}.scope")).unwrap(), "web");
        assert_eq!(name(format!("/docker/{web}/init.scope")).unwrap(), "web");
        assert_eq!(name(format!("/machine.slice/libpod-{db}.scope/container")).unwrap(), "db");
        assert_eq!(name(format!("/machine.slice/libpod-conmon-{db}.scope")), None);
        assert_eq!(name(format!("/docker/{other}")), None);
    }
}
