// A rank of the soak. Its argument is the settings, as JSON.
import { init } from "../../../mod.ts";
import { sleep } from "../../conformance/support.ts";
import { Random } from "../../support/random.ts";
import { Board } from "../board.ts";
import { Helper } from "./helper.ts";
import { holdings } from "./holdings.ts";
import { dealer, rounds } from "./rounds.ts";
import { SABOTAGE } from "./sabotage.ts";

const SAMPLES = 120;
/** A Worker is nearly always alive, so now and then one is ended for a sample to be without it. */
const ALONE_EVERY_MS = 30_000;
const WORKER_ENDING_MS = 500;

const { seed, seconds, leastRounds, kinds, boards, sabotage } = JSON.parse(Deno.args[0]);
using board = new Board(boards, `rank ${Deno.env.get("CANELE_RANK")}`);
await using session = await init();
const all = await session.world.dup();
const rank = { session, board, boards, all, helper: new Helper(session, boards) };

/** Links open on first use, which would look like growth. */
async function openEveryLink() {
  for (const comm of session.channelNames.map((name) => session.comm(name)).filter(Boolean)) {
    await comm.alltoall(new Uint8Array(1024 * comm.size), new Uint8Array(1024 * comm.size));
  }
}

board.head("connecting");
await openEveryLink();
const nextKind = dealer(new Random(seed), kinds);
const counts = {};
const start = performance.now();
let aloneAt = start;
/** The share of the time that has passed, by the clock that has run longest. */
const elapsed = new Float64Array(1);
for (let round = 0, sampled = -1; elapsed[0] < 1 || round < leastRounds; round++) {
  const shared = new Random(Math.imul(seed, 1_000_003) + Math.imul(round, 0x2545f491));
  const kind = nextKind();
  board.head(`round ${round}, ${kind}`);
  if (all.rank === 1) { for (const name of sabotage) SABOTAGE[name](rank, round); }
  await rounds[kind](rank, shared);
  counts[kind] = (counts[kind] ?? 0) + 1;
  board.head(`round ${round} is over`);
  await all.allreduce(
    Float64Array.of((performance.now() - start) / 1000 / seconds),
    elapsed,
    "max",
  );
  const sample = Math.floor(elapsed[0] * SAMPLES);
  if (round < kinds.length || (sample === sampled && round >= leastRounds)) continue;
  sampled = sample;
  if (performance.now() - aloneAt > ALONE_EVERY_MS) {
    await rank.helper.dismiss();
    await sleep(WORKER_ENDING_MS);
    aloneAt = performance.now();
  }
  console.log(`@sample ${JSON.stringify({ rank: all.rank, round, ...holdings() })}`);
}
board.head("closing");
await rank.helper.dismiss();
if (all.rank === 0) console.log(`@rounds ${JSON.stringify(counts)}`);
