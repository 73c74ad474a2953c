//! `keep`, with real terminals.
