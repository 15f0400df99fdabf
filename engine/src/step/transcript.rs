//! What a tool printed, in order.
//!
//! ```text
//! transcript = { stream:u8 length:u32le bytes:length }      stream: 1 stdout, 2 stderr
//! ```

use std::fmt;
use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::os::unix::fs::FileExt;

use super::Stream;

/// Beyond this size a transcript moves from memory to a temporary file.
const MEMORY_SIZE: usize = 1 << 20;
const FRAME_SIZE: usize = 64 << 10;

#[derive(Default)]
pub struct Transcript {
    /// The start of the transcript, if it is long.
    spilled: Option<File>,
    tail: Vec<u8>,
}

impl Transcript {
    pub fn is_empty(&self) -> bool {
        self.spilled.is_none() && self.tail.is_empty()
    }

    /// The size of its stored form.
    pub(crate) fn length(&self) -> u64 {
        let spilled = self.spilled.as_ref().and_then(|file| file.metadata().ok());
        spilled.map_or(0, |file| file.len()) + self.tail.len() as u64
    }

    /// Whether anything was written to standard output, and to standard error.
    pub(crate) fn streams_used(&self) -> io::Result<(bool, bool)> {
        let mut used = (false, false);
        self.each(|stream, _| {
            match stream {
                Stream::Stdout => used.0 = true,
                Stream::Stderr => used.1 = true,
            }
            Ok(())
        })?;
        Ok(used)
    }

    /// Writes it to our own streams.
    pub fn replay(&self) -> io::Result<()> {
        self.each(write_to_console)
    }

    pub fn bytes(&self, wanted: Stream) -> io::Result<Vec<u8>> {
        self.collect(|stream| stream == wanted)
    }

    /// Both streams, as a terminal would have shown them.
    pub fn merged(&self) -> io::Result<Vec<u8>> {
        self.collect(|_| true)
    }

    fn collect(&self, wanted: impl Fn(Stream) -> bool) -> io::Result<Vec<u8>> {
        let mut all = Vec::new();
        self.each(|stream, bytes| {
            if wanted(stream) {
                all.write_all(bytes)
            } else {
                Ok(())
            }
        })?;
        Ok(all)
    }

    pub(crate) fn push(&mut self, stream: Stream, bytes: &[u8]) -> io::Result<()> {
        let number = match stream {
            Stream::Stdout => 1,
            Stream::Stderr => 2,
        };
        bytes.chunks(FRAME_SIZE).try_for_each(|chunk| {
            self.write_all(&[number])?;
            self.write_all(&(chunk.len() as u32).to_le_bytes())?;
            self.write_all(chunk)
        })
    }

    /// Visits each piece in turn.
    pub fn each(&self, mut visit: impl FnMut(Stream, &[u8]) -> io::Result<()>) -> io::Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let mut reader = BufReader::new(self.encoded());
        let (mut number, mut length, mut bytes) = ([0], [0; 4], Vec::new());
        while reader.read(&mut number)? != 0 {
            reader.read_exact(&mut length)?;
            let (stream, length) = match (number, u32::from_le_bytes(length) as usize) {
                ([1], length @ ..=FRAME_SIZE) => (Stream::Stdout, length),
                ([2], length @ ..=FRAME_SIZE) => (Stream::Stderr, length),
                _ => return Err(io::ErrorKind::InvalidData.into()),
            };
            bytes.resize(length, 0);
            reader.read_exact(&mut bytes)?;
            visit(stream, &bytes)?;
        }
        Ok(())
    }

    /// The stored form, which `Write` takes back.
    pub(crate) fn encoded(&self) -> impl Read {
        FromStart {
            file: self.spilled.as_ref(),
            offset: 0,
        }
        .chain(&self.tail[..])
    }
}

impl Write for Transcript {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.tail.extend_from_slice(bytes);
        if self.tail.len() > MEMORY_SIZE {
            let tail = std::mem::take(&mut self.tail);
            match &mut self.spilled {
                Some(file) => file,
                empty => empty.insert(tempfile::tempfile()?),
            }
            .write_all(&tail)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for Transcript {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transcript").finish_non_exhaustive()
    }
}

/// Reads a file without moving its write position.
struct FromStart<'a> {
    file: Option<&'a File>,
    offset: u64,
}

impl Read for FromStart<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self
            .file
            .map_or(Ok(0), |file| file.read_at(buffer, self.offset))?;
        self.offset += count as u64;
        Ok(count)
    }
}

/// Writes with no buffer between, and waits if the caller made the stream non-blocking.
pub(super) fn write_to_console(stream: Stream, mut bytes: &[u8]) -> io::Result<()> {
    use rustix::event::{PollFd, PollFlags, poll};
    use rustix::io::Errno;

    super::outline::note_output(stream, bytes);
    let descriptor = stream.descriptor();
    while !bytes.is_empty() {
        match rustix::io::write(descriptor, bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) => drop(poll(&mut [PollFd::new(&descriptor, PollFlags::OUT)], None)),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

impl Stream {
    /// Our own descriptor for this stream.
    pub(super) fn descriptor(self) -> rustix::fd::BorrowedFd<'static> {
        match self {
            Stream::Stdout => rustix::stdio::stdout(),
            Stream::Stderr => rustix::stdio::stderr(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_transcript_keeps_its_order() {
        let mut transcript = Transcript::default();
        let long = vec![b'x'; 3 * MEMORY_SIZE];
        transcript.push(Stream::Stderr, b"before").unwrap();
        transcript.push(Stream::Stdout, &long).unwrap();
        transcript.push(Stream::Stderr, b"after").unwrap();
        assert_eq!(transcript.bytes(Stream::Stderr).unwrap(), b"beforeafter");
        assert!(transcript.merged().unwrap() == [b"before", &long[..], b"after"].concat());
    }
}
