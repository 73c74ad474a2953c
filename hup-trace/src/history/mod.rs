//! Conclusions, kept.
