//! Who was behind a death.
