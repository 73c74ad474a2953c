//! What a stock system keeps about deaths.
