//! The standard tool packages, embedded in the programs.
