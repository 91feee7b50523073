// Workers that come and go, each of which uses what a thread keeps for itself.
import assert from "node:assert/strict";
import { attach, Datatype, init } from "../../mod.ts";
import { sleep } from "../conformance/support.ts";
import { holdings } from "./rank/holdings.ts";

const MIB = 2 ** 20;

async function work(token) {
  await using session = await attach(token);
  const { world } = session;
  const sums = new Float64Array(MIB);
  await world.scan(sums, sums, "sum");
  for (let length = 100; length < 132; length++) {
    const short = sums.subarray(0, length);
    world.allreduceSync(short, short, "sum");
  }
  const offsets = Array.from({ length: 3000 }, (_, i) => 8 * i + i * i % 5);
  const type = Datatype.indexed(offsets.map(() => 1), offsets, Datatype.uint8);
  await world.bcast(type.over(sums), 0);
  const windows = [];
  while (windows.length < 3) windows.push(await world.allocateWindow(Int32Array, 1));
  for (const window of windows) await window.free();
}

async function holdingsAfter(session, workers) {
  for (let left = workers; left > 0; left--) {
    const worker = new Worker(import.meta.url, { type: "module" });
    worker.postMessage(session.share());
    await new Promise((resolve) => worker.onmessage = resolve);
    worker.terminate();
    await sleep(30);
  }
  return holdings();
}

if ("WorkerGlobalScope" in globalThis) {
  globalThis.onmessage = ({ data }) => work(data).then(() => postMessage("done"));
} else {
  await using session = await init();
  const [before, after] = [await holdingsAfter(session, 2), await holdingsAfter(session, 8)];
  const report = JSON.stringify({ before, after });
  // The allowances are for a Worker that has not quite ended, and a third of what all would leak.
  assert.ok(after.mallocBytes - before.mallocBytes < 24 * MIB, report);
  assert.ok(after.arenaBytes - before.arenaBytes < MIB / 8, report);
}
