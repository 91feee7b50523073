// Short collectives read their packets straight from a socket, and may get others with them.
// Progress is explicit, or the Worker would read them first.
import assert from "node:assert/strict";
import { assertPattern, pattern } from "../conformance/support.ts";
import { Random } from "../support/random.ts";
import { runCases } from "../support/suite.ts";

await runCases({
  "messages before and behind a collective's packet arrive, in order"({ world }) {
    const random = new Random(5);
    const sum = new Int32Array(1);
    for (let round = 0; round < 2000; round++) {
      const sizes = random.list(random.int(0, 3), () => random.pick([0, 5, 1000, 50_000]));
      const before = random.int(0, 5) === 0 ? 1 : 0;
      const term = Int32Array.of(round);
      if (world.rank === 1) {
        const send = (bytes) => world.sendSync(pattern(bytes, round), 0);
        sizes.slice(0, before).forEach(send);
        const reduced = world.allreduce(term, sum, "sum");
        sizes.slice(before).forEach(send);
        reduced.waitSync();
      } else {
        for (const end = performance.now() + 0.06; performance.now() < end;);
        world.allreduceSync(term, sum, "sum");
        for (const into of sizes.map((bytes) => new Uint8Array(bytes))) {
          assert.equal(world.recvSync(into, 1).bytes, into.length);
          assertPattern(into, round);
        }
      }
      assert.equal(sum[0], 2 * round);
    }
  },
}, { progress: "explicit" });
