//! What `keep` asks of the analysis.

use crate::{
    analysis::{
        Analysis, Subject,
        remedies::keeping::{Keeping, keepings},
    },
    trace::Pid,
};

impl Analysis {
    pub fn keepings(&self, subject: &Subject, typed_in: Option<Pid>) -> Vec<Keeping> {
        keepings(&self.model, subject, typed_in)
    }
}
