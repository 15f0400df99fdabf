//! An acd description is parsed, checked and interpreted. No command runs.

#![no_main]

use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use odin_descr::{Command, Description, Error, Host, Interpreter};
use odin_fuzz::{show, show_placed, source};

struct Idle(usize);

impl Host for Idle {
    fn run(&mut self, command: Command) -> Result<(), Error> {
        assert!(!command.words.is_empty());
        Ok(())
    }

    fn temporary(&mut self, suffix: &[u8]) -> Result<PathBuf, Error> {
        self.0 += 1;
        let name = [format!("/nowhere/{}", self.0).as_bytes(), suffix].concat();
        Ok(std::ffi::OsString::from_vec(name).into())
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(source) = source(bytes) else { return };
    let description = match Description::parse(source) {
        Ok(description) => description,
        Err(error) => return show_placed(&error.into()),
    };
    odin_descr::check(&description).iter().for_each(show);
    let arguments = ["-O", "-o", "x", "a.c", "b.a", "-lm"].map(Into::into);
    let mut host = Idle(0);
    let mut interpreter = Interpreter::new("cc".as_ref(), &arguments, &mut host);
    let outcome = interpreter.run(&description);
    if let Err(error) = outcome.and_then(|()| interpreter.compile()) {
        show(&error.into());
    }
});
