// A rendezvous in one copy. The receiver reads the sender's buffer chunk by chunk from the front,
// and with SHARE invites the sender to write chunks from the back. Each claims its next chunk in a
// cache line that both see, so whichever is free does the work. The sender reports WROTE if it took
// part, and the receiver then DONE; or ACCEPT, to start again through packets, if the kernel refused.
import { Errno } from "../../ffi/libc.ts";
import { getU64, getWide, NONE, type Ref, setWide, words } from "../memory/arena.ts";
import { compareExchange, loadAcquire } from "../memory/atomics.ts";
import { BoardLine, invitationLine, openLine, releaseLine } from "./board.ts";
import { acceptedBytes, isContiguous, startOf } from "./buffers.ts";
import { type Engine, EngineState } from "./engine.ts";
import { defineLtask, definePacket } from "./handlers.ts";
import { Failure, Flag, Packet, Peer, Request, Side, Task } from "./records.ts";
import { requestStream, startStream } from "./stream.ts";
import {
  Control,
  finishTransfer,
  isExchanging,
  readControl,
  requireTransfer,
  sendControl,
} from "./transfers.ts";

/** A line's claims count chunks: those from the front in the low half, from the back in the high. */
const BACK = 1 << 16;
const MOST_CHUNKS = 30_000;
const PAGE = 4096;
const SMALL_CHUNK = 512 * 1024;
const LARGE_CHUNK = 1024 * 1024;
/** For ranks that swap messages. While the buffers fit a core's cache, one copy by each beats two. */
export const LARGEST_READ_ALONE = LARGE_CHUNK;
/** Below this, the copy is over before a sleeping progress thread could join in. */
const WORTH_A_WAKE_UP = 1024 * 1024;

/** Large chunks save system calls. Several, in pairs of one size, let both sides finish together. */
function chunkBytes(total: number): number {
  const largest = Math.min(Math.max(total / 16, SMALL_CHUNK), LARGE_CHUNK);
  const chunks = Math.min(2 * Math.ceil(total / largest / 2), MOST_CHUNKS);
  return Math.ceil(total / chunks / PAGE) * PAGE;
}

/** The number of the chunk that this side has claimed, or -1 if none is left. */
function claim(line: Ref, chunks: number, fromBack: boolean): number {
  for (;;) {
    const counts = loadAcquire(line + BoardLine.claims);
    const front = counts & (BACK - 1);
    const back = counts >>> 16;
    if (front + back >= chunks) return -1;
    if (
      compareExchange(line + BoardLine.claims, counts, counts + (fromBack ? BACK : 1)) === counts
    ) {
      return fromBack ? chunks - 1 - back : front;
    }
  }
}

function hasUnclaimed(line: Ref, chunks: number): boolean {
  const counts = loadAcquire(line + BoardLine.claims);
  return (counts & (BACK - 1)) + (counts >>> 16) < chunks;
}

function reaches(engine: Engine, peer: Ref): boolean {
  return engine.driverOf(peer).direct?.reaches(words[peer + Peer.link]) ?? false;
}

export function canReadDirectly(engine: Engine, request: Ref): boolean {
  return getWide(request + Request.remoteAddress) !== 0 && isContiguous(request) &&
    reaches(engine, words[request + Request.peer]);
}

/** Starts the one-copy transfer of a receive that is in the table. */
export function startDirectRead(engine: Engine, request: Ref): void {
  const bytes = acceptedBytes(request);
  const peer = words[request + Request.peer];
  words[request + Request.flags] &= ~Flag.PROMPT;
  // A sender that has a read of its own to do would not help with one chunk.
  const alone = bytes <= LARGEST_READ_ALONE && isExchanging(engine, peer);
  if (!alone && bytes >= engine.driverOf(peer).direct!.sharedFrom) {
    openLine(engine, request, Packet.SHARE, bytes >= WORTH_A_WAKE_UP);
  }
  words[engine.state + EngineState.directReads]++;
  startCopying(engine, request, Task.READ);
}

function startCopying(engine: Engine, request: Ref, task: number): void {
  setWide(request + Request.moved, 0);
  words[request + Request.flags] |= Flag.COPYING;
  words[request + Request.kind] = task;
  engine.runUnlocked(request);
}

/** Copies one chunk, outside the lock. Returns whether there may be another. */
function copyChunk(engine: Engine, request: Ref, writing: boolean): boolean {
  const total = acceptedBytes(request);
  const line = words[request + Request.attachment];
  const moved = getWide(request + Request.moved);
  const size = line === NONE ? LARGE_CHUNK : chunkBytes(total);
  const chunks = Math.ceil(total / size);
  const offset = line === NONE ? moved : claim(line, chunks, writing) * size;
  if (offset < 0 || offset >= total) return false;
  const bytes = Math.min(size, total - offset);
  setWide(request + Request.moved, moved + bytes);
  // The line is in this core's cache now, and may not be after the copy.
  const more = line === NONE ? offset + bytes < total : hasUnclaimed(line, chunks);
  // After a failure the rest is claimed but not copied, so that the other side stops too.
  if (hasFailed(request) || wasRefused(request)) return more;
  const peer = words[request + Request.peer];
  const direct = engine.driverOf(peer).direct!;
  const link = words[peer + Peer.link];
  const local = startOf(request) + offset;
  const remote = getWide(request + Request.remoteAddress) + offset;
  const error = writing
    ? direct.write(link, local, remote, bytes)
    : direct.read(link, local, remote, bytes);
  if (error === Errno.EPERM) setWide(request + Request.remoteAddress, 0);
  else if (error === Errno.ESRCH) words[request + Request.failure] = Failure.PEER_LOST;
  else if (error !== 0) words[request + Request.failure] = Failure.BAD_ADDRESS;
  return more;
}

function hasFailed(request: Ref): boolean {
  return words[request + Request.failure] > Failure.TRUNCATED;
}

/** Not a flag, since the lock's holder may be changing those. */
function wasRefused(request: Ref): boolean {
  return getWide(request + Request.remoteAddress) === 0;
}

function defineCopy(task: number, ended: number): void {
  defineLtask(task, (engine, request) => {
    const writing = task === Task.WRITE;
    // A rank with reads of its own does not help, since a write moves cache lines both ways.
    const busy = writing && words[engine.state + EngineState.directReads] > 0;
    if (!busy && copyChunk(engine, request, writing)) return true;
    words[request + Request.kind] = ended;
    engine.scheduler.submit(request);
  });
}
defineCopy(Task.READ, Task.READ_ENDED);
defineCopy(Task.WRITE, Task.WRITE_ENDED);

/** What WROTE and DONE say, besides a `Failure`. */
const REFUSED = -1;

function report(engine: Engine, request: Ref, kind: number): void {
  const outcome = hasFailed(request)
    ? Failure.BAD_ADDRESS
    : wasRefused(request)
    ? REFUSED
    : Failure.NONE;
  const id = words[request + Request.transferId];
  sendControl(engine, words[request + Request.peer], kind, id, outcome);
}

/** Ends a transfer in which neither side touches the buffers any more. */
function conclude(engine: Engine, request: Ref, side: number): void {
  if (side === Side.RECEIVING) {
    const again = wasRefused(request) || words[request + Request.flags] & Flag.RESTREAM;
    if (again && !hasFailed(request)) {
      words[request + Request.flags] &= ~(Flag.PEER_FINISHED | Flag.RESTREAM);
      return requestStream(engine, request);
    }
    report(engine, request, Packet.DONE);
  }
  finishTransfer(engine, request, side);
}

function stopCopying(engine: Engine, request: Ref, side: number): void {
  const line = words[request + Request.attachment];
  if (line !== NONE) releaseLine(line);
  const flags = words[request + Request.flags] &= ~Flag.COPYING;
  if (flags & Flag.PEER_FINISHED) conclude(engine, request, side);
  else if (side === Side.SENDING && flags & Flag.RESTREAM) startStream(engine, request);
}

/** The other side will touch the buffer no more. The request ends when this side is done too. */
export function notePeerFinished(
  engine: Engine,
  request: Ref,
  side: number,
  outcome: number,
): void {
  if (outcome === REFUSED) words[request + Request.flags] |= Flag.RESTREAM;
  else if (outcome !== Failure.NONE) words[request + Request.failure] = outcome;
  const flags = words[request + Request.flags] |= Flag.PEER_FINISHED;
  if (!(flags & (Flag.COPYING | Flag.OFFERED))) conclude(engine, request, side);
}

defineLtask(Task.READ_ENDED, (engine, request) => {
  words[engine.state + EngineState.directReads]--;
  if (getWide(request + Request.moved) === acceptedBytes(request)) {
    words[request + Request.flags] |= Flag.PEER_FINISHED;
  }
  stopCopying(engine, request, Side.RECEIVING);
});

defineLtask(Task.WRITE_ENDED, (engine, request) => {
  if (getWide(request + Request.moved) > 0) report(engine, request, Packet.WROTE);
  stopCopying(engine, request, Side.SENDING);
});

definePacket(Packet.SHARE, (engine, peer, _header, control, controlBytes) => {
  const request = requireTransfer(engine, peer, readControl(control, controlBytes), Side.SENDING);
  const line = invitationLine(engine, request, control);
  if (!reaches(engine, peer)) return releaseLine(line);
  words[request + Request.attachment] = line;
  setWide(request + Request.total, getU64(control + Control.bytes));
  setWide(request + Request.remoteAddress, getU64(control + Control.address));
  startCopying(engine, request, Task.WRITE);
});

function defineReport(kind: number, side: number): void {
  definePacket(kind, (engine, peer, _header, control, controlBytes) => {
    const request = requireTransfer(engine, peer, readControl(control, controlBytes), side);
    notePeerFinished(engine, request, side, words[control + Control.detail]);
  });
}
defineReport(Packet.WROTE, Side.RECEIVING);
defineReport(Packet.DONE, Side.SENDING);
