// A ring of packets from one writer to one reader. Headers sit in slots of one cache line, with the
// payload when it is tiny. Other payloads go in a second ring, at places that both ends work out
// alike, so old payload bytes can never be taken for a header.
import type { Ref } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import * as atomics from "../memory/atomics.ts";
import type { DriverHost } from "./driver.ts";
import * as drivers from "./driver.ts";
import * as rings from "./ring_layout.ts";

const { LINE_WORDS, NONE, words } = arena;
const { claimLines, exchange, fetchLines, loadAcquire, pause, storeRelease } = atomics;
const { FULL, HEADER_WORDS } = drivers;
const { Ring, RingEnd, SLOT_BITS } = rings;

const SLOTS = 1 << SLOT_BITS;
const TINY_BYTES = (LINE_WORDS - HEADER_WORDS) * 4;
/** A reader asks early for a payload up to this size. It would slow the copy of a longer one. */
const FETCHED_BYTES = 256;
/** Above this size libc copies by string instructions, which need not own a line to fill it. */
const CLAIMED_BYTES = 2048;
/** A slot's first word holds the payload's length, and above it the lap that stamps the slot. */
const LENGTH_BITS = 20;
const LENGTH_MASK = (1 << LENGTH_BITS) - 1;
const LAP_MASK = 0x7ff;
/** Packets that one call delivers, so that a flood cannot keep a waiter from returning. */
const BATCH = 64;
/** How many slots ahead each end asks for a line. A reader further ahead takes the writer's away. */
const WRITER_LEAD = 4;
const READER_LEAD = 1;

/** The size of a ring whose payload area has `payloadWords`, a power of two. */
export function ringWords(payloadWords: number): number {
  return Ring.WORDS + payloadWords;
}

/** A quarter of the payload area, so that a ring that has been read always has room. */
export function largestRingPayload(payloadWords: number): number {
  return payloadWords;
}

export function openRingEnd(end: Ref, ring: Ref, payloadWords: number): void {
  words[end + RingEnd.ring] = ring;
  words[end + RingEnd.payloadWords] = payloadWords;
}

function nextSlot(end: Ref): Ref {
  const index = words[end + RingEnd.slotCount] & (SLOTS - 1);
  return words[end + RingEnd.ring] + Ring.slots + index * LINE_WORDS;
}

function lap(end: Ref): number {
  return ((words[end + RingEnd.slotCount] >>> SLOT_BITS) + 1) & LAP_MASK;
}

function linesOf(bytes: number): number {
  return ((bytes + 63) >> 6) * LINE_WORDS;
}

/** The word count at which the next payload starts: none straddles the end of the area. */
function payloadStart(end: Ref, bytes: number): number {
  const size = words[end + RingEnd.payloadWords];
  const count = words[end + RingEnd.wordCount];
  const left = size - (count & (size - 1));
  return linesOf(bytes) <= left ? count : count + left | 0;
}

/** Where the payload of the packet in the next slot lies. */
export function payloadOf(end: Ref, header: Ref, bytes: number): Ref {
  if (bytes <= TINY_BYTES) return header + HEADER_WORDS;
  const offset = payloadStart(end, bytes) & (words[end + RingEnd.payloadWords] - 1);
  return words[end + RingEnd.ring] + Ring.WORDS + offset;
}

function advance(end: Ref, bytes: number): void {
  words[end + RingEnd.slotCount]++;
  if (bytes > TINY_BYTES) {
    words[end + RingEnd.wordCount] = payloadStart(end, bytes) + linesOf(bytes);
  }
}

function fits(end: Ref, bytes: number, freedSlots: number, freedWords: number): boolean {
  if ((words[end + RingEnd.slotCount] - freedSlots | 0) >= SLOTS) return false;
  return bytes <= TINY_BYTES ||
    (payloadStart(end, bytes) + linesOf(bytes) - freedWords | 0) <=
      words[end + RingEnd.payloadWords];
}

function fitsAfterRefresh(end: Ref, bytes: number): boolean {
  const ring = words[end + RingEnd.ring];
  const freedSlots = words[end + RingEnd.freedSlots] = loadAcquire(ring + Ring.freedSlots);
  const freedWords = words[end + RingEnd.freedWords] = loadAcquire(ring + Ring.freedWords);
  return fits(end, bytes, freedSlots, freedWords);
}

/** The header of the next packet, or FULL until the reader has freed enough. */
export function reserveSlot(end: Ref, bytes: number): Ref {
  const known = fits(end, bytes, words[end + RingEnd.freedSlots], words[end + RingEnd.freedWords]);
  return known || findRoom(end, bytes) ? nextSlot(end) : FULL;
}

function findRoom(end: Ref, bytes: number): boolean {
  if (fitsAfterRefresh(end, bytes)) return true;
  // Look again after asking: the reader may have freed room just before it could see the request.
  exchange(words[end + RingEnd.ring] + Ring.wantsRoom, 1);
  if (fitsAfterRefresh(end, bytes)) return true;
  words[end + RingEnd.blocked] = bytes + 1;
  return false;
}

/** The stamp goes last, as proof that the rest has arrived, and fences a look at the alarm. */
export function publishSlot(end: Ref, header: Ref, bytes: number): void {
  exchange(header, lap(end) << LENGTH_BITS | bytes);
  moveOn(end, header, bytes);
}

/** Like `publishSlot`, with no fence. */
export function stampSlot(end: Ref, header: Ref, bytes: number): void {
  storeRelease(header, lap(end) << LENGTH_BITS | bytes);
  moveOn(end, header, bytes);
}

/**
 * Stores leave the core in order, and each waits for its line. So this claims the lines that later
 * packets will need, taking the next payload to be as long as the last.
 */
function moveOn(end: Ref, header: Ref, bytes: number): void {
  claimLines(header + WRITER_LEAD * LINE_WORDS, 1);
  advance(end, bytes);
  if (bytes > TINY_BYTES && bytes <= CLAIMED_BYTES) {
    claimLines(payloadOf(end, header, bytes), bytes);
  }
}

/** Whether a writer that was refused would now find room. It only reads. */
export function hasRoomAgain(end: Ref): boolean {
  const blocked = words[end + RingEnd.blocked];
  if (blocked === 0) return false;
  const ring = words[end + RingEnd.ring];
  return fits(end, blocked - 1, loadAcquire(ring + Ring.freedSlots), words[ring + Ring.freedWords]);
}

/** Whether a packet waits for the reader. It only reads. */
export function hasPacket(end: Ref): boolean {
  return loadAcquire(nextSlot(end)) >>> LENGTH_BITS === lap(end);
}

/** Looks up to `polls` times for a packet. */
export function awaitPacket(end: Ref, polls: number): boolean {
  const slot = nextSlot(end);
  const stamp = lap(end);
  if (loadAcquire(slot) >>> LENGTH_BITS === stamp) {
    // A packet that is there already is likely to have others behind it.
    fetchLines(slot + READER_LEAD * LINE_WORDS, 1);
    return true;
  }
  for (let left = polls - 1; left > 0; left--) {
    pause();
    if (loadAcquire(slot) >>> LENGTH_BITS !== stamp) continue;
    const bytes = words[slot] & LENGTH_MASK;
    if (bytes > TINY_BYTES && bytes <= FETCHED_BYTES) {
      fetchLines(payloadOf(end, slot, bytes), bytes);
    }
    return true;
  }
  return false;
}

/** The header of the packet that waits for the reader, or NONE. */
export function frontPacket(end: Ref): Ref {
  const slot = nextSlot(end);
  return loadAcquire(slot) >>> LENGTH_BITS === lap(end) ? slot : NONE;
}

/** The length of a packet's payload. */
export function lengthOf(end: Ref, header: Ref): number {
  const bytes = words[header] & LENGTH_MASK;
  // A quarter of the area, in bytes.
  if (bytes <= words[end + RingEnd.payloadWords]) return bytes;
  throw new Error("A ring holds a packet that is longer than it can be");
}

/** Drops the front packet. Returns whether the writer must be told of room. */
export function consume(end: Ref, bytes: number): boolean {
  advance(end, bytes);
  // Freeing an eighth of the ring at a time keeps the fence off most packets.
  const due = (words[end + RingEnd.slotCount] & (SLOTS / 8 - 1)) === 0 ||
    (bytes > TINY_BYTES && hasUsedAnEighth(end));
  return due && publishFreed(end);
}

function hasUsedAnEighth(end: Ref): boolean {
  const used = words[end + RingEnd.wordCount] - words[end + RingEnd.freedWords] | 0;
  return used >= words[end + RingEnd.payloadWords] >> 3;
}

/** Hands some waiting packets to the engine. Returns whether the writer must be told of room. */
export function deliverPackets(end: Ref, host: DriverHost, link: Ref): boolean {
  let tellWriter = false;
  for (let left = BATCH; left > 0; left--) {
    const header = frontPacket(end);
    if (header === NONE) break;
    const bytes = lengthOf(end, header);
    host.received(link, header, payloadOf(end, header, bytes), bytes);
    if (consume(end, bytes)) tellWriter = true;
  }
  return tellWriter;
}

function publishFreed(end: Ref): boolean {
  const ring = words[end + RingEnd.ring];
  const wordCount = words[end + RingEnd.freedWords] = words[end + RingEnd.wordCount];
  const slotCount = words[end + RingEnd.freedSlots] = words[end + RingEnd.slotCount];
  storeRelease(ring + Ring.freedWords, wordCount);
  exchange(ring + Ring.freedSlots, slotCount);
  return words[ring + Ring.wantsRoom] !== 0 && exchange(ring + Ring.wantsRoom, 0) !== 0;
}
