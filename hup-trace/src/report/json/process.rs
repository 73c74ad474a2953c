//! A process in JSON.

use serde::{Serialize, Serializer};

use crate::{
    analysis::Party,
    trace::{Action, Pid},
};

impl Serialize for Party {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Json<'a> {
            pid: Pid,
            ns_pid: Pid,
            comm: &'a str,
            ppid: Pid,
            pgid: Pid,
            sid: Pid,
            uid: u32,
            user: Option<&'a str>,
            tty: Option<&'a str>,
            exe: Option<&'a str>,
            command: Option<&'a str>,
            sighup: Action,
            #[serde(skip_serializing_if = "Option::is_none")]
            cgroup: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            unit: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            container: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            container_name: Option<&'a str>,
        }
        let json = Json {
            pid: self.pid,
            ns_pid: self.ns_pid.unwrap_or(self.pid),
            comm: &self.comm,
            ppid: self.ppid,
            pgid: self.pgid,
            sid: self.sid,
            uid: self.uid,
            user: self.user.as_deref(),
            tty: self.has_terminal().then_some(&self.tty),
            exe: (!self.exe.is_empty()).then_some(&self.exe),
            command: self.command(),
            sighup: self.hup,
            cgroup: self.cgroup_path(),
            unit: self.unit(),
            container: self.container(),
            container_name: self.cgroup.as_ref().and_then(|cgroup| cgroup.container.as_deref()),
        };
        json.serialize(serializer)
    }
}
