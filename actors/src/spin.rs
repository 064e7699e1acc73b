//! Waiting for another thread without going to sleep. A sleep and a wake-up cost both threads more
//! than a short wait does.

/// Within a window of the virtual clock, where the other thread is sure to come soon.
pub(crate) const LONG: u32 = 640;
/// Where it may have nothing to say.
pub(crate) const SHORT: u32 = 20;

/// Returns once `is_ready`, or after so many rounds. Between rounds it lets other threads run.
pub(crate) fn until(rounds: u32, is_ready: impl Fn() -> bool) {
    for _ in 0..rounds {
        for _ in 0..32 {
            if is_ready() {
                return;
            }
            std::hint::spin_loop();
        }
        std::thread::yield_now();
    }
}
