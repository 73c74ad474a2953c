//! The report of `keep`.
