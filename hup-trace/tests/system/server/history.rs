//! An ordinary user asks the service's history.
