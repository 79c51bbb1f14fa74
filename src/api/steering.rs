//! Turning steering on, and seeing what it does.
