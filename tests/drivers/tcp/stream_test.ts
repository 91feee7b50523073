import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "npm:fast-check@4";
import { Errno, libc } from "../../../ffi/libc.ts";
import { SocketType } from "../../../ffi/sockets.ts";
import { FULL, HEADER_WORDS } from "../../../src/drivers/driver.ts";
import { Read, TcpLink } from "../../../src/drivers/tcp/link.ts";
import * as stream from "../../../src/drivers/tcp/stream.ts";
import { bytesAt, carve, NONE, words } from "../../../src/memory/arena.ts";
import { addressOf } from "../../../src/memory/native.ts";
import { assertPattern, pattern } from "../../conformance/support.ts";
import { runs } from "../../fuzz/runs.ts";
import { socketPair } from "../../fuzz/socket_pair.ts";

/** Carved memory is never given back, so links take turns with these. Each has spare words after it. */
const buffers = Array.from({ length: 4 }, () => carve(stream.BUFFER_BYTES / 4 + 1024));

/** A link, and the descriptor of the other end of its socket. */
function openLink() {
  const sockets = socketPair(SocketType.STREAM);
  const link = carve(TcpLink.WORDS);
  words[link + TcpLink.socket] = sockets.near;
  buffers.push(...buffers.splice(0, 2));
  stream.openStream(link, buffers[0], buffers[1]);
  return { link, ...sockets };
}

/** Reads ahead, takes up to `most` packets as a collective would, and has the rest delivered. */
function peek(link, host, most) {
  if (!stream.isBetweenPackets(link) || stream.readAhead(link) !== Read.SOMETHING) return;
  for (let left = most; left > 0 && stream.peekInput(link) !== NONE; left--) {
    const header = stream.peekInput(link);
    host.received(link, header, header + HEADER_WORDS, words[header]);
    stream.popInput(link, words[header]);
  }
  assert.ok(stream.deliverPeeked(link, host) <= Read.NOTHING);
}

Deno.test("packets survive a stream that is cut anywhere, peeked at or not", () => {
  const packet = fc.oneof(
    fc.record({
      bytes: fc.oneof(fc.nat(20), fc.nat(stream.LARGEST_PAYLOAD)),
      placed: fc.boolean(),
    }),
    fc.record({
      bytes: fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: 400_000 })),
      placed: fc.constant(true),
      lent: fc.constant(true),
    }),
  );
  const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { maxLength: 12 });
  const longCut = fc.integer({ min: 3000, max: 100_000 });
  const property = fc.property(
    fc.array(packet, { maxLength: 12 }),
    cuts,
    longCut,
    fc.nat(3),
    (packets, short, long, peeked) => {
      using sender = openLink();
      using receiver = openLink();
      const places = packets.map(({ bytes }) => new Uint8Array(bytes));
      const loans = packets.map(({ bytes }, i) => pattern(bytes, i));
      let received = 0;
      const host = {
        placement: () => packets[received].placed ? addressOf(places[received]) : 0,
        received(_link, header, payload, bytes) {
          assert.deepEqual([words[header + 7], bytes], [received, packets[received].bytes]);
          assertPattern(payload === NONE ? places[received] : bytesAt(payload, bytes), received++);
        },
      };
      const piece = new Uint8Array(long);
      const flush = () => {
        for (let turn = 0, count = 0; count >= 0 || stream.hasOutput(sender.link); turn++) {
          if (stream.hasOutput(sender.link)) assert.equal(stream.writeOutput(sender.link), 0);
          count = libc.read(sender.far, piece, BigInt(short[turn % (short.length + 1)] ?? long));
          if (count > 0) assert.equal(libc.write(receiver.far, piece, BigInt(count)), count);
          if (peeked > 0) peek(receiver.link, host, peeked - 1);
          while (stream.readInput(receiver.link, host) === Read.SOMETHING);
          if (count < 0 && stream.hasOutput(sender.link)) count = 0;
        }
      };
      for (const [index, { bytes, lent }] of packets.entries()) {
        if (stream.reserveOutput(sender.link, lent ? 0 : bytes) === FULL) flush();
        const header = stream.reserveOutput(sender.link, lent ? 0 : bytes);
        words[header + 7] = index;
        if (lent) {
          stream.commitLoan(sender.link, header, addressOf(loans[index]), bytes);
          flush();
        } else {
          bytesAt(header + HEADER_WORDS, bytes).set(loans[index]);
          stream.commitOutput(sender.link, header, bytes);
        }
      }
      flush();
      assert.equal(received, loans.length);
    },
  );
  fc.assert(property, runs(8, 120));
});

Deno.test("a length that no packet can have ends the stream before anything is stored", () => {
  for (const bytes of [-1, stream.LARGEST_LOAN + 1, stream.LARGEST_PAYLOAD + 1]) {
    using receiver = openLink();
    libc.write(receiver.far, Int32Array.of(bytes, 0, 0, 0, 0, 0, 0, 0), 32n);
    const host = { placement: () => 0, received: () => assert.fail("it was delivered") };
    assert.equal(stream.readInput(receiver.link, host), Errno.EPROTO);
  }
});

Deno.test("frames with any lengths are delivered as they lie, or end the stream", () => {
  const length = fc.oneof(
    fc.nat(64),
    fc.nat(40_000),
    fc.integer({ min: -9, max: 9 }).map((by) => stream.LARGEST_PAYLOAD + by),
    fc.integer(),
  );
  const frame = fc.record({ stated: length, lie: fc.constantFrom(0, 0, 0, 0, -8, 1, 8, 40) });
  const outcomes = new Set();
  const check = (frames, piece, places) => {
    const wire = Buffer.concat(frames.flatMap(({ stated, lie }) => [
      new Uint8Array(Int32Array.of(stated, 0, 0, 0, 0, 0, 0, 0).buffer),
      pattern(Math.max(Math.min(stated + 7 & ~7, 140_000) + lie, 0), 1),
    ]));
    using receiver = openLink();
    const beyond = words[receiver.link + TcpLink.input] + stream.BUFFER_BYTES / 4;
    let [at, place, outcome] = [0, null, Read.NOTHING];
    const host = {
      placement: (_link, _header, bytes) =>
        places ? addressOf(place = new Uint8Array(bytes + 8)) : 0,
      received(_link, _header, payload, bytes) {
        assert.equal(bytes, wire.readInt32LE(at));
        const arrived = payload === NONE ? place.subarray(0, bytes) : bytesAt(payload, bytes);
        assert.ok(wire.subarray(at + 32, at + 32 + bytes).equals(arrived));
        if (payload === NONE) assert.deepEqual(place.subarray(bytes), new Uint8Array(8));
        at += 32 + (bytes + 7 & ~7);
      },
    };
    for (let sent = 0; sent < wire.length && outcome === Read.NOTHING;) {
      const bytes = wire.subarray(sent, sent + piece);
      sent += libc.write(receiver.far, bytes, BigInt(bytes.length));
      do outcome = stream.readInput(receiver.link, host); while (outcome === Read.SOMETHING);
    }
    assert.ok(bytesAt(beyond, 4096).every((byte) => byte === 0), "it wrote past its buffer");
    outcomes.add(outcome);
  };
  const piece = fc.integer({ min: 500, max: 60_000 });
  fc.assert(fc.property(fc.array(frame), piece, fc.boolean(), check), runs(9, 100));
  assert.deepEqual(outcomes, new Set([Read.NOTHING, Errno.EPROTO]));
});
