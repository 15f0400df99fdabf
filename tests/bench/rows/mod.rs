//! The workloads and their targets.

mod builds;
mod calls;
mod engine;
mod remote;

use crate::Options;
use crate::table::Line;

type Measure = fn(&Options) -> Vec<Line>;

pub const ROWS: &[(&str, Measure)] = &[
    ("hit", calls::hit),
    ("lua-warm", builds::lua_warm),
    ("blas-warm", builds::blas_warm),
    ("configure", builds::configure),
    ("lua-cold", builds::lua_cold),
    ("miss-tiny", calls::tiny_miss),
    ("miss-old-kernel", calls::miss_on_old_kernel),
    ("no-op", engine::nothing_to_do),
    ("copies", engine::copies),
    ("hit-c++", calls::heavy_hit),
    ("hit-checkout", calls::hit_in_fresh_checkout),
    ("hit-crowd", calls::hit_in_crowd),
    ("cmake", builds::cmake),
    ("scale", engine::scale),
    ("remote", remote::rebuild),
];
