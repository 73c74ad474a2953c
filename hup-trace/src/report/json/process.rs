//! A process in JSON.

use serde::{Serialize, Serializer};

use crate::{analysis::Party, history::Profile};

impl Serialize for Party {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Profile::from(self).serialize(serializer)
    }
}
