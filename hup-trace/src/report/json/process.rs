//! A process in JSON.

use serde::{Serialize, Serializer};

use crate::{analysis::Party, history::Profile};

impl Serialize for Party {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct WithScript<'a> {
            #[serde(flatten)]
            profile: Profile,
            #[serde(skip_serializing_if = "Option::is_none")]
            script: Option<&'a str>,
        }
        WithScript { profile: Profile::from(self), script: self.script() }.serialize(serializer)
    }
}
