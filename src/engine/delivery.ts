// Gives a matched message to its receive.
import { addressOfWord, getWide, type Ref, setWide } from "../memory/arena.ts";
import * as arena from "../memory/arena.ts";
import { allocateNative, copy, freeNative, tryAllocateNative } from "../memory/native.ts";
import { acceptedBytes, writeBuffer } from "./buffers.ts";
import { refund } from "./credits.ts";
import { canReadDirectly, startDirectRead } from "./direct.ts";
import type { Engine } from "./engine.ts";
import { tryOffer } from "./offer.ts";
import * as records from "./records.ts";
import { requestStream } from "./stream.ts";
import { enterTransfer, removeTransfer, sendControl } from "./transfers.ts";

const { NONE, words } = arena;
const { Failure, Flag, Message, MessageState, Packet, Request, Side } = records;

/** A longer payload waits in memory from `malloc`, since the arena would never give it back. */
const LARGEST_INLINE = 4096 - Message.WORDS * 4;

/** The size of a message's record, for a payload of `heldBytes`. */
export function messageWords(heldBytes: number): number {
  return Message.WORDS + (heldBytes > LARGEST_INLINE ? 0 : (heldBytes + 3) >> 2);
}

/** Keeps a copy of an eager payload with its message. */
export function hold(message: Ref, payload: Ref, bytes: number): void {
  const address = bytes > LARGEST_INLINE
    ? allocateNative(bytes)
    : addressOfWord(message + Message.WORDS);
  copy(address, addressOfWord(payload), bytes);
  setWide(message + Message.address, address);
  setWide(message + Message.total, bytes);
}

/** Copies a message's envelope into a receive or a probe. */
export function describe(request: Ref, message: Ref): void {
  words[request + Request.peer] = words[message + Message.peer];
  words[request + Request.source] = words[message + Message.source];
  words[request + Request.tag] = words[message + Message.tag];
  words[request + Request.signature] = words[message + Message.signature];
  words[request + Request.signature + 1] = words[message + Message.signature + 1];
  setWide(request + Request.total, getWide(message + Message.total));
}

/** Finds room for a receive that knows its message's size, and notes if there is too little. */
function makeRoom(request: Ref): void {
  const total = getWide(request + Request.total);
  if (words[request + Request.flags] & Flag.ALLOCATE) {
    const address = tryAllocateNative(total);
    setWide(request + Request.address, address);
    setWide(request + Request.bytes, address === 0 ? 0 : total);
    if (address === 0) words[request + Request.failure] = Failure.NO_MEMORY;
  } else if (total > getWide(request + Request.bytes)) {
    words[request + Request.failure] = Failure.TRUNCATED;
  }
}

/** Ends a receive whose whole message lies at `address`. */
export function fill(engine: Engine, request: Ref, address: number): void {
  makeRoom(request);
  writeBuffer(request, 0, address, acceptedBytes(request));
  engine.complete(request);
}

/** Starts fetching an announced message into a receive that describes it. */
export function fetch(engine: Engine, request: Ref, message: Ref): void {
  const peer = words[message + Message.peer];
  const id = words[request + Request.transferId] = words[message + Message.transferId];
  removeTransfer(engine, peer, id, Side.ANNOUNCED);
  makeRoom(request);
  if (acceptedBytes(request) === 0) {
    sendControl(engine, peer, Packet.DONE, id, Failure.NONE);
    return engine.complete(request);
  }
  setWide(request + Request.remoteAddress, getWide(message + Message.address));
  setWide(request + Request.moved, 0);
  enterTransfer(engine, peer, id, Side.RECEIVING, request);
  if (!canReadDirectly(engine, request)) requestStream(engine, request);
  else if (!tryOffer(engine, request)) startDirectRead(engine, request);
}

/** Gives a message that is in no list to a receive, and frees it once it has been taken. */
export function deliver(engine: Engine, request: Ref, message: Ref): void {
  describe(request, message);
  words[request + Request.attachment] = NONE;
  switch (words[message + Message.state]) {
    case MessageState.HELD: {
      const bytes = getWide(message + Message.total) | 0;
      fill(engine, request, getWide(message + Message.address));
      if (bytes > LARGEST_INLINE) freeNative(getWide(message + Message.address));
      refund(engine, words[message + Message.peer], bytes);
      return engine.heap.free(message, messageWords(bytes));
    }
    case MessageState.RESCUING:
      words[message + Message.claimant] = request;
      return;
    case MessageState.ANNOUNCED:
      fetch(engine, request, message);
      break;
    case MessageState.RESCUED:
      fill(engine, request, getWide(message + Message.address));
      freeNative(getWide(message + Message.address));
      break;
    default:
      engine.fail(request, words[message + Message.claimant]);
  }
  engine.heap.free(message, Message.WORDS);
}

/** Makes the receive that will match this message fail. */
export function spoil(message: Ref, failure: number): void {
  words[message + Message.state] = MessageState.FAILED;
  words[message + Message.claimant] = failure;
}
