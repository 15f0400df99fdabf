//! Keeps host name look-ups inside the C library.
//!
//! `/etc/nsswitch.conf` may name plug-ins, such as systemd's `myhostname`, that crash a statically
//! linked program, and `acd` is one. `odin` does without them too, so that its `--doctor` sees what
//! the links see.
#![allow(unsafe_code)]

/// Makes this process seek hosts in `/etc/hosts` and then in DNS. Call it before any look-up.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) fn use_no_plug_ins() {
    use std::ffi::{c_char, c_int};
    use std::sync::Once;

    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const c_char, services: *const c_char) -> c_int;
    }

    static CONFIGURED: Once = Once::new();
    CONFIGURED.call_once(|| {
        // SAFETY: it is declared so in <nss.h>, both strings are constants, and no thread looks up
        // a host until this has returned.
        unsafe { __nss_configure_lookup(c"hosts".as_ptr(), c"files dns".as_ptr()) };
    });
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn use_no_plug_ins() {}
