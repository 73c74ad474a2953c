//! A process and a remedy in JSON.

use serde::{Serialize, Serializer};

use crate::{
analysis::{Party, Remedy}, history::Profile, report::words};

impl Serialize for Party {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Profile::from(self).serialize(serializer)
    }
}

impl Serialize for Remedy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        words::remedy(self).serialize(serializer)
    }
}
