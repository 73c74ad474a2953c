//! `keep`, under logind.
