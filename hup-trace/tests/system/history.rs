//! The history that `watch` keeps, and `why` reads.
