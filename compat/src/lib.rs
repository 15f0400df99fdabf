//! The 1984 Odin and BUILD, as front ends of the engine.
