const PAUSE_MS = 5000;

/**
 * Runs round now, and again a pause after each has ended, while the page is visible and until signal is aborted.
 * @param {(round: AbortSignal) => Promise<void>} round must not reject
 * @param {AbortSignal} signal
 * @returns {() => void} abandons the round in flight and starts another
 */
export function poll(round, signal) {
  let timer, flight;

  /** Starts over, or only stops if nobody is looking. */
  async function restart() {
    clearTimeout(timer);
    flight?.abort();
    if (signal.aborted || document.hidden) return;
    const own = (flight = new AbortController());
    await round(own.signal);
    if (!own.signal.aborted) timer = setTimeout(restart, PAUSE_MS);
  }

  document.addEventListener("visibilitychange", restart, { signal });
  signal.addEventListener("abort", restart);
  restart();
  return restart;
}
