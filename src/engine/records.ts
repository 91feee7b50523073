// The records that the engine's threads share, and the header that its packets carry.
import { type Ref, setWide } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import type { Heap } from "../memory/heap.ts";
import { NODE_WORDS, QUEUE_WORDS } from "../memory/lists.ts";
import { record } from "../memory/record.ts";
import { LTASK_FIELDS } from "../progress/ltask.ts";

const { NONE, words } = arena;

/** Matches any source or any tag. */
export const ANY = -1;

export const KIND_BITS = 8;
export const KIND_MASK = (1 << KIND_BITS) - 1;

/** From `context` on, the fields belong to the kind of packet. */
export const Header = record({
  frame: "int",
  /** The kind in the low byte, and above it the packet's number on its link. */
  kindAndSequence: "int",
  /** Bytes of eager payload that the packet's sender has stopped holding. */
  credits: "int",
  context: "int",
  source: "int",
  tag: "int",
  /** Two words that the engine only carries. Collectives describe their call in them. */
  signature: 2,
});

/** A message's header and its record have these in common, from their `context` on. */
export const Envelope = { context: 0, tag: 2, call: 3 } as const;

/** Another process, or this one. As an ltask, it sends what was held back to share a write. */
export const Peer = record({
  ...LTASK_FIELDS,
  id: "int",
  /** The link that packets leave by, and its driver. They may arrive by others too. */
  link: "int",
  driver: "int",
  /** The link by which its packets come. */
  arrivalLink: "int",
  openLinks: "int",
  /** Why it is lost, as text; NONE while it is not. */
  lost: "int",
  /** Bytes that may still go eagerly, and bytes to give back. */
  credits: "int",
  owed: "int",
  sent: "int",
  received: "int",
  /** What leaves in order, and long payloads, which let that pass. */
  queue: QUEUE_WORDS,
  streams: QUEUE_WORDS,
  lastTransferId: "int",
  /** Sends in the current burst, and when and in which spell of activity the last one was. */
  burst: "int",
  burstActivity: "int",
  burstTime: "wide",
  deferred: "int",
  /** A `Contest`, or NONE before its first long message. */
  contest: "int",
  /** Whether its last answer made use of a lead, or would have. */
  leadCounted: "int",
  /** The way to it as text, for people. */
  route: "int",
  nextPeer: "int",
});

/** A send, a receive or a probe. Once matched, a receive describes the message. */
export const Request = record({
  ...LTASK_FIELDS,
  /** Set at the end, for a thread that blocks on it. */
  done: "int",
  /** The thread to tell; with a continuation, whatever record that one needs. */
  owner: "int",
  /** If not 0, the request ends in its owner's inbox, and this says for whom. */
  listener: "int",
  /** If not 0, the request ends by running as an ltask of this kind, under the lock. */
  continuation: "int",
  flags: "int",
  failure: "int",
  /** NONE for a receive from any source. */
  peer: "int",
  /** The receiver's context, and the sender's rank in that communicator. */
  context: "int",
  source: "int",
  tag: "int",
  /** From `waitingClock`: since when its thread has waited for it, or 0. */
  awaitedAt: "int",
  signature: 2,
  layout: "int",
  transferId: "int",
  /** A claimed message, or the line through which two processes share a copy. */
  attachment: "int",
  /** The buffer, its size, and how far into its packed bytes the data starts. */
  address: "wide",
  bytes: "wide",
  skip: "wide",
  /** The size of the message; for a send, of the part that the receiver takes. */
  total: "wide",
  /** Bytes that this side has moved. While a receive is posted, its place in the order. */
  moved: "wide",
  remoteAddress: "wide",
});

/** Bits of `Request.flags`. */
export const Flag = {
  /** A send that ends only once its receive has started. */
  SYNCHRONOUS: 1,
  /** A send that may wait a moment, to share a write with those that follow. */
  MAY_WAIT: 2,
  /** A receive that gets its buffer from `allocateNative` once the size is known. */
  ALLOCATE: 4,
  /** A probe, which leaves the message where it is. */
  PEEK: 8,
  /** A matched probe, which takes the message as its attachment. */
  CLAIM: 16,

  // The rest are the engine's own.
  POSTED: 32,
  ANNOUNCED: 64,
  WITHDRAWN: 128,
  COPYING: 256,
  PEER_FINISHED: 512,
  IN_PLACE: 1024,
  HASTENED: 2048,
  /** A one-copy transfer that was refused half-way, and starts again through packets. */
  RESTREAM: 4096,
  /** A receive that an ltask watches over, until its offer has been taken or closed. */
  OFFERED: 8192,
  /** A receive that is counted in its peer's contest. */
  TIMED: 16384,
  /** A receive that takes its message's lead. */
  PROMPT: 32768,
} as const;

/** Values of `Request.failure`. Layers above the engine number theirs from 16. */
export const Failure = {
  NONE: 0,
  TRUNCATED: 1,
  PEER_LOST: 2,
  CANCELLED: 3,
  CLOSED: 4,
  NO_MEMORY: 5,
  /** The kernel could not reach one of the two buffers. */
  BAD_ADDRESS: 6,
  DEADLOCK: 7,
} as const;

/** A request with an empty buffer and no peer. Its envelope is still to be filled in. */
export function newRequest(heap: Heap, owner: Ref, continuation = 0): Ref {
  const request = heap.allocate(Request.WORDS);
  words[request + Request.done] = 0;
  words[request + Request.owner] = owner;
  words[request + Request.listener] = 0;
  words[request + Request.continuation] = continuation;
  words[request + Request.flags] = 0;
  words[request + Request.failure] = Failure.NONE;
  words[request + Request.peer] = NONE;
  words[request + Request.awaitedAt] = 0;
  words[request + Request.signature] = words[request + Request.signature + 1] = 0;
  words[request + Request.layout] = NONE;
  words[request + Request.attachment] = NONE;
  setWide(request + Request.address, 0);
  setWide(request + Request.bytes, 0);
  setWide(request + Request.skip, 0);
  return request;
}

/** A message that arrived before its receive. A short eager one's payload follows the record. */
export const Message = record({
  /** One node for each way to ask for it: exactly, from any source, with any tag, or both. */
  nodes: 4 * NODE_WORDS,
  place: "int",
  state: "int",
  peer: "int",
  context: "int",
  source: "int",
  tag: "int",
  signature: 2,
  transferId: "int",
  /** The receive that waits for a rescue to end; after a failure, the `Failure`. */
  claimant: "int",
  total: "wide",
  /** The sender's buffer while announced, and this side's copy once held or rescued. */
  address: "wide",
});

export const MessageState = {
  /** The payload is here. */
  HELD: 0,
  /** The payload is still with the sender. */
  ANNOUNCED: 1,
  /** The sender is leaving, so the payload is being fetched ahead of the receive. */
  RESCUING: 2,
  RESCUED: 3,
  FAILED: 4,
} as const;

/** The engine's packets. Collectives number theirs from 16, and windows from 32. */
export const Packet = {
  EAGER: 1,
  CREDIT: 2,
  ANNOUNCE: 3,
  ACCEPT: 4,
  DATA: 5,
  SHARE: 6,
  WROTE: 7,
  DONE: 8,
  WITHDRAW: 9,
  HASTEN: 10,
  OFFER: 11,
  LEAD: 12,
} as const;

/** The engine's ltasks, with the same ranges for the layers above. */
export const Task = {
  SEND: 1,
  RECEIVE: 2,
  FLUSH: 3,
  DRAIN_LATER: 4,
  DRAIN: 5,
  READ: 6,
  READ_ENDED: 7,
  WRITE: 8,
  WRITE_ENDED: 9,
  RESCUED: 10,
  DISCARDED: 11,
  WATCH_OFFER: 12,
  OFFER_ENDED: 13,
  MOVE_FRAME: 14,
  FRAME_MOVED: 15,
} as const;

/** What the engine puts in a peer's queues, with the same ranges again. */
export const Outgoing = { PARCEL: 1, SEND: 2, STREAM: 3 } as const;

/** The third part of a key in the table of transfers, after the peer and the sender's id. */
export const Side = { SENDING: 0, RECEIVING: 1, ANNOUNCED: 2 } as const;
