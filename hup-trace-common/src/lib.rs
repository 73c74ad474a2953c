//! What crosses the boundary between hup-trace's probe and its loader.
//!
//! This crate is an implementation detail of `hup-trace` and has no public interface.

#![no_std]

#[doc(hidden)]
pub mod event;
#[doc(hidden)]
pub mod field;
#[doc(hidden)]
pub mod registers;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod tally;
