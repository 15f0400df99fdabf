//! The cache is its user's own, and holds no value from the environment.

use super::{BUILD, project};

#[test]
fn a_new_cache_is_closed_to_others_whatever_the_umask() {
    let sandbox = project();
    sandbox
        .sh("umask 0; cc -c a.c; stat -c %a $ODIN")
        .stdout("700\n");
}

#[test]
fn no_value_of_a_variable_is_stored() {
    let mut sandbox = project();
    // One is unknown to every package; the compiler reads the other.
    sandbox
        .set_env("DEPLOY_TOKEN", "violet-walrus")
        .set_env("GCC_COLORS", "violet-walrus");
    sandbox.script("bin/cc", "exec /usr/bin/cc \"$@\"");
    sandbox
        .sh(&format!("{BUILD}; {BUILD}; acd bin/cc -c a.c; odin a.c:o"))
        .succeeds();
    let search = "find $ODIN -type f -exec zstd -dcfq {} ';' 2>/dev/null | grep -ac";
    sandbox
        .sh(&format!("{search} 'unused variable'"))
        .succeeds();
    sandbox.sh(&format!("{search} violet-walrus")).stdout("0\n");
    sandbox.sh("grep -ra violet-walrus $ODIN").status(1);
}
