// A rendezvous that could take one copy goes through the ring where that has proved quicker. The
// ring needs both ranks at once, so the receiver only offers it. A sender that is waiting takes the
// offer, in a cache line that both see; otherwise the receiver soon closes it, and reads by itself.
import { getU64, getWide, NONE, type Ref, setWide, words } from "../memory/arena.ts";
import { compareExchange, loadAcquire } from "../memory/atomics.ts";
import { now } from "../memory/clock.ts";
import { Attention } from "../progress/duty.ts";
import { BoardLine, invitationLine, openLine, releaseLine } from "./board.ts";
import { acceptedBytes } from "./buffers.ts";
import { enterContest, LARGEST_CONTESTED, Way } from "./contest.ts";
import { LARGEST_READ_ALONE, startDirectRead } from "./direct.ts";
import type { Engine } from "./engine.ts";
import { defineLtask, definePacket } from "./handlers.ts";
import { Flag, Packet, Peer, Request, Side, Task } from "./records.ts";
import { startStream } from "./stream.ts";
import {
  Control,
  finishTransfer,
  isExchanging,
  readControl,
  requireTransfer,
} from "./transfers.ts";

/** Values of a line's `claims`. */
const Offer = { OPEN: 0, TAKEN: 1, CLOSED: 2 } as const;

// A sender that waits may be busy with a copy of its own, of about this size.
const PATIENCE_MICROSECONDS = 3;
const BYTES_A_MICROSECOND = 16 * 1024;

/** Whether a thread of the program will be polling until this request has ended. */
function isAttended({ duty }: Engine, request: Ref): boolean {
  const ofSchedule = words[request + Request.continuation] !== 0;
  if (!ofSchedule && words[request + Request.listener] === 0) return true;
  return words[duty.state + Attention.leader] !== NONE &&
    (ofSchedule || words[request + Request.awaitedAt] !== 0);
}

/** For a receive that could be read directly. Returns whether it has offered the ring instead. */
export function tryOffer(engine: Engine, request: Ref): boolean {
  const peer = words[request + Request.peer];
  const bytes = acceptedBytes(request);
  if (!engine.driverOf(peer).direct!.contested || bytes > LARGEST_CONTESTED) return false;
  if (engine.duty.crowded || !isAttended(engine, request)) return false;
  // In a swap each rank would find the kernel quicker for its own receive, at the cost of the other's.
  if (isExchanging(engine, peer)) {
    if (bytes <= LARGEST_READ_ALONE) return false;
  } else {
    words[request + Request.flags] |= Flag.TIMED;
    if (enterContest(engine.heap, peer + Peer.contest, bytes) === Way.KERNEL) return false;
  }
  const line = openLine(engine, request, Packet.OFFER, false);
  if (line === NONE) return false;
  setWide(line + BoardLine.deadline, now() + PATIENCE_MICROSECONDS + bytes / BYTES_A_MICROSECOND);
  words[request + Request.flags] |= Flag.OFFERED;
  words[request + Request.kind] = Task.WATCH_OFFER;
  engine.runUnlocked(request);
  return true;
}

defineLtask(Task.WATCH_OFFER, (engine, request) => {
  const line = words[request + Request.attachment];
  if (loadAcquire(line + BoardLine.claims) === Offer.OPEN) {
    if (now() < getWide(line + BoardLine.deadline)) return true;
    compareExchange(line + BoardLine.claims, Offer.OPEN, Offer.CLOSED);
  }
  words[request + Request.kind] = Task.OFFER_ENDED;
  engine.scheduler.submit(request);
});

defineLtask(Task.OFFER_ENDED, (engine, request) => {
  const line = words[request + Request.attachment];
  const taken = words[line + BoardLine.claims] === Offer.TAKEN;
  releaseLine(line);
  words[request + Request.attachment] = NONE;
  const flags = words[request + Request.flags] &= ~Flag.OFFERED;
  if (flags & Flag.PEER_FINISHED) finishTransfer(engine, request, Side.RECEIVING);
  else if (!taken) startDirectRead(engine, request);
});

definePacket(Packet.OFFER, (engine, peer, _header, control, controlBytes) => {
  const request = requireTransfer(engine, peer, readControl(control, controlBytes), Side.SENDING);
  const line = invitationLine(engine, request, control);
  const answer = isAttended(engine, request) ? Offer.TAKEN : Offer.CLOSED;
  const wasOpen = compareExchange(line + BoardLine.claims, Offer.OPEN, answer) === Offer.OPEN;
  releaseLine(line);
  if (!wasOpen || answer !== Offer.TAKEN) return;
  setWide(request + Request.total, getU64(control + Control.bytes));
  startStream(engine, request, words[control + Control.detail]);
});
