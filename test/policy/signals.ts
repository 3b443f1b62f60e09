/** The signals of a gateway under steady load. `burst` is the rate of its last ten seconds. */
export function signals({ rate = 0, burst = rate, ms = 3000, errors = 0, ...rest } = {}) {
  const load = (turnsPerMinute, outcomes) => ({
    turnsPerMinute,
    outcomes,
    responseTimeMs: outcomes > 0 && errors < 1 ? ms : undefined,
    errorRate: outcomes > 0 ? errors : undefined,
  });
  return {
    countingForMs: 86_400_000,
    inFlight: 0,
    idleForMs: 0,
    lastMinute: load(rate, Math.round(rate)),
    lastTenSeconds: load(burst, Math.round(burst / 6)),
    ...rest,
  };
}
