//! Deadlines and retries, the same for every kind of server.

use std::pin::pin;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use crate::failure::{Failure, Result};

/// A link that carries fewer bytes a second than this is slower than building.
pub(crate) const SLOWEST_RATE: f64 = 256e3;
const TICK: Duration = Duration::from_millis(50);

/// Gives the result of some work if it ends within `limit`, and the time that it took.
///
/// Time is counted in ticks, so a build that is suspended and continued has waited only one more.
pub(crate) async fn timed<T>(
    limit: Duration,
    work: impl Future<Output = T>,
) -> (Option<T>, Duration) {
    let (mut work, mut spent) = (pin!(work), Duration::ZERO);
    let tick = TICK.min(limit / 4);
    loop {
        let started = Instant::now();
        let result = timeout(tick, &mut work).await.ok();
        spent += started.elapsed().min(tick);
        if result.is_some() || spent >= limit {
            return (result, spent);
        }
    }
}

/// Makes a request that carries about `size` bytes. All tries share one deadline.
pub(crate) async fn request<T>(
    timeout: Duration,
    size: u64,
    mut attempt: impl AsyncFnMut() -> Result<T>,
) -> Result<T> {
    let mut left = timeout + Duration::from_secs_f64(size as f64 / SLOWEST_RATE);
    retrying(timeout, async || {
        let (result, spent) = timed(left, attempt()).await;
        left = left.saturating_sub(spent);
        result.ok_or(Failure::TimedOut)?
    })
    .await
}

/// Tries again after a passing failure, pausing for no longer than `pauses` in all.
pub(crate) async fn retrying<T>(
    mut pauses: Duration,
    mut attempt: impl AsyncFnMut() -> Result<T>,
) -> Result<T> {
    let mut tries = 0;
    loop {
        tries += 1;
        let failure = match attempt().await {
            Ok(answer) => return Ok(answer),
            Err(failure) => failure,
        };
        let pause = failure.pause_before_retry(tries);
        let pause = pause.filter(|&pause| pause <= pauses).ok_or(failure)?;
        pauses -= pause;
        sleep(pause).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn time_in_which_the_process_stood_still_is_not_held_against_the_server() {
        let limit = Duration::from_millis(400);
        let suspended = async {
            std::thread::sleep(limit * 2);
            sleep(Duration::from_millis(1)).await;
        };
        assert_eq!(timed(limit, suspended).await.0, Some(()));
        assert_eq!(
            timed(limit / 10, std::future::pending::<()>()).await.0,
            None
        );
    }
}
