//! A proxy that makes a server on this machine seem far away, and counts what passes.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// What an HTTP/2 client sends before its first frame.
const PREFACE: usize = 24;
const FRAME_HEADER: usize = 9;
const HEADERS_FRAME: u8 = 1;

pub struct DelayProxy {
    port: u16,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    traffic: Mutex<Traffic>,
    closed: AtomicBool,
}

/// What clients did. Requests can be counted only without TLS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub connections: u64,
    pub requests: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

impl DelayProxy {
    /// Forwards to a port of 127.0.0.1. A new connection costs one round trip, as TCP's does.
    pub fn start(server_port: u16, round_trip: Duration) -> Self {
        let listener = super::listen();
        let proxy = Self {
            port: listener.local_addr().unwrap().port(),
            shared: Arc::default(),
        };
        let shared = Arc::clone(&proxy.shared);
        thread::spawn(move || {
            let clients = listener.incoming().flatten();
            for client in clients.take_while(|_| !shared.closed.load(Ordering::SeqCst)) {
                let shared = Arc::clone(&shared);
                thread::spawn(move || serve(client, server_port, round_trip, &shared.traffic));
            }
        });
        proxy
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn url(&self) -> String {
        format!("grpc://127.0.0.1:{}", self.port)
    }

    /// The traffic since the last call.
    pub fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut self.shared.traffic.lock().unwrap())
    }
}

impl Drop for DelayProxy {
    fn drop(&mut self) {
        self.shared.closed.store(true, Ordering::SeqCst);
        // Wakes the listener, so that it notices.
        let _ = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port));
    }
}

fn serve(
    client: TcpStream,
    port: u16,
    round_trip: Duration,
    traffic: &Mutex<Traffic>,
) -> io::Result<()> {
    traffic.lock().unwrap().connections += 1;
    thread::sleep(round_trip);
    let server = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let mut frames = Frames {
        skip: PREFACE,
        header: Vec::new(),
    };
    let count_sent = |bytes: &[u8]| {
        let mut traffic = traffic.lock().unwrap();
        traffic.bytes_sent += bytes.len() as u64;
        traffic.requests += frames.requests_in(bytes);
    };
    let count_received =
        |bytes: &[u8]| traffic.lock().unwrap().bytes_received += bytes.len() as u64;
    thread::scope(|scope| {
        scope.spawn(|| carry(&client, &server, round_trip / 2, count_sent));
        carry(&server, &client, round_trip / 2, count_received);
    });
    Ok(())
}

/// Passes bytes on, each `delay` after it came, until either side closes.
fn carry(mut from: &TcpStream, mut to: &TcpStream, delay: Duration, mut count: impl FnMut(&[u8])) {
    let (sender, underway) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let _ = underway.iter().try_for_each(|(due, bytes)| {
                thread::sleep(due.saturating_duration_since(Instant::now()));
                to.write_all(&bytes)
            });
            to.shutdown(Shutdown::Both)
        });
        let mut buffer = vec![0; 64 << 10];
        while let Ok(size @ 1..) = from.read(&mut buffer) {
            count(&buffer[..size]);
            if sender
                .send((Instant::now() + delay, buffer[..size].to_vec()))
                .is_err()
            {
                break;
            }
        }
        drop(sender);
    });
}

/// Follows the frames that a client sends. Each request opens with a frame of headers.
struct Frames {
    skip: usize,
    header: Vec<u8>,
}

impl Frames {
    fn requests_in(&mut self, mut bytes: &[u8]) -> u64 {
        let mut requests = 0;
        loop {
            let skipped = self.skip.min(bytes.len());
            self.skip -= skipped;
            let Some((&byte, rest)) = bytes[skipped..].split_first() else {
                return requests;
            };
            bytes = rest;
            self.header.push(byte);
            if let Ok([high, middle, low, kind, ..]) =
                <[u8; FRAME_HEADER]>::try_from(&self.header[..])
            {
                self.skip = u32::from_be_bytes([0, high, middle, low]) as usize;
                requests += u64::from(kind == HEADERS_FRAME);
                self.header.clear();
            }
        }
    }
}
