//! Waiting for another thread without going to sleep. A sleep and a wake-up cost both threads more
//! than a short wait does.

/// A few milliseconds in all.
const ROUNDS: u32 = 2000;

/// Returns once `is_ready`, or when it is time to sleep after all. Between rounds it lets other
/// threads run.
pub(crate) fn until(is_ready: impl Fn() -> bool) {
    for _ in 0..ROUNDS {
        for _ in 0..16 {
            if is_ready() {
                return;
            }
            std::hint::spin_loop();
        }
        std::thread::yield_now();
    }
}
