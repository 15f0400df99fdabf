//! A client of the Remote Execution API: the shared cache and remote execution.
