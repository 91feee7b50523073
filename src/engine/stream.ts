// A rendezvous through packets: the receiver sends ACCEPT, and the sender answers with DATA until
// all has gone. Over shared memory this is the pipeline of two copies.
import { type Driver, FULL } from "../drivers/driver.ts";
import {
  addressOfWord,
  getU64,
  getWide,
  NONE,
  type Ref,
  setU64,
  setWide,
  words,
} from "../memory/arena.ts";
import { enqueue } from "../memory/lists.ts";
import { acceptedBytes, isContiguous, readBuffer, startOf, writeBuffer } from "./buffers.ts";
import { countTransfer } from "./busy_buffers.ts";
import type { Engine } from "./engine.ts";
import { defineEmitter, definePacket, requireValid } from "./handlers.ts";
import { promptness, settleLead } from "./lead.ts";
import { commitPacket, drain, lendPacket, reservePacket } from "./outgoing.ts";
import { Failure, Flag, Header, Outgoing, Packet, Peer, Request, Side } from "./records.ts";
import {
  Control,
  finishTransfer,
  readControl,
  removeTransfer,
  requireTransfer,
  sendControl,
} from "./transfers.ts";

// A DATA packet has these in its header.
const TRANSFER_ID = Header.tag;
const OFFSET = Header.signature;

/** A bit of ACCEPT's detail. */
const CAN_PLACE = 1;

const PIPELINE_FRAGMENTS = 6;

/** Asks for the data of a receive that is in the table of transfers. */
export function requestStream(engine: Engine, request: Ref): void {
  const peer = words[request + Request.peer];
  const id = words[request + Request.transferId];
  setWide(request + Request.moved, 0);
  const detail = (isContiguous(request) ? CAN_PLACE : 0) | promptness(request);
  sendControl(engine, peer, Packet.ACCEPT, id, detail, acceptedBytes(request));
}

definePacket(Packet.ACCEPT, (engine, peer, _header, control, controlBytes) => {
  const id = readControl(control, controlBytes);
  const request = requireTransfer(engine, peer, id, Side.SENDING);
  const bytes = getU64(control + Control.bytes);
  requireValid(bytes <= getWide(request + Request.bytes), "a request for more than was announced");
  setWide(request + Request.total, bytes);
  const detail = words[control + Control.detail];
  if (detail & CAN_PLACE && isContiguous(request)) {
    words[request + Request.flags] |= Flag.IN_PLACE;
  }
  if (words[request + Request.flags] & Flag.COPYING) {
    words[request + Request.flags] |= Flag.RESTREAM;
  } else startStream(engine, request, detail);
});

/** Queues the data of a send that has been accepted, in an answer with this `detail`. */
export function startStream(engine: Engine, request: Ref, detail = 0): void {
  const peer = words[request + Request.peer];
  removeTransfer(engine, peer, words[request + Request.transferId], Side.SENDING);
  settleLead(request, detail);
  words[request + Request.kind] = Outgoing.STREAM;
  enqueue(peer + Peer.streams, request);
  drain(engine, peer);
}

/** Between two cores each fragment has a fixed cost, which soon outweighs the wait for the first. */
function fragmentBytesFor(driver: Driver, total: number): number {
  const long = driver.direct !== null && total >= PIPELINE_FRAGMENTS * driver.largestPayload;
  return long ? driver.largestPayload : driver.fragmentBytes;
}

function emitData(engine: Engine, peer: Ref, request: Ref): boolean {
  const driver = engine.driverOf(peer);
  const inPlace = words[request + Request.flags] & Flag.IN_PLACE ? driver.inPlace : null;
  const total = getWide(request + Request.total);
  const piece = inPlace?.largestLoan ?? fragmentBytesFor(driver, total);
  for (let offset = getWide(request + Request.moved); offset < total;) {
    const bytes = Math.min(total - offset, piece) | 0;
    const header = reservePacket(engine, peer, Packet.DATA, inPlace ? 0 : bytes);
    if (header === FULL) return false;
    words[header + TRANSFER_ID] = words[request + Request.transferId];
    setU64(header + OFFSET, offset);
    setWide(request + Request.moved, offset + bytes);
    if (inPlace) {
      const transfer = offset === 0 ? words[request + Request.transferId] : 0;
      lendPacket(engine, peer, header, startOf(request) + offset, bytes, transfer);
      return false;
    }
    readBuffer(request, offset, addressOfWord(engine.payload), bytes);
    commitPacket(engine, peer, header, bytes, true);
    offset += bytes;
  }
  countTransfer(engine, request, total);
  engine.complete(request);
  return true;
}

defineEmitter(Outgoing.STREAM, emitData, (engine, request) => {
  engine.fail(request, Failure.PEER_LOST);
});

/** The receive that a DATA packet continues. */
function receiveOf(engine: Engine, peer: Ref, header: Ref, bytes: number): Ref {
  const request = requireTransfer(engine, peer, words[header + TRANSFER_ID], Side.RECEIVING);
  const offset = getU64(header + OFFSET);
  requireValid(
    offset === getWide(request + Request.moved) && offset + bytes <= acceptedBytes(request) &&
      !(words[request + Request.flags] & Flag.COPYING),
    "data outside its message",
  );
  return request;
}

definePacket(Packet.DATA, (engine, peer, header, payload, bytes) => {
  const request = receiveOf(engine, peer, header, bytes);
  const offset = getWide(request + Request.moved);
  if (payload !== NONE) writeBuffer(request, offset, addressOfWord(payload), bytes);
  setWide(request + Request.moved, offset + bytes);
  if (offset + bytes < acceptedBytes(request)) return;
  const flags = words[request + Request.flags];
  if (flags & Flag.OFFERED) words[request + Request.flags] = flags | Flag.PEER_FINISHED;
  else finishTransfer(engine, request, Side.RECEIVING);
}, (engine, peer, header, bytes) => {
  const request = receiveOf(engine, peer, header, bytes);
  return isContiguous(request) ? startOf(request) + getWide(request + Request.moved) : 0;
});
