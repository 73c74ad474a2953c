//! Where a signal stopped on its way down through wrappers, and who was left running.
