//! The workloads and their targets.

mod builds;
mod calls;
mod engine;
mod remote;
mod whole;

use crate::Options;
use crate::table::Line;

type Measure = fn(&Options) -> Vec<Line>;

pub const ROWS: &[(&str, Measure)] = &[
    ("hit", calls::hit),
    ("hit-counts", calls::hit_counts),
    ("lua-warm", builds::lua_warm),
    ("blas-warm", builds::blas_warm),
    ("configure", builds::configure),
    ("lua-cold", builds::lua_cold),
    ("miss-tiny", calls::tiny_miss),
    ("miss-old-kernel", calls::miss_on_old_kernel),
    ("no-op", engine::nothing_to_do),
    ("no-op-compiles", engine::nothing_to_compile),
    ("edit", engine::one_edit),
    ("copies", engine::copies),
    ("hit-c++", calls::heavy_hit),
    ("hit-checkout", calls::hit_in_fresh_checkout),
    ("hit-crowd", calls::hit_in_crowd),
    ("cmake", builds::cmake),
    ("large", engine::large),
    ("scale", engine::scale),
    ("all-xz", whole::xz),
    ("all-expat", whole::expat),
    ("all-busybox", whole::busybox),
    ("remote", remote::rebuild),
];
