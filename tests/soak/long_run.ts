// One job that runs for a set time, while its processes are stopped and continued.
import { sleep } from "../conformance/support.ts";
import { Random } from "../support/random.ts";
import { FEWEST_SAMPLES, showTrend, trends } from "./growth.ts";
import { watchLeftovers } from "./leftovers.ts";
import { signal, Site } from "./site.ts";

/** The rounds that come before the first sample, and those that give enough of them. */
const LEAST_ROUNDS = 8 + FEWEST_SAMPLES;
const STARTING_SECONDS = 60;
const NEVER_MS = 2 ** 31 - 1;

/** Stops any of the job's processes: ranks, guests, agents and launchers. Returns how many times. */
async function stopAndContinue(site, random, isOver, longestMs) {
  let stops = 0;
  while (!isOver()) {
    await sleep(random.int(20, 600));
    const pids = site.marker.pids();
    const stopped = random.list(pids.length && random.int(1, 3), () => random.pick(pids))
      .filter((pid) => signal(pid, "SIGSTOP"));
    await sleep(random.int(1, random.int(0, 39) === 0 ? longestMs : 80));
    for (const pid of stopped) signal(pid, "SIGCONT");
    stops += stopped.length;
  }
  return stops;
}

/** Resolves to true if no thread moves on for `seconds`, and to false once the job is over. */
async function hangs(site, seconds, isOver) {
  for (let last, since; !isOver(); await sleep(200)) {
    const doings = site.doings().join();
    const patience = doings.includes("round") ? seconds : Math.max(seconds, STARTING_SECONDS);
    if (doings !== last) [last, since] = [doings, performance.now()];
    else if (performance.now() - since > patience * 1000) return true;
  }
  return false;
}

function recordsIn(output, mark) {
  return output.split("\n").filter((line) => line.startsWith(mark))
    .map((line) => JSON.parse(line.slice(mark.length)));
}

/** Resolves to lines of `figures` and of `problems`, with the `evidence` for those. */
export async function longRun({ seed, seconds, ranks, hangSeconds, kinds, sabotage, emulator }) {
  await using site = new Site(ranks, emulator);
  const findLeftovers = watchLeftovers(site);
  await using job = site.start(
    { seed, seconds, leastRounds: LEAST_ROUNDS, kinds, sabotage },
    NEVER_MS,
  );
  let over = false;
  job.ended.then(() => over = true);
  const longestStopMs = Math.min(3000, 50 * seconds, 250 * hangSeconds);
  const stopping = stopAndContinue(site, new Random(seed), () => over, Math.ceil(longestStopMs));
  const hung = await hangs(site, hangSeconds, () => over);
  const doings = site.doings();
  over = true;
  const stops = await stopping;
  if (hung) await job[Symbol.asyncDispose]();

  const { code, stdout, stderr } = await job.ended;
  const [figures, problems] = [[], []];
  if (hung) problems.push(`a hang: nothing moved for ${hangSeconds} s`);
  else if (code !== 0) problems.push(`the job ended with code ${code}`);
  else {
    if (stderr !== "") problems.push("the job wrote to standard error");
    const counts = Object.entries(recordsIn(stdout, "@rounds ")[0]);
    const growth = trends(recordsIn(stdout, "@sample "), seconds);
    figures.push(
      `rounds: ${counts.map(([kind, count]) => `${count} ${kind}`).join(", ")}`,
      `stops: ${stops}`,
      "what was held in each quarter of the run, by the rank on which it rose most:",
      ...growth.map((trend) => `  ${showTrend(trend)}`),
    );
    problems.push(...growth.filter(({ grows }) => grows).map((it) => `growth: ${showTrend(it)}`));
  }
  problems.push(...await findLeftovers());
  return { figures, problems, evidence: [...doings, stderr] };
}
