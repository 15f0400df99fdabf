//! Fetches the entries that a build is forecast to ask for.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use odin_engine::step::distributed::Trouble;
use odin_engine::store::Digest;

use super::{forecast, lock};
use crate::backend::Backend;
use crate::health::Purpose;

/// How many entries a forecast may fetch on trust. Each one that is used pays for two more.
const CREDIT: usize = 48;
/// The number of fetches at once starts here. It grows while they are quick and shrinks when they
/// are not, so that they leave room on a thin line.
const FIRST_WIDTH: usize = 12;
const WIDEST: usize = 32;
/// A fetch is quick if it takes no more than this longer than the quickest, which the distance sets.
const LEEWAY: Duration = Duration::from_millis(250);
/// No more is fetched while this many bytes wait to be claimed.
const ROOM: usize = 64 << 20;

/// A key's newest entry, if it has any.
type Newest = Option<Vec<u8>>;

pub(super) struct Fetcher {
    shared: Arc<dyn Backend>,
    state: Mutex<State>,
    arrived: Condvar,
}

#[derive(Default)]
struct State {
    /// The keys that steps have asked for, in order and as a set.
    asked: Vec<Digest>,
    known: HashSet<Digest>,
    /// The keys in any forecast so far, and those of them that are yet to be fetched.
    foreseen: HashSet<Digest>,
    waiting: VecDeque<Digest>,
    /// The anchors that proved to have no forecast.
    unforecast: HashSet<Digest>,
    under_way: HashSet<Digest>,
    fetched: HashMap<Digest, Newest>,
    fetched_size: usize,
    credit: usize,
    width: usize,
    quickest: Option<Duration>,
}

impl Fetcher {
    pub fn new(shared: Arc<dyn Backend>) -> Arc<Self> {
        let state = State {
            width: FIRST_WIDTH,
            ..State::default()
        };
        Arc::new(Self {
            shared,
            state: Mutex::new(state),
            arrived: Condvar::new(),
        })
    }

    /// Notes that a step wants a key, and gives what was fetched for it, if anything was.
    pub fn claim(self: &Arc<Self>, key: Digest) -> Option<Newest> {
        let mut state = lock(&self.state);
        if state.known.insert(key) {
            if forecast::is_anchor(key, state.asked.len()) {
                self.spawn(move |fetcher| fetcher.fetch_forecast(key));
            }
            state.asked.push(key);
        }
        let is_under_way = |state: &mut State| state.under_way.contains(&key);
        let state = self.arrived.wait_while(state, is_under_way);
        let mut state = state.unwrap_or_else(PoisonError::into_inner);
        let newest = state.fetched.remove(&key)?;
        state.fetched_size -= newest.as_ref().map_or(0, Vec::len);
        state.credit += 2;
        self.start_fetches(&mut state);
        Some(newest)
    }

    /// Starts nothing more, and gives the forecasts to write.
    pub fn finish(&self) -> Vec<(Digest, Vec<u8>)> {
        let mut state = lock(&self.state);
        state.waiting.clear();
        forecast::renew(&state.asked, &state.foreseen, &state.unforecast)
    }

    fn fetch_forecast(self: &Arc<Self>, anchor: Digest) {
        let newest = self.newest(forecast::key_of(anchor));
        let state = &mut *lock(&self.state);
        let Ok(Some(entry)) = newest else {
            state.unforecast.insert(anchor);
            return;
        };
        let keys = forecast::decode(&entry).into_iter();
        let before = state.waiting.len();
        state
            .waiting
            .extend(keys.filter(|&key| state.foreseen.insert(key)));
        if state.waiting.len() > before {
            state.credit = state.credit.max(CREDIT);
        }
        self.start_fetches(state);
    }

    fn start_fetches(self: &Arc<Self>, state: &mut State) {
        while state.credit > 0
            && state.under_way.len() < state.width
            && state.fetched_size < ROOM
            && let Some(key) = state.waiting.pop_front()
        {
            if !state.known.contains(&key) && self.spawn(move |fetcher| fetcher.fetch(key)) {
                state.under_way.insert(key);
                state.credit -= 1;
            }
        }
    }

    /// After a failure the step asks for itself, and so learns the reason.
    fn fetch(self: &Arc<Self>, key: Digest) {
        let started = Instant::now();
        let newest = self.newest(key);
        let took = started.elapsed();
        let mut state = lock(&self.state);
        state.under_way.remove(&key);
        let quickest = state.quickest.map_or(took, |quickest| quickest.min(took));
        state.quickest = Some(quickest);
        state.width = match newest.is_ok() && took < quickest + LEEWAY {
            true => (state.width + 1).min(WIDEST),
            false => (state.width / 2).max(2),
        };
        match newest {
            Ok(newest) => {
                state.fetched_size += newest.as_ref().map_or(0, Vec::len);
                state.fetched.insert(key, newest);
            }
            Err(_) => state.credit = 0,
        }
        self.arrived.notify_all();
        self.start_fetches(&mut state);
    }

    fn newest(&self, key: Digest) -> Result<Newest, Trouble> {
        let mut newest = None;
        self.shared
            .find_for(Purpose::Prefetching, key, &mut |entry| {
                newest = Some(entry.to_vec());
                true
            })?;
        Ok(newest)
    }

    /// Whether a thread could be had for the work.
    fn spawn(self: &Arc<Self>, work: impl FnOnce(&Arc<Self>) + Send + 'static) -> bool {
        let fetcher = Arc::clone(self);
        thread::Builder::new().spawn(move || work(&fetcher)).is_ok()
    }
}
