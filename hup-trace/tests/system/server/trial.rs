//! `try` inside a Docker container with the default capabilities and seccomp profile, as in a CI job.

use super::*;

#[test]
#[ignore = "runs in the server guest"]
fn try_without_a_trace_works_in_a_default_container() {
    let server = Server::new();
    let links = "for name in sh httpd; do ln -s busybox image/bin/$name; done";
    let image = format!("mkdir -p image/bin image/tmp && cp /bin/busybox image/bin && {links} && tar -cC image .");
    // An unoptimised build is not static.
    let libraries = "for file in $(ldd /usr/bin/hup-trace | grep -o '/[^ ]*'); do cp -L --parents $file image; done";
    server.run(&format!("mkdir image; {libraries}; ({image}) | docker import - ci-job")).exits(0);
    let trial = "hup-trace try --shell ash --end term --expect clean --ready-port 8080";
    let serve = "/bin/httpd -f -p 127.0.0.1:8080";
    server.write(
        "job",
        format!(
            "{trial} -- '{serve}'; echo traced $?
             {trial} --no-trace -- \"sh -c '{serve}; true'\"; echo leaky $?
             {trial} --no-trace -- \"sh -c 'exec {serve}'\"; echo mended $?"
        ),
    );
    let mounts = "-v /usr/bin/hup-trace:/bin/hup-trace:ro -v $PWD/job:/job:ro";
    let ran = server.run(&format!("docker run --rm --network=none {mounts} ci-job sh /job")).exits(0);
    let ran = ran.prints("traced 3").tells("Start this container with both").tells("--no-trace");
    assert!(!ran.stderr.contains("sudo"), "{}", ran.stderr);
    let ran = ran.prints("was left running (term) $ /bin/httpd").prints("leaky 1");
    ran.prints("httpd died of SIGTERM").prints("mended 0");
}
