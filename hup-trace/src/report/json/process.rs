//! A process, a remedy and a risk in JSON.

use serde::{
    Serialize, Serializer,
    ser::{Error, SerializeStruct},
};
use serde_json::value::to_raw_value;

use crate::{
    analysis::{Party, Remedy, Risk},
    history::Profile,
    report::words,
};

impl Serialize for Party {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.memo.json.get().is_none() {
            let json = to_raw_value(&Profile::from(self)).map_err(S::Error::custom)?;
            self.memo.json.get_or_init(|| json);
        }
        self.memo.json.get().serialize(serializer)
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
