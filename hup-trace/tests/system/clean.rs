//! `try --expect clean`, and the endings that it checks.
