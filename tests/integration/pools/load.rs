//! Steady requests to a server, bounded in number and time.

use std::collections::HashSet;
use std::io::{Error, ErrorKind};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use harness::eventually;

use super::http;

const CLIENTS: usize = 3;
const MOST_REQUESTS: usize = 30_000;
const LONGEST_TIME: Duration = Duration::from_secs(300);
const PAUSE: Duration = Duration::from_millis(10);

#[derive(Default)]
struct Results {
    answers: Mutex<Vec<String>>,
    errors: Mutex<Vec<Error>>,
    is_over: AtomicBool,
}

/// Stops when dropped.
pub struct Load {
    results: Arc<Results>,
    clients: Vec<JoinHandle<()>>,
}

impl Load {
    pub fn start(address: SocketAddr) -> Self {
        let (results, started) = (Arc::<Results>::default(), Instant::now());
        let client = move |results: Arc<Results>| {
            let goes_on =
                |_: &usize| !results.is_over.load(Ordering::Relaxed) && started.elapsed() < LONGEST_TIME;
            for _ in (0..MOST_REQUESTS).take_while(goes_on) {
                match http::get(address, "/") {
                    Ok(answer) => results.answers.lock().unwrap().push(answer),
                    Err(error) => results.errors.lock().unwrap().push(error),
                }
                std::thread::sleep(PAUSE);
            }
        };
        let shares = std::iter::repeat_n(Arc::clone(&results), CLIENTS);
        let clients = shares.map(|results| std::thread::spawn(move || client(results))).collect();
        Self { results, clients }
    }

    /// Waits for this many different answers that start alike, all of them given from now on.
    #[track_caller]
    pub fn await_answers(&self, start: &str, count: usize) -> Vec<String> {
        self.results.answers.lock().unwrap().clear();
        let mut found = HashSet::new();
        eventually(&format!("{count} answers start with {start:?}"), || {
            found.extend(
                self.results.answers.lock().unwrap().drain(..).filter(|each| each.starts_with(start)),
            );
            found.len() >= count
        });
        found.into_iter().collect()
    }

    #[track_caller]
    pub fn assert_none_lost(&self) {
        let errors = self.results.errors.lock().unwrap();
        assert!(errors.is_empty(), "requests were lost: {errors:?}");
    }

    /// A worker that is killed takes the requests that it has accepted with it.
    #[track_caller]
    pub fn assert_none_refused(&self, kills: usize) {
        let errors = self.results.errors.lock().unwrap();
        let is_refusal = |error: &Error| error.kind() == ErrorKind::ConnectionRefused;
        assert!(errors.len() <= kills * CLIENTS && !errors.iter().any(is_refusal), "{errors:?}");
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.results.is_over.store(true, Ordering::Relaxed);
        // After a failure a client may be waiting for an answer until the pool is gone.
        if !std::thread::panicking() {
            self.clients.drain(..).for_each(|client| client.join().unwrap());
        }
    }
}
