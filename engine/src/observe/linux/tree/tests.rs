use std::env;
use std::ffi::c_int;
use std::process::{self, Command, ExitStatus};
use std::sync::{Arc, Mutex};

use super::{Request, Stopped, Supervisor, lock, run};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Receiving,
    Working,
    Tracing,
}

/// Panics with its lock held.
struct Faulty(Fault, Mutex<()>);

impl Faulty {
    fn reach(&self, place: Fault) {
        let _guard = lock(&self.1);
        assert_ne!(place, self.0, "the planned fault");
    }
}

impl Supervisor for Faulty {
    fn stopped(self: Arc<Self>, call: Stopped) {
        if let [Request::Execute { .. }] = call.requests()[..] {
            self.reach(Fault::Receiving);
            call.later(move |_call| self.reach(Fault::Working));
        }
    }

    fn spawned(&self, _: u32, _: u32, _: bool) {
        self.reach(Fault::Tracing);
    }

    fn executed(&self, _: u32) -> bool {
        false
    }

    fn started(&self, _: u32) {}
    fn signalled(&self, _: u32, _: c_int, _: Option<[u64; 6]>) {}
    fn ended(&self, _: u32, _: ExitStatus) {}
}

/// Our panic hook never returns, and the test harness would wait for it at its end. So the test
/// starts itself in a process of its own, which leaves before that.
#[test]
fn a_panic_on_any_thread_leaves_the_build_running() {
    const IS_CHILD: &str = "PANIC_TEST_CHILD";
    const PASSED: i32 = 42;
    if env::var_os(IS_CHILD).is_some() {
        let survives = |fault| {
            let words = ["sh", "-c", "exit $(echo 7 | cat)"].map(Into::into);
            let ending = run(&words, &[], Arc::new(Faulty(fault, Mutex::default())));
            ending.is_ok_and(|ending| ending.status.code() == Some(7) && ending.was_abandoned)
        };
        let survived = [Fault::Receiving, Fault::Working, Fault::Tracing].map(survives);
        println!("survived: {survived:?}");
        process::exit(if survived == [true; 3] { PASSED } else { 1 });
    }
    let mut child = Command::new(env::current_exe().unwrap());
    child.args(["--nocapture", "a_panic_on_any_thread"]);
    let output = child.env(IS_CHILD, "1").output().unwrap();
    assert_eq!(output.status.code(), Some(PASSED), "{output:?}");
}
