//! How container engines name their cgroups.

const ID_LENGTH: usize = 64;

/// The id of the innermost container of Docker, Podman or Kubernetes that this cgroup is in.
pub fn container_id(cgroup: &str) -> Option<&str> {
    // conmon's scope is named after the container that it watches from outside.
    let parts = cgroup.split('/').filter(|part| !part.contains("-conmon-"));
    parts.flat_map(|part| part.split(|c: char| !c.is_ascii_hexdigit())).rfind(|run| run.len() == ID_LENGTH)
}

#[cfg(test)]
mod cases {
    use super::container_id;

    #[test]
    fn conmon_is_not_in_the_container_that_it_watches() {
        let id = "0123456789abcdef".repeat(4);
        for inside in ["/docker/ID", "/system.slice/docker-ID.scope", "/libpod-ID.scope/container", "/crio-ID.scope"] {
            assert_eq!(container_id(&inside.replace("ID", &id)), Some(id.as_str()), "{inside}");
        }
        for outside in ["/machine.slice/libpod-conmon-ID.scope", "/crio-conmon-ID.scope", "/docker/ID0", "/"] {
            assert_eq!(container_id(&outside.replace("ID", &id)), None, "{outside}");
        }
    }
}
