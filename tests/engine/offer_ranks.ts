// Long messages between two ranks that are sometimes waiting for them, and sometimes not.
import assert from "node:assert/strict";
import { Datatype } from "../../mod.ts";
import { packetHandlers } from "../../src/engine/handlers.ts";
import { Packet } from "../../src/engine/records.ts";
import { assertPattern, pattern } from "../conformance/support.ts";
import { Random } from "../support/random.ts";
import { runCases } from "../support/suite.ts";

const ROUNDS = 1000;
const SIZES = [33_000, 70_001, 300_000, 1_100_000];

/** How many packets of this kind this thread handles from now on. */
function counter(kind) {
  const handler = packetHandlers[kind];
  const { receive } = handler;
  const counted = { packets: 0 };
  handler.receive = (...args) => (counted.packets++, receive(...args));
  return counted;
}

function spin(microseconds) {
  for (const end = performance.now() + microseconds / 1000; performance.now() < end;);
}

await runCases({
  async "every byte arrives, whether the ring is offered, taken or withdrawn"({ world }) {
    const other = 1 - world.rank;
    const [shared, own] = [new Random(1), new Random(2 + world.rank)];
    const [data, into] = [0, 1].map(() => new Uint8Array(SIZES.at(-1)));
    const [offers, pieces] = [Packet.OFFER, Packet.DATA].map(counter);
    for (let round = 0; round < ROUNDS; round++) {
      const bytes = shared.pick(SIZES);
      const sender = shared.pick([0, 1, "both"]);
      const [sent, got] = [data, into].map((array) => array.subarray(0, bytes));
      pattern(bytes, round, sent);
      if (sender !== "both" && own.flip()) {
        if (sender === other) world.recvSync(got, other);
        else world.sendSync(sent, other);
      } else {
        const pending = sender === "both"
          ? world.sendrecv(sent, other, got, other)
          : sender === other
          ? world.recv(got, other)
          : world.send(sent, other);
        spin(own.pick([0, 0, 2, 10, 200]));
        if (own.flip()) pending.waitSync();
        else await pending;
      }
      if (sender !== world.rank) assertPattern(got, round);
      // A send that has ended must have let go of its buffer.
      sent.fill(0);
    }
    assert.ok(offers.packets > 0 && pieces.packets > 0);
  },

  async "a lead counts once or not at all, however its message is received"({ world }) {
    const random = new Random(4);
    const leads = counter(Packet.LEAD);
    for (let round = 0; round < 400; round++) {
      const bytes = 2 * random.pick([16_385, 16_400, 40_000]);
      const way = random.pick(["whole", "strided", "strided", "short", "late", "probed"]);
      const short = random.pick([100, 32_768, bytes - 1]);
      if (world.rank === 0) {
        if (way !== "late") await world.barrier();
        const sent = world.send(pattern(bytes, round), 1);
        if (way === "late") await world.barrier();
        await sent;
        continue;
      }
      const room = way === "short" ? short : bytes;
      const half = bytes / 2;
      const memory = new Uint8Array(bytes + 8);
      const into = way === "strided"
        ? Datatype.vector(2, half, half + 8, Datatype.uint8).over(memory)
        : memory.subarray(0, room);
      const early = way === "probed" ? world.probe(0) : way === "late" ? null : world.recv(into, 0);
      await world.barrier();
      if (way === "short") await assert.rejects(early, { code: "truncated" });
      else await early;
      if (way === "late" || way === "probed") await world.recv(into, 0);
      if (way === "strided") memory.copyWithin(half, half + 8).fill(0, bytes);
      assertPattern(memory.subarray(0, room), round);
      assert.ok(memory.subarray(room).every((byte) => byte === 0));
    }
    assert.ok(world.rank === 0 || leads.packets > 50);
  },
});
