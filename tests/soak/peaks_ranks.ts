// What a rank needed at its busiest must not stay with it.
import assert from "node:assert/strict";
import { init } from "../../mod.ts";
import { assertPattern, KIB, MIB, pattern } from "../conformance/support.ts";
import { holdings } from "./rank/holdings.ts";

await using session = await init();
const { world } = session;

async function assertGivenBack(what, action) {
  await world.barrier();
  const before = holdings();
  await action();
  const after = holdings();
  const kept = after.arenaBytes + after.mallocBytes - before.arenaBytes - before.mallocBytes;
  assert.ok(kept < 3 * MIB, `${what} left ${kept} bytes`);
}

await assertGivenBack("unexpected messages", async () => {
  for (const bytes of [4000, 4 * KIB, 8 * KIB, 16 * KIB, 32 * KIB]) {
    const seeds = Array.from({ length: MIB / bytes | 0 }, (_, seed) => seed);
    const sends = world.rank === 0
      ? seeds.map((seed) => world.send(pattern(bytes, seed), 1, 0))
      : [];
    await world.barrier();
    await Promise.all(sends);
    for (const seed of world.rank === 1 ? seeds : []) {
      const into = new Uint8Array(bytes);
      await world.recv(into, 0, 0);
      assertPattern(into, seed);
    }
  }
});

await assertGivenBack("one long collective among short ones", async () => {
  for (const length of [MIB, ...Array(20).fill(8 * KIB)]) {
    const sums = new Float64Array(length).fill(1);
    await world.scan(sums, sums, "sum");
    assert.equal(sums.at(-1), world.rank + 1);
  }
});
