//! Reboots and power cuts.
