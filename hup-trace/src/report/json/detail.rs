//! The `detail` of an event, an answer or an exit.

use serde_json::{Value, json};

use crate::analysis::{Detail, Exhausted, Shortage};

pub fn detail(detail: &Detail) -> Value {
    match detail {
        Detail::Closing(closing) => json!({ "kind": closing }),
        Detail::UnitStop(stop) => json!({ "kind": "unit-stop", "of": stop }),
        Detail::Shortage(Shortage { exhausted, resident }) => match exhausted {
            Exhausted::Cgroup { path, limit } => {
                json!({ "kind": "cgroup-memory", "cgroup": path, "bytes": limit, "resident": resident })
            }
            Exhausted::Machine => json!({ "kind": "machine-memory", "resident": resident }),
            Exhausted::Unknown => json!({ "kind": "memory", "resident": resident }),
        },
        Detail::TimeLimit => json!({ "kind": "time-limit" }),
        Detail::CpuLimit { seconds } => json!({ "kind": "cpu-limit", "seconds": seconds }),
        Detail::FileSizeLimit { bytes } => json!({ "kind": "file-size-limit", "bytes": bytes }),
        Detail::ForbiddenCall(number) => json!({ "kind": "forbidden-call", "call": number }),
        Detail::ConnectionEnded => json!({ "kind": "connection-ended" }),
        Detail::ChannelClosed => json!({ "kind": "channel-closed" }),
        Detail::Timer => json!({ "kind": "timer" }),
        Detail::Notification => json!({ "kind": "notification" }),
        Detail::Fault(fault) => {
            let mut fields = json!(fault);
            fields["kind"] = "fault".into();
            fields
        }
        Detail::LeaseBroken => json!({ "kind": "lease-broken" }),
    }
}
