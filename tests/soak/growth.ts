// Judges whether what the ranks hold stays flat. A leak raises the least that a rank holds, which a
// merge or a Worker that happens to be alive does not. The resident size also dips by some 12 MiB at
// odd moments, so its median counts instead.

const MIB = 2 ** 20;

/** By how much each may rise from the second quarter of the samples to the last. */
const ALLOWANCES = {
  descriptors: 2,
  sharedMappings: 0,
  // These are addresses, most of them blank. A gateway's queues still reach new peaks now and then.
  arenaBytes: 8 * MIB,
  codeBytes: 3 * MIB,
  heapBytes: MIB,
  mallocBytes: 4 * MIB,
  residentBytes: 16 * MIB,
};
/** In a shorter run, the second quarter is still compiling code and filling free lists. */
const SETTLED_SECONDS = 900;
const EARLY_ALLOWANCES = {
  // A Worker holds 7, and may be alive throughout a quarter of a short run.
  descriptors: 12,
  sharedMappings: 4,
  arenaBytes: 24 * MIB,
  codeBytes: 6 * MIB,
  heapBytes: 4 * MIB,
  mallocBytes: 32 * MIB,
  residentBytes: 96 * MIB,
};
export const FEWEST_SAMPLES = 8;

function levelOf(samples, quarter, measure) {
  const part = samples.slice(samples.length * quarter >> 2, samples.length * (quarter + 1) >> 2);
  const amounts = part.map((sample) => sample[measure]).sort((a, b) => a - b);
  return amounts[measure === "residentBytes" ? amounts.length >> 1 : 0];
}

export function showAmount(measure, amount) {
  return measure.endsWith("Bytes") ? `${(amount / MIB).toFixed(1)} MiB` : `${amount}`;
}

/** For each measure, the levels by quarter of the rank on which it rose most. */
export function trends(samples, seconds) {
  const allowances = seconds < SETTLED_SECONDS ? EARLY_ALLOWANCES : ALLOWANCES;
  const byRank = [...Map.groupBy(samples, ({ rank }) => rank)];
  return Object.entries(allowances).map(([measure, allowance]) => {
    const [worst] = byRank.map(([rank, own]) => {
      const levels = [0, 1, 2, 3].map((quarter) => levelOf(own, quarter, measure));
      return { rank, levels, rise: levels[3] - levels[1] };
    }).sort((a, b) => b.rise - a.rise);
    return { measure, ...worst, grows: worst.rise > allowance };
  });
}

export function showTrend({ measure, rank, levels }) {
  return `${measure} of rank ${rank}: ${levels.map((it) => showAmount(measure, it)).join(", ")}`;
}
