//! A process, a remedy and a risk in JSON.

use serde::{Serialize, Serializer, ser::SerializeStruct};

use crate::{
    analysis::{Party, Remedy, Risk},
    history::Profile,
    report::words,
};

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

impl Serialize for Risk {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Risk", 2)?;
        fields.serialize_field("kind", &self.kind)?;
        fields.serialize_field("detail", words::clue(self.detail))?;
        fields.end()
    }
}
