//! An upgrade of the package.
