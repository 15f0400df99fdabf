//! Reads `.ninja_deps`, where Ninja keeps what the depfiles said before it deleted them.
//!
//! ```text
//! file   = "# ninjadeps\n" version record*
//! record = size path padding checksum     the paths are numbered in order
//!        | size|2^31 output time input*   a later record replaces an earlier one
//! ```
//! All numbers have four bytes, but a time has eight from version 4 on.

use std::collections::HashMap;

use bstr::{BStr, ByteSlice};

const DEPENDENCIES: u32 = 1 << 31;

/// The inputs of each output. Like Ninja, this stops at the first damaged record.
pub(super) fn parse(bytes: &[u8]) -> HashMap<&BStr, Vec<&BStr>> {
    let mut inputs = HashMap::new();
    let _ = read_records(bytes, &mut inputs);
    inputs
}

fn read_records<'a>(bytes: &'a [u8], inputs: &mut HashMap<&'a BStr, Vec<&'a BStr>>) -> Option<()> {
    let (version, mut rest) = number(bytes.strip_prefix(b"# ninjadeps\n")?)?;
    let time_size = if version < 4 { 4 } else { 8 };
    let mut paths: Vec<&BStr> = Vec::new();
    loop {
        let (head, after) = number(rest)?;
        let record;
        (record, rest) = after.split_at_checked((head & !DEPENDENCIES) as usize)?;
        if head & DEPENDENCIES == 0 {
            let (padded, _checksum) = record.split_last_chunk::<4>()?;
            paths.push(padded.split_str("\0").next()?.as_bstr());
        } else {
            let (output, after) = number(record)?;
            let (ids, _) = after.get(time_size..)?.as_chunks();
            let path = |id: u32| paths.get(id as usize).copied();
            let found = ids.iter().map(|&id| path(u32::from_ne_bytes(id)));
            inputs.insert(path(output)?, found.collect::<Option<_>>()?);
        }
    }
}

fn number(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (number, rest) = bytes.split_first_chunk()?;
    Some((u32::from_ne_bytes(*number), rest))
}
