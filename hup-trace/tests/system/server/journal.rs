//! `why`, with the unit off.
