// The sending side: a message goes eagerly if it is small and there are credits, and is otherwise
// announced, to be fetched once its receive has started.
import * as drivers from "../drivers/driver.ts";
import { addressOfWord, getWide, type Ref, setWide } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import { now } from "../memory/clock.ts";
import * as duties from "../progress/duty.ts";
import { isContiguous, readBuffer, startOf } from "./buffers.ts";
import { canAfford, spend } from "./credits.ts";
import type { Engine } from "./engine.ts";
import { defineEmitter, defineLtask } from "./handlers.ts";
import { LEADING, mayLead, sendLead } from "./lead.ts";
import { commitPacket, reservePacket, sendInOrder, sendLater } from "./outgoing.ts";
import * as records from "./records.ts";
import {
  CONTROL_BYTES,
  enterTransfer,
  findTransfer,
  sendControl,
  writeControl,
} from "./transfers.ts";

const { FULL } = drivers;
const { words } = arena;
const { Attention } = duties;
const { Failure, Flag, Header, Outgoing, Packet, Peer, Request, Side, Task } = records;

/** So many sends in a row leave at once. Only those after them wait to share a write. */
const LONE_SENDS = 2;
const BURST_GAP_MICROSECONDS = 100;
const LARGEST_AGGREGATED = 4096;

/** Counts a send that may wait, and returns whether it belongs to a burst. */
export function joinsBurst(engine: Engine, peer: Ref, bytes: number): boolean {
  if (bytes > LARGEST_AGGREGATED) return false;
  const activity = words[engine.duty.state + Attention.activity];
  const time = now();
  const continues = activity === words[peer + Peer.burstActivity] &&
    time - getWide(peer + Peer.burstTime) < BURST_GAP_MICROSECONDS;
  words[peer + Peer.burstActivity] = activity;
  setWide(peer + Peer.burstTime, time);
  words[peer + Peer.burst] = continues ? words[peer + Peer.burst] + 1 : 1;
  return words[peer + Peer.burst] > LONE_SENDS;
}

export function fitsEagerly(engine: Engine, peer: Ref, bytes: number): boolean {
  return bytes <= engine.driverOf(peer).switchPoint && canAfford(peer, bytes);
}

/** Starts a send whose peer, envelope and buffer are filled in. */
export function startSend(engine: Engine, request: Ref): void {
  const peer = words[request + Request.peer];
  const obstacle = engine.obstacle(peer);
  if (obstacle !== Failure.NONE) return engine.fail(request, obstacle);
  const waits = (words[request + Request.flags] & Flag.MAY_WAIT) !== 0 &&
    words[peer + Peer.burst] > LONE_SENDS && getWide(request + Request.bytes) <= LARGEST_AGGREGATED;
  if (waits) sendLater(engine, peer, request, Outgoing.SEND);
  else sendInOrder(engine, peer, request, Outgoing.SEND);
}

/** Asks for a send that is under way to end as cancelled, unless its receive has started. */
export function withdrawSend(engine: Engine, request: Ref): void {
  amend(engine, request, Flag.WITHDRAWN, Packet.WITHDRAW);
}

/** Has the receiver fetch a message that is under way, into memory of its own if need be. */
export function hastenSend(engine: Engine, request: Ref): void {
  amend(engine, request, Flag.HASTENED, Packet.HASTEN);
}

/** Flags a send, and tells the receiver if the message has been announced already. */
function amend(engine: Engine, request: Ref, flag: number, packet: number): void {
  const flags = words[request + Request.flags];
  words[request + Request.flags] = flags | flag;
  if ((flags & (Flag.ANNOUNCED | flag)) !== Flag.ANNOUNCED) return;
  const peer = words[request + Request.peer];
  const id = words[request + Request.transferId];
  if (findTransfer(engine, peer, id, Side.SENDING) === request) {
    sendControl(engine, peer, packet, id, 0);
  }
}

function emitSend(engine: Engine, peer: Ref, request: Ref): boolean {
  const flags = words[request + Request.flags];
  if (flags & Flag.WITHDRAWN) {
    engine.fail(request, Failure.CANCELLED);
    return true;
  }
  const total = getWide(request + Request.bytes);
  const eager = !(flags & Flag.SYNCHRONOUS) && fitsEagerly(engine, peer, total);
  const bytes = eager ? total | 0 : CONTROL_BYTES;
  const header = reservePacket(engine, peer, eager ? Packet.EAGER : Packet.ANNOUNCE, bytes);
  if (header === FULL) return false;
  const signature = words[request + Request.signature];
  words[header + Header.context] = words[request + Request.context];
  words[header + Header.source] = words[request + Request.source];
  words[header + Header.tag] = words[request + Request.tag];
  words[header + Header.signature] = signature;
  words[header + Header.signature + 1] = words[request + Request.signature + 1];
  if (eager) readBuffer(request, 0, addressOfWord(engine.payload), bytes);
  else announce(engine, peer, request);
  engine.observer?.sent(peer, header + Header.context, total, request);
  // A signed message moves a schedule on, which must not wait for the peer's program.
  commitPacket(engine, peer, header, bytes, !eager || signature !== 0);
  if (eager) {
    spend(peer, bytes);
    engine.complete(request);
  } else afterAnnouncing(engine, peer, request);
  return true;
}

function afterAnnouncing(engine: Engine, peer: Ref, request: Ref): void {
  const id = words[request + Request.transferId];
  if (words[request + Request.flags] & Flag.HASTENED) {
    sendControl(engine, peer, Packet.HASTEN, id, 0);
  }
  sendLead(engine, peer, request);
  if (!isContiguous(request)) return;
  const bytes = getWide(request + Request.bytes);
  engine.driverOf(peer).inPlace?.foresee?.(words[peer + Peer.link], id, startOf(request), bytes);
}

function announce(engine: Engine, peer: Ref, request: Ref): void {
  const id = words[request + Request.transferId] = ++words[peer + Peer.lastTransferId] | 0;
  const readable = engine.driverOf(peer).direct !== null && isContiguous(request);
  const address = readable ? startOf(request) : 0;
  const detail = mayLead(engine, peer, request) ? LEADING : 0;
  writeControl(engine.payload, id, detail, getWide(request + Request.bytes), address);
  words[request + Request.flags] |= Flag.ANNOUNCED;
  setWide(request + Request.moved, 0);
  enterTransfer(engine, peer, id, Side.SENDING, request);
}

defineLtask(Task.SEND, startSend);
defineEmitter(Outgoing.SEND, emitSend, (engine, request) => {
  engine.fail(request, Failure.PEER_LOST);
});
